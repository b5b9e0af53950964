//! Filtering the samples across one edge (8.7.2.3, 8.7.2.4).

use fearless_simd::prelude::*;
use fearless_simd::{Simd, i16x16, mask16x16, u8x16, u32x4, u64x2};

use super::lanes::{load, load_halves, narrow, shuffle, widen};
use super::weight::halves;

/// Where an edge lies in a plane.
#[derive(Clone, Copy, Debug)]
pub struct Edge {
    /// Of the first `q0`.
    pub offset: usize,
    pub stride: usize,
    pub is_vertical: bool,
}

/// The thresholds of an edge. Each pair is for the two halves of a luma edge, or for Cb and Cr.
#[derive(Clone, Copy, Debug)]
pub struct EdgeFilter {
    pub alpha: [i16; 2],
    pub beta: [i16; 2],
    /// `tC0` for each two samples along the edge, -1 where `bS` is 0. `None` where `bS` is 4.
    pub tc0: Option<[i8; 8]>,
}

/// Filters one line across an edge, given as `p3` to `q3`. This is the plain form of the kernels below.
pub fn filter_line(line: &mut [u8; 8], (alpha, beta, tc0): (i16, i16, Option<i8>), is_chroma: bool) {
    let [p3, p2, p1, p0, q0, q1, q2, q3] = line.map(i16::from);
    if (p0 - q0).abs() >= alpha || (p1 - p0).abs() >= beta || (q1 - q0).abs() >= beta || tc0 == Some(-1) {
        return;
    }
    let (p_is_flat, q_is_flat) = (!is_chroma && (p2 - p0).abs() < beta, !is_chroma && (q2 - q0).abs() < beta);
    let side = |[s3, s2, s1, s0]: [i16; 4], [t0, t1]: [i16; 2], is_flat: bool, sign: i16| match tc0.map(i16::from) {
        Some(tc0) => {
            let tc = tc0 + if is_chroma { 1 } else { i16::from(p_is_flat) + i16::from(q_is_flat) };
            let delta = ((4 * (q0 - p0) + p1 - q1 + 4) >> 3).clamp(-tc, tc);
            let inner = ((s2 + ((p0 + q0 + 1) >> 1) - 2 * s1) >> 1).clamp(-tc0, tc0);
            [s2, if is_flat { s1 + inner } else { s1 }, s0 + sign * delta]
        }
        None if is_flat && (p0 - q0).abs() < (alpha >> 2) + 2 => [
            (2 * s3 + 3 * s2 + s1 + s0 + t0 + 4) >> 3,
            (s2 + s1 + s0 + t0 + 2) >> 2,
            (s2 + 2 * (s1 + s0 + t0) + t1 + 4) >> 3,
        ],
        None => [s2, s1, (2 * s1 + s0 + t1 + 2) >> 2],
    };
    let ([p2, p1, p0], [q2, q1, q0]) =
        (side([p3, p2, p1, p0], [q0, q1], p_is_flat, 1), side([q3, q2, q1, q0], [p0, p1], q_is_flat, -1));
    *line = [p3, p2, p1, p0, q0, q1, q2, q3].map(|sample| sample.clamp(0, 255) as u8);
}

type Lanes<S> = i16x16<S>;

#[inline(always)]
fn is_near<S: Simd>(a: Lanes<S>, b: Lanes<S>, threshold: Lanes<S>) -> mask16x16<S> {
    (a - b).abs().simd_lt(threshold)
}

#[inline(always)]
fn limited<S: Simd>(value: Lanes<S>, limit: Lanes<S>) -> Lanes<S> {
    value.max(-limit).min(limit)
}

