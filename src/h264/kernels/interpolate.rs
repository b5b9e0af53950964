//! Fractional sample interpolation (8.4.2.2).

use fearless_simd::prelude::*;
use fearless_simd::{Simd, i16x16};

use super::Row;
use super::lanes::{clip, load, load_halves, narrow, narrow_pair, widen};

/// Reference samples from some corner on. Each row that is read must have [`Window::WIDTH`] bytes to offer.
#[derive(Clone, Copy)]
pub struct Window<'a> {
    pub samples: &'a [u8],
    pub stride: usize,
}

impl<'a> Window<'a> {
    /// 16 lanes and the reach of the six-tap filter.
    pub const WIDTH: usize = 21;

    #[inline(always)]
    fn row(self, y: usize) -> &'a [u8] {
        &self.samples[y * self.stride..][..Self::WIDTH]
    }
}

#[inline(always)]
fn six_taps<S: Simd>([a, b, c, d, e, f]: [i16x16<S>; 6]) -> i16x16<S> {
    a + f + (((c + d) << 2) - (b + e)) * 5
}

/// The intermediate value `b1` of a row.
#[inline(always)]
fn across<S: Simd>(simd: S, row: &[u8]) -> i16x16<S> {
    let mut taps = [i16x16::splat(simd, 0); 6];
    for (offset, tap) in taps.iter_mut().enumerate() {
        *tap = widen(load(simd, &row[offset..]));
    }
    six_taps(taps)
}

#[inline(always)]
fn half_sample<S: Simd>(intermediate: i16x16<S>) -> i16x16<S> {
    clip((intermediate + 16) >> 5)
}

/// `j` from six intermediate values. Dividing as it goes keeps the sum within 16 bits, and loses nothing.
#[inline(always)]
fn centre_sample<S: Simd>([a, b, c, d, e, f]: [i16x16<S>; 6]) -> i16x16<S> {
    let (outer, middle, inner) = (a + f, b + e, c + d);
    clip(((((outer - middle) >> 2).saturating_add(inner - middle) >> 2) + inner + 32) >> 6)
}

#[inline(always)]
fn mean<S: Simd>(a: i16x16<S>, b: i16x16<S>) -> i16x16<S> {
    (a + b + 1) >> 1
}

#[inline(always)]
fn slide<T: Copy>([_, b, c, d, e, f]: [T; 6], next: T) -> [T; 6] {
    [b, c, d, e, f, next]
}

#[inline(always)]
pub fn luma<S: Simd>(simd: S, window: Window, (fx, fy): (usize, usize), rows: &mut [Row]) {
    // A quarter sample is the mean of its two nearest half or whole samples; these say which lie nearer.
    let (right, down) = (usize::from(fx == 3), usize::from(fy == 3));
    match (fx, fy) {
        (0, 0) => {
            for (y, row) in rows.iter_mut().enumerate() {
                load(simd, &window.row(y + 2)[2..]).store_slice(row);
            }
        }
        (_, 0) => {
            for (y, row) in rows.iter_mut().enumerate() {
                let source = window.row(y + 2);
                let half = half_sample(across(simd, source));
                narrow(if fx == 2 { half } else { mean(half, widen(load(simd, &source[2 + right..]))) })
                    .store_slice(row);
            }
        }
        (2, _) | (1 | 3, 2) => around_centre(simd, window, (fx, fy), rows),
        _ => {
            let mut column = [i16x16::splat(simd, 0); 6];
            for y in 0..5 {
                column = slide(column, widen(load(simd, &window.row(y)[2 + right..])));
            }
            for (y, row) in rows.iter_mut().enumerate() {
                column = slide(column, widen(load(simd, &window.row(y + 5)[2 + right..])));
                let half = half_sample(six_taps(column));
                let sample = match (fx, fy) {
                    (0, 2) => half,
                    (0, _) => mean(half, if fy == 3 { column[3] } else { column[2] }),
                    _ => mean(half, half_sample(across(simd, window.row(y + 2 + down)))),
                };
                narrow(sample).store_slice(row);
            }
        }
    }
}

/// The positions that need `j`.
#[inline(always)]
fn around_centre<S: Simd>(simd: S, window: Window, (fx, fy): (usize, usize), rows: &mut [Row]) {
    let (mut intermediates, mut column) = ([i16x16::splat(simd, 0); 6], [i16x16::splat(simd, 0); 6]);
    let nearer_column = 2 + usize::from(fx == 3);
    for y in 0..5 {
        intermediates = slide(intermediates, across(simd, window.row(y)));
        column = slide(column, widen(load(simd, &window.row(y)[nearer_column..])));
    }
    for (y, row) in rows.iter_mut().enumerate() {
        let source = window.row(y + 5);
        intermediates = slide(intermediates, across(simd, source));
        let centre = centre_sample(intermediates);
        let sample = match (fx, fy) {
            (2, 2) => centre,
            (2, _) => mean(centre, half_sample(if fy == 3 { intermediates[3] } else { intermediates[2] })),
            _ => {
                column = slide(column, widen(load(simd, &source[nearer_column..])));
                mean(centre, half_sample(six_taps(column)))
            }
        };
        narrow(sample).store_slice(row);
    }
}

/// A row of Cb and Cr, interpolated across and scaled by 8.
#[inline(always)]
fn chroma_row<S: Simd>(simd: S, [cb, cr]: [Window; 2], y: usize, fx: i16) -> i16x16<S> {
    let (cb, cr) = (cb.row(y), cr.row(y));
    widen(load_halves(simd, cb, cr)) * (8 - fx) + widen(load_halves(simd, &cb[1..], &cr[1..])) * fx
}

#[inline(always)]
pub fn chroma<S: Simd>(simd: S, windows: [Window; 2], (fx, fy): (usize, usize), rows: &mut [Row]) {
    if fx + fy == 0 {
        for (y, row) in rows.iter_mut().enumerate() {
            load_halves(simd, windows[0].row(y), windows[1].row(y)).store_slice(row);
        }
        return;
    }
    let (fx, fy) = (fx as i16, fy as i16);
    let mut above = chroma_row(simd, windows, 0, fx);
    for (pair, rows) in rows.as_chunks_mut::<2>().0.iter_mut().enumerate() {
        let (middle, below) =
            (chroma_row(simd, windows, 2 * pair + 1, fx), chroma_row(simd, windows, 2 * pair + 2, fx));
        let (first, second) = (above * (8 - fy) + middle * fy + 32, middle * (8 - fy) + below * fy + 32);
        narrow_pair(first >> 6, second >> 6).store_slice(rows.as_flattened_mut());
        above = below;
    }
}
