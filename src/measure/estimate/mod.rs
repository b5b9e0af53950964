//! Estimates channel distortion with no reference, from the decoder's damage maps and the pictures shown.
//!
//! A frozen picture is taken to fall behind as fast as earlier pictures did over as many frames. A concealed
//! macroblock is taken to be wrong by as much as it changes over the frames back to its reference, less what following
//! the motion saves, and to hand that on until the map clears.

mod drift;
mod motion;
mod residue;

use std::sync::Arc;

use super::damage::Damage;
use super::pairing::Arrival;
use super::picture::{Component, Picture};
use crate::picture::{FrameSize, PlaneView};
use drift::Drift;
use motion::Motion;
use residue::{Harm, Residue};

/// Sixteen luma samples from each macroblock.
type Sketch = Arc<[[u8; 16]]>;

fn sketch(luma: PlaneView, size: FrameSize) -> Sketch {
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
    sketch.into()
}

fn change(a: &[u8; 16], b: &[u8; 16]) -> f32 {
    a.iter().zip(b).map(|(&a, &b)| u32::from(a.abs_diff(b)).pow(2)).sum::<u32>() as f32 / 16.0
}

/// The last picture that arrived and was shown.
struct Last {
    frame: u64,
    picture: Arc<dyn Picture>,
    mse: f64,
}

#[derive(Default)]
pub struct Estimator {
    size: FrameSize,
    frame: u64,
    last: Option<Last>,
    /// The last frame that was an I or a P picture.
    anchor: u64,
    drift: Drift,
    motion: Motion,
    residue: Residue,
}

impl Estimator {
    /// The luma MSE of the next frame. `None` until `h264concealdec` has shown a picture.
    pub fn estimate(&mut self, arrival: Option<&Arrival>) -> Option<f64> {
        self.frame += 1;
        let damage = arrival.and_then(|arrival| arrival.damage.as_ref()).filter(|damage| !damage.frozen);
        let gain = if damage.is_some_and(|damage| damage.follows_motion) { self.motion.share_left() } else { 1.0 };
        let Some((arrival, damage)) = arrival.zip(damage.filter(|damage| !damage.is_made_up)) else {
            return self.last.as_ref().map(|last| last.mse + gain * self.drift.over(self.frame - last.frame));
        };
        if damage.size != self.size {
            *self = Self { size: damage.size, ..Self::default() };
        }
        let Component::Bytes(luma) = arrival.picture.luma() else { return None };
        let previous = self.last.as_ref().filter(|last| last.frame + 1 == self.frame);
        if let Some(Component::Bytes(previous)) =
            previous.filter(|_| damage.follows_motion).map(|last| last.picture.luma())
        {
            self.motion.learn(previous, luma);
        }
        let sketch = sketch(luma, damage.size);
        self.drift.learn(self.frame, &sketch);

        let stale = |frames: u64| (gain * self.drift.over(frames) / self.drift.over(1).max(f64::EPSILON)) as f32;
        let harm = Harm {
            concealed: stale(if damage.is_b_picture { 1 } else { self.frame - self.anchor }),
            lost: previous.is_none().then(|| stale((self.frame - self.anchor).saturating_sub(1))),
        };
        let mse = self.residue.next(sketch, damage, harm);
        if !damage.is_b_picture {
            self.anchor = self.frame;
        }
        self.last = Some(Last { frame: self.frame, picture: arrival.picture.clone(), mse });
        Some(mse)
    }
}
