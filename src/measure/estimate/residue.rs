//! The error that concealment leaves in each macroblock.

use super::{Damage, Sketch, change};

/// The share of an error that the next picture inherits: interpolation and deblocking smooth the rest away.
const INHERITED: f32 = 0.97;
/// The weight of the latest frame in a macroblock's activity.
const RECENCY: f32 = 0.25;
/// The multiple of activity that concealment is taken to cost until damage has been seen to heal.
const FIRST_GAIN: f64 = 1.0;
/// What each healing of a whole picture leaves of the evidence before it.
const EVIDENCE_KEPT: f64 = 0.95;

#[derive(Clone, Copy, Default)]
struct Macroblock {
    /// The MSE from one frame to the next.
    activity: f32,
    /// Its error, but for the gain.
    error: f32,
}

#[derive(Default)]
pub struct Residue {
    previous: Option<Sketch>,
    macroblocks: Vec<Macroblock>,
    was_damaged: Vec<bool>,
    /// Over the healings so far: the jumps that were seen, and the errors that they ended.
    seen: f64,
    expected: f64,
}

impl Residue {
    /// The MSE of the next picture, which follows the one before by `stale` times one frame's change.
    pub fn next(&mut self, sketch: Sketch, damage: &Damage, stale: f32) -> f64 {
        let previous = self.previous.replace(sketch.clone()).unwrap_or_else(|| sketch.clone());
        self.macroblocks.resize(sketch.len(), Macroblock::default());
        self.was_damaged.resize(sketch.len(), false);
        let (width, masks) = (damage.size.width_in_mbs, damage.map.concealed().zip(damage.map.damaged()));
        let (mut total, mut seen, mut expected, mut healed) = (0.0, 0.0, 0.0, 0.0);
        for (index, macroblock) in self.macroblocks.iter_mut().enumerate() {
            let (is_concealed, is_damaged) = masks.map_or((false, false), |(concealed, damaged)| {
                (concealed.contains(index % width, index / width), damaged.contains(index % width, index / width))
            });
            let change = change(&previous[index], &sketch[index]);
            let was_damaged = std::mem::replace(&mut self.was_damaged[index], is_damaged);
            if was_damaged && !is_damaged && stale == 1.0 {
                seen += f64::from(change - macroblock.activity);
                expected += f64::from(macroblock.error);
                healed += 1.0;
            } else if !is_concealed && stale == 1.0 {
                macroblock.activity += RECENCY * (change - macroblock.activity);
            }
            let fresh = if is_concealed { stale } else { stale - 1.0 }.max(0.0) * macroblock.activity;
            macroblock.error = if is_damaged { INHERITED * macroblock.error + fresh } else { 0.0 };
            total += f64::from(macroblock.error);
        }
        let kept = EVIDENCE_KEPT.powf(healed / sketch.len() as f64);
        (self.seen, self.expected) = (kept * self.seen + seen, kept * self.expected + expected);
        let gain = if self.expected > 0.0 { (self.seen / self.expected).clamp(0.02, 20.0) } else { FIRST_GAIN };
        gain * total / sketch.len() as f64
    }
}