/// `filterSamplesFlag` and `tC0` of each lane.
#[inline(always)]
fn lanes_to_filter<S: Simd>(simd: S, [p1, p0, q0, q1]: [Lanes<S>; 4], filter: &EdgeFilter) -> (mask16x16<S>, Lanes<S>) {
    let (alpha, beta) = (halves(simd, filter.alpha), halves(simd, filter.beta));
    let pairs = u64x2::splat(simd, bytemuck::cast(filter.tc0.unwrap_or_default())).to_bytes();
    let tc0 = widen(pairs.zip_low(pairs)) << 8 >> 8;
    (is_near(p0, q0, alpha) & is_near(p1, p0, beta) & is_near(q1, q0, beta) & tc0.simd_gt(-1), tc0)
}

#[inline(always)]
fn delta<S: Simd>([p1, p0, q0, q1]: [Lanes<S>; 4], limit: Lanes<S>) -> Lanes<S> {
    limited((((q0 - p0) << 2) + p1 - q1 + 4) >> 3, limit)
}

/// One side of an edge of strength 4: the samples 2, 1 and 0 from it.
#[inline(always)]
fn strong_side<S: Simd>(
    [s3, s2, s1, s0]: [Lanes<S>; 4],
    [t0, t1]: [Lanes<S>; 2],
    [filtered, flat]: [mask16x16<S>; 2],
) -> [u8x16<S>; 3] {
    let sum = s1 + s0 + t0;
    let weak = filtered.select(((s1 << 1) + s0 + t1 + 2) >> 2, s0);
    [
        narrow(flat.select((((s3 + s2) << 1) + s2 + sum + 4) >> 3, s2)),
        narrow(flat.select((s2 + sum + 2) >> 2, s1)),
        narrow(flat.select((s2 + (sum << 1) + t1 + 4) >> 3, weak)),
    ]
}

/// Filters `p3` to `q3`. Returns whether any lane was filtered.
#[inline(always)]
fn luma_lanes<S: Simd>(simd: S, samples: &mut [u8x16<S>; 8], filter: &EdgeFilter) -> bool {
    let inner @ [p1, p0, q0, q1] = [widen(samples[2]), widen(samples[3]), widen(samples[4]), widen(samples[5])];
    let (filtered, tc0) = lanes_to_filter(simd, inner, filter);
    if !filtered.any_true() {
        return false;
    }
    let (p2, q2, beta, zero) = (widen(samples[1]), widen(samples[6]), halves(simd, filter.beta), Lanes::splat(simd, 0));
    let (p_is_flat, q_is_flat) = (filtered & is_near(p2, p0, beta), filtered & is_near(q2, q0, beta));
    if filter.tc0.is_some() {
        let delta = delta(inner, filtered.select(tc0 - p_is_flat.to_vector() - q_is_flat.to_vector(), zero));
        let mean = (p0 + q0 + 1) >> 1;
        samples[2] = narrow(p1 + limited(((p2 + mean) >> 1) - p1, p_is_flat.select(tc0, zero)));
        samples[3] = narrow(p0 + delta);
        samples[4] = narrow(q0 - delta);
        samples[5] = narrow(q1 + limited(((q2 + mean) >> 1) - q1, q_is_flat.select(tc0, zero)));
    } else {
        let is_small = is_near(p0, q0, (halves(simd, filter.alpha) >> 2) + 2);
        [samples[1], samples[2], samples[3]] =
            strong_side([widen(samples[0]), p2, p1, p0], [q0, q1], [filtered, p_is_flat & is_small]);
        [samples[6], samples[5], samples[4]] =
            strong_side([widen(samples[7]), q2, q1, q0], [p0, p1], [filtered, q_is_flat & is_small]);
    }
    true
}

/// Filters `p1` to `q1`.
#[inline(always)]
fn chroma_lanes<S: Simd>(simd: S, samples: &mut [u8x16<S>; 4], filter: &EdgeFilter) {
    let lanes @ [p1, p0, q0, q1] = [widen(samples[0]), widen(samples[1]), widen(samples[2]), widen(samples[3])];
    let (filtered, tc0) = lanes_to_filter(simd, lanes, filter);
    let (new_p0, new_q0) = if filter.tc0.is_some() {
        let delta = delta(lanes, tc0 + 1);
        (p0 + delta, q0 - delta)
    } else {
        (((p1 << 1) + p0 + q1 + 2) >> 2, ((q1 << 1) + q0 + p1 + 2) >> 2)
    };
    (samples[1], samples[2]) = (narrow(filtered.select(new_p0, p0)), narrow(filtered.select(new_q0, q0)));
}

