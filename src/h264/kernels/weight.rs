//! Weighted sample prediction (8.4.2.3).

use fearless_simd::prelude::*;
use fearless_simd::{Simd, i16x8, i16x16, u8x32};

use super::Row;
use super::lanes::{load, narrow_pair, widen};

/// Each pair is for the left and the right half of a row, which in chroma are Cb and Cr.
#[derive(Clone, Copy, Debug)]
pub struct Weighting {
    /// Of the first and the second prediction.
    pub weights: [[i16; 2]; 2],
    pub offsets: [i16; 2],
    /// `logWD`, and one more for two predictions.
    pub shift: u32,
}

#[inline(always)]
pub fn halves<S: Simd>(simd: S, [left, right]: [i16; 2]) -> i16x16<S> {
    i16x8::splat(simd, left).combine(i16x8::splat(simd, right))
}

#[inline(always)]
pub fn average<S: Simd>(simd: S, first: &mut [Row], second: &[Row]) {
    for (first, second) in first.as_chunks_mut::<2>().0.iter_mut().zip(second.as_chunks::<2>().0) {
        let (a, b) = (u8x32::from_slice(simd, first.as_flattened()), u8x32::from_slice(simd, second.as_flattened()));
        ((a | b) - ((a ^ b) >> 1)).store_slice(first.as_flattened_mut());
    }
}

#[inline(always)]
pub fn weight<S: Simd>(simd: S, first: &mut [Row], second: Option<&[Row]>, weighting: &Weighting) {
    let (first_weight, second_weight) = (halves(simd, weighting.weights[0]), halves(simd, weighting.weights[1]));
    let (offsets, rounding) = (halves(simd, weighting.offsets), 1i16 << weighting.shift >> 1);
    for (pair, rows) in first.as_chunks_mut::<2>().0.iter_mut().enumerate() {
        let mut sums = [widen(load(simd, &rows[0])) * first_weight, widen(load(simd, &rows[1])) * first_weight];
        for (index, sum) in sums.iter_mut().enumerate() {
            if let Some(second) = second {
                *sum = sum.saturating_add(widen(load(simd, &second[2 * pair + index])) * second_weight);
            }
            *sum = (sum.saturating_add(rounding) >> weighting.shift).saturating_add(offsets);
        }
        narrow_pair(sums[0], sums[1]).store_slice(rows.as_flattened_mut());
    }
}
