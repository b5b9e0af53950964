//! The sum of squared differences.

use fearless_simd::{Level, dispatch, prelude::*, u8x16, u32x4};

use crate::picture::PlaneView;

/// Few enough samples that their squared errors fit in the 32-bit lanes of the narrowest vector.
const SAMPLES_A_SUM: usize = 1 << 16;

pub fn portable<T: Copy + Into<i64>>(a: PlaneView<T>, b: PlaneView<T>) -> u64 {
    a.rows().zip(b.rows()).map(|(a, b)| of_samples(a, b)).sum()
}

#[inline(always)]
fn of_samples<T: Copy + Into<i64>>(a: &[T], b: &[T]) -> u64 {
    a.iter().zip(b).map(|(&a, &b)| (a.into() - b.into()).pow(2) as u64).sum()
}

pub fn vectorised(level: Level, a: PlaneView, b: PlaneView) -> u64 {
    dispatch!(level, simd => of_plane(simd, a, b))
}

#[inline(always)]
fn of_plane<S: Simd>(simd: S, a: PlaneView, b: PlaneView) -> u64 {
    let (mut wide, mut narrow, mut rest) = (S::u64s::splat(simd, 0), u32x4::splat(simd, 0).pairwise_widening_add(), 0);
    for y in 0..a.height {
        for (a, b) in a.row(y).chunks(SAMPLES_A_SUM).zip(b.row(y).chunks(SAMPLES_A_SUM)) {
            let (wide_end, narrow_end) = (a.len() - a.len() % S::u8s::LEN, a.len() - a.len() % 16);
            wide += of_vectors::<S, S::u8s, S::i16s>(simd, &a[..wide_end], &b[..wide_end])
                .bitcast::<S::u32s>()
                .pairwise_widening_add();
            let tail = wide_end..narrow_end;
            narrow += of_vectors::<S, u8x16<S>, fearless_simd::i16x8<S>>(simd, &a[tail.clone()], &b[tail])
                .bitcast::<u32x4<S>>()
                .pairwise_widening_add();
            rest += of_samples(&a[narrow_end..], &b[narrow_end..]);
        }
    }
    wide.reduce_sum() + narrow.reduce_sum() + rest
}

/// The squared errors of whole vectors of samples, spread over 32-bit lanes.
#[inline(always)]
fn of_vectors<S, Samples, Words>(simd: S, a: &[u8], b: &[u8]) -> Words::Widened
where
    S: Simd,
    Samples: SimdInt<S, Element = u8, ByteVector = Samples>,
    Words: SimdIntWiden<S, Element = i16, ByteVector = Samples>,
{
    let zero = Words::splat(simd, 0);
    let mut sums = zero.pairwise_widening_add();
    for (a, b) in a.chunks_exact(Samples::LEN).zip(b.chunks_exact(Samples::LEN)) {
        let (a, b) = (Samples::from_slice(simd, a), Samples::from_slice(simd, b));
        let distances = Words::from_bytes(a.saturating_sub(b) | b.saturating_sub(a));
        let (even, odd) = (distances & 0xff, (distances >> 8) & 0xff);
        sums += even.pairwise_dot_product(even) + odd.pairwise_dot_product(odd);
    }
    sums
}
