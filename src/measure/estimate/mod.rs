//! Estimates channel distortion with no reference, from the decoder's damage maps and the pictures shown.
//!
//! A frozen picture is taken to fall behind as fast as earlier pictures did over as many frames. A concealed
//! macroblock is taken to be wrong by a multiple of how much it changes from frame to frame, and to hand that on until
//! the map clears. The multiple is learnt from how far the picture jumps each time that damage heals.

mod drift;
mod residue;

use std::sync::Arc;

use super::pairing::Damage;
use super::picture::{Component, Picture};
use crate::picture::FrameSize;
use drift::Drift;
use residue::Residue;

/// Sixteen luma samples from each macroblock.
type Sketch = Arc<[[u8; 16]]>;

fn sketch(picture: &dyn Picture, size: FrameSize) -> Option<Sketch> {
    let Component::Bytes(luma) = picture.luma() else { return None };
    // The picture may have been scaled since it was decoded.
    let places = |macroblocks: usize, length: usize| -> Vec<usize> {
        (0..4 * macroblocks).map(|place| (2 * place + 1) * length / (8 * macroblocks)).collect()
    };
    let (columns, rows) = (places(size.width_in_mbs, luma.width), places(size.height_in_mbs, luma.height));
    let mut sketch = Vec::with_capacity(size.macroblocks());
    for rows in rows.as_chunks::<4>().0 {
        let rows = rows.map(|y| luma.row(y));
        sketch.extend(columns.as_chunks::<4>().0.iter().map(|xs| std::array::from_fn(|at| rows[at / 4][xs[at % 4]])));
    }
    Some(sketch.into())
}

fn change(a: &[u8; 16], b: &[u8; 16]) -> f32 {
    a.iter().zip(b).map(|(&a, &b)| u32::from(a.abs_diff(b)).pow(2)).sum::<u32>() as f32 / 16.0
}

#[derive(Default)]
pub struct Estimator {
    size: FrameSize,
    frame: u64,
    /// The last picture that was not frozen: its number, and its estimate.
    last: Option<(u64, f64)>,
    drift: Drift,
    residue: Residue,
}

impl Estimator {
    /// The luma MSE of the next frame, given its picture and damage if it came. `None` until a picture has come.
    pub fn estimate(&mut self, arrival: Option<(&dyn Picture, &Damage)>) -> Option<f64> {
        self.frame += 1;
        let Some((picture, damage)) = arrival.filter(|(_, damage)| !damage.frozen) else {
            return self.last.map(|(frame, mse)| mse + self.drift.over(self.frame - frame));
        };
        if damage.size != self.size {
            *self = Self { size: damage.size, ..Self::default() };
        }
        let sketch = sketch(picture, damage.size)?;
        self.drift.learn(self.frame, &sketch);
        let gap = self.last.map_or(1, |(frame, _)| self.frame - frame);
        let stale = if gap > 1 { self.drift.over(gap) / self.drift.over(1).max(f64::EPSILON) } else { 1.0 };
        let mse = self.residue.next(sketch, damage, stale as f32);
        self.last = Some((self.frame, mse));
        Some(mse)
    }
}