#[inline(always)]
pub fn luma<S: Simd>(simd: S, samples: &mut [u8], Edge { offset, stride, is_vertical }: Edge, filter: &EdgeFilter) {
    let mut lanes = [u8x16::splat(simd, 0); 8];
    if is_vertical {
        let rows = &mut samples[offset - 4..][..15 * stride + 8];
        for (pair, lanes) in lanes.iter_mut().enumerate() {
            *lanes = load_halves(simd, &rows[2 * pair * stride..], &rows[(2 * pair + 1) * stride..]);
        }
        lanes = shuffle(shuffle(shuffle(shuffle(lanes))));
        if luma_lanes(simd, &mut lanes, filter) {
            for (pair, lanes) in shuffle(shuffle(shuffle(lanes))).iter().enumerate() {
                rows[2 * pair * stride..][..8].copy_from_slice(&lanes.as_slice()[..8]);
                rows[(2 * pair + 1) * stride..][..8].copy_from_slice(&lanes.as_slice()[8..]);
            }
        }
    } else {
        let rows = &mut samples[offset - 4 * stride..][..7 * stride + 16];
        for (y, lanes) in lanes.iter_mut().enumerate() {
            *lanes = load(simd, &rows[y * stride..]);
        }
        if luma_lanes(simd, &mut lanes, filter) {
            for (y, lanes) in lanes.iter().enumerate().take(7).skip(1) {
                lanes.store_slice(&mut rows[y * stride..][..16]);
            }
        }
    }
}

#[inline(always)]
pub fn chroma<S: Simd>(
    simd: S,
    [cb, cr]: [&mut [u8]; 2],
    Edge { offset, stride, is_vertical }: Edge,
    filter: &EdgeFilter,
) {
    let mut lanes = [u8x16::splat(simd, 0); 4];
    if is_vertical {
        let planes = [&mut cb[offset - 2..][..7 * stride + 4], &mut cr[offset - 2..][..7 * stride + 4]];
        for (index, lanes) in lanes.iter_mut().enumerate() {
            let word =
                |y: usize| bytemuck::pod_read_unaligned::<u32>(&planes[index / 2][(index % 2 * 4 + y) * stride..][..4]);
            *lanes = u32x4::simd_from(simd, [word(0), word(1), word(2), word(3)]).to_bytes();
        }
        lanes = shuffle(shuffle(shuffle(shuffle(lanes))));
        chroma_lanes(simd, &mut lanes, filter);
        let (cb_pairs, cr_pairs) = lanes[1].interleave(lanes[2]);
        for y in 0..8 {
            planes[0][y * stride + 1..][..2].copy_from_slice(&cb_pairs.as_slice()[2 * y..][..2]);
            planes[1][y * stride + 1..][..2].copy_from_slice(&cr_pairs.as_slice()[2 * y..][..2]);
        }
    } else {
        let (cb, cr) =
            (&mut cb[offset - 2 * stride..][..3 * stride + 8], &mut cr[offset - 2 * stride..][..3 * stride + 8]);
        for (y, lanes) in lanes.iter_mut().enumerate() {
            *lanes = load_halves(simd, &cb[y * stride..], &cr[y * stride..]);
        }
        chroma_lanes(simd, &mut lanes, filter);
        for y in [1, 2] {
            cb[y * stride..][..8].copy_from_slice(&lanes[y].as_slice()[..8]);
            cr[y * stride..][..8].copy_from_slice(&lanes[y].as_slice()[8..]);
        }
    }
}
