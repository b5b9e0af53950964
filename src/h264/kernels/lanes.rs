//! Moving samples between bytes and 16-bit lanes.

use fearless_simd::prelude::*;
use fearless_simd::{Simd, i16x16, u8x16, u8x32, u16x16, u64x2};

/// The first 16 bytes.
#[inline(always)]
pub fn load<S: Simd>(simd: S, bytes: &[u8]) -> u8x16<S> {
    u8x16::from_slice(simd, &bytes[..16])
}

/// The first 8 bytes of each.
#[inline(always)]
pub fn load_halves<S: Simd>(simd: S, low: &[u8], high: &[u8]) -> u8x16<S> {
    let word = |bytes: &[u8]| bytemuck::pod_read_unaligned::<u64>(&bytes[..8]);
    u64x2::simd_from(simd, [word(low), word(high)]).to_bytes()
}

#[inline(always)]
pub fn widen<S: Simd>(bytes: u8x16<S>) -> i16x16<S> {
    bytes.combine(bytes).widen().0.bitcast()
}

/// `Clip1` of each lane.
#[inline(always)]
pub fn clip<S: Simd>(lanes: i16x16<S>) -> i16x16<S> {
    lanes.max(0).min(255)
}

/// The clipped lanes as bytes.
#[inline(always)]
pub fn narrow<S: Simd>(lanes: i16x16<S>) -> u8x16<S> {
    let (low, high) = clip(lanes).bitcast::<u16x16<S>>().split();
    low.relaxed_narrow(high)
}

/// The clipped lanes of two rows as bytes.
#[inline(always)]
pub fn narrow_pair<S: Simd>(first: i16x16<S>, second: i16x16<S>) -> u8x32<S> {
    clip(first).bitcast::<u16x16<S>>().relaxed_narrow(clip(second).bitcast())
}

/// A perfect shuffle of all lanes: it rotates the bits of each lane's index, across the vectors, left by one.
/// A few rounds transpose.
#[inline(always)]
pub fn shuffle<S: Simd, V: SimdBase<S>, const N: usize>(vectors: [V; N]) -> [V; N] {
    let mut shuffled = vectors;
    for index in 0..N / 2 {
        (shuffled[2 * index], shuffled[2 * index + 1]) = vectors[index].interleave(vectors[index + N / 2]);
    }
    shuffled
}
