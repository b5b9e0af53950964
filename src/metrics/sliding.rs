//! SSIM with a separable window at every sample: `box8` and `gaussian`.

use fearless_simd::{Level, dispatch, prelude::*};

use super::{SsimVariant, stabilisers};
use crate::picture::PlaneView;

/// Windows across one strip of the plane: few enough that a window's height of filtered rows stays in the L1 cache.
const STRIP: usize = 128;
/// Samples under a strip's windows, in whole vectors.
const SPAN: usize = STRIP + 16;

/// u, d, u² and d² along a row.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Moments<const WIDTH: usize>([[f32; WIDTH]; 4]);

/// The sum of `1 - SSIM` over every window.
pub fn deficit<T>(level: Level, a: PlaneView<T>, b: PlaneView<T>, variant: SsimVariant, peak: f64) -> f64
where
    T: Copy + Into<f32>,
{
    match variant {
        SsimVariant::Gaussian => dispatch!(level, simd => of_plane(simd, a, b, gaussian_taps(), peak)),
        _ => dispatch!(level, simd => of_plane(simd, a, b, [0.125; 8], peak)),
    }
}

fn gaussian_taps() -> [f32; 11] {
    const SIGMA: f64 = 1.5;
    let bell: [f64; 11] = std::array::from_fn(|tap| libm::exp(-0.5 * ((tap as f64 - 5.0) / SIGMA).powi(2)));
    bell.map(|weight| (weight / bell.iter().sum::<f64>()) as f32)
}

#[inline(always)]
fn of_plane<S: Simd, T: Copy + Into<f32>, const SIDE: usize>(
    simd: S,
    a: PlaneView<T>,
    b: PlaneView<T>,
    taps: [f32; SIDE],
    peak: f64,
) -> f64 {
    let mut samples = Moments([[0.0; SPAN]; 4]);
    let mut filtered = [Moments([[0.0; STRIP]; 4]); SIDE];
    let (across, mut deficit) = (a.width + 1 - SIDE, 0.0);
    for x in (0..across).step_by(STRIP) {
        let windows = STRIP.min(across - x);
        for y in 0..a.height + 1 {
            // The last row's windows are summed between this row's stores and the unaligned loads that wait for them.
            if y < a.height {
                load_row(&a.row(y)[x..], &b.row(y)[x..], peak as f32, &mut samples);
            }
            if y >= SIDE {
                deficit += f64::from(sum_windows(simd, &filtered, taps, y % SIDE, windows, peak));
            }
            filter_row(simd, &samples, taps, windows, &mut filtered[y % SIDE]);
        }
    }
    deficit
}

/// Takes up to [`SPAN`] samples, and centres u on zero, which keeps two more bits of its variance.
#[inline(always)]
fn load_row<T: Copy + Into<f32>>(a: &[T], b: &[T], peak: f32, Moments([u, d, uu, dd]): &mut Moments<SPAN>) {
    // A loop of fixed length is vectorised whole.
    let padded;
    let (a, b) = match a.first_chunk::<SPAN>().zip(b.first_chunk::<SPAN>()) {
        Some(whole) => whole,
        None => {
            padded = [a, b].map(|row| {
                let mut padded = [row[0]; SPAN];
                padded[..row.len()].copy_from_slice(row);
                padded
            });
            (&padded[0], &padded[1])
        }
    };
    for x in 0..SPAN {
        let (a, b): (f32, f32) = (a[x].into(), b[x].into());
        (u[x], d[x]) = (a + b - peak, a - b);
        (uu[x], dd[x]) = (u[x] * u[x], d[x] * d[x]);
    }
}

#[inline(always)]
fn filter_row<S: Simd, const SIDE: usize>(
    simd: S,
    samples: &Moments<SPAN>,
    taps: [f32; SIDE],
    windows: usize,
    filtered: &mut Moments<STRIP>,
) {
    let lanes = S::f32s::LEN;
    for x in (0..STRIP / lanes).map(|vector| vector * lanes).take(windows.div_ceil(lanes)) {
        for (samples, filtered) in samples.0.iter().zip(&mut filtered.0) {
            let mut sum = S::f32s::splat(simd, 0.0);
            for (offset, &tap) in taps.iter().enumerate() {
                sum = S::f32s::from_slice(simd, &samples[x + offset..][..lanes]).mul_add(tap, sum);
            }
            sum.store_slice(&mut filtered[x..][..lanes]);
        }
    }
}

/// Filters down the ring of rows, whose oldest is `top`.
#[inline(always)]
fn sum_windows<S: Simd, const SIDE: usize>(
    simd: S,
    ring: &[Moments<STRIP>; SIDE],
    taps: [f32; SIDE],
    top: usize,
    windows: usize,
    peak: f64,
) -> f32 {
    let (lanes, constants) = (S::f32s::LEN, stabilisers(peak).map(|c| c as f32));
    let taps: [f32; SIDE] = std::array::from_fn(|row| taps[if row < top { row + SIDE - top } else { row - top }]);
    let mut deficits = S::f32s::splat(simd, 0.0);
    for x in (0..STRIP / lanes).map(|vector| vector * lanes).take(windows.div_ceil(lanes)) {
        let mut sums = [S::f32s::splat(simd, 0.0); 4];
        for (row, &tap) in ring.iter().zip(&taps) {
            for (sum, moment) in sums.iter_mut().zip(&row.0) {
                *sum = S::f32s::from_slice(simd, &moment[x..][..lanes]).mul_add(tap, *sum);
            }
        }
        let [centred, d, uu, dd] = sums;
        let u = centred + peak as f32;
        deficits += window_deficits(simd, [u * u, d * d], [uu - centred * centred, dd - d * d], constants, windows - x);
    }
    deficits.reduce_sum()
}

/// [`super::window_deficit`] in the first `count` lanes, and zero in any others.
#[inline(always)]
pub fn window_deficits<S: Simd>(
    simd: S,
    [mean_u, mean_d]: [S::f32s; 2],
    [variance_u, variance_d]: [S::f32s; 2],
    [c1, c2]: [f32; 2],
    count: usize,
) -> S::f32s {
    let (luminance, contrast) = (mean_u + 2.0 * c1, variance_u + 2.0 * c2);
    let deficits =
        (luminance * variance_d + contrast * mean_d) * 2.0 / ((luminance + mean_d) * (contrast + variance_d));
    if count >= S::f32s::LEN {
        return deficits;
    }
    let lane = S::f32s::from_fn(simd, |lane| lane as f32);
    lane.simd_lt(count as f32).select(deficits, S::f32s::splat(simd, 0.0))
}
