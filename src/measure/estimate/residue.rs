//! The error that concealment leaves in each macroblock.

use super::{Damage, Sketch, change};

/// The share of an error that the next reference picture inherits: interpolation and deblocking smooth the rest away.
const INHERITED: f32 = 0.97;
/// The weight of the latest frame in a macroblock's activity.
const RECENCY: f32 = 0.25;

#[derive(Clone, Copy, Default)]
struct Macroblock {
    /// The MSE from one frame to the next.
    activity: f32,
    error: f32,
    was_damaged: bool,
}

/// What a picture may have taken on, in multiples of a macroblock's activity.
pub struct Harm {
    /// In a macroblock that was concealed.
    pub concealed: f32,
    /// In any damaged one, from whole frames that were lost since the picture before.
    pub lost: Option<f32>,
}

#[derive(Default)]
pub struct Residue {
    previous: Option<Sketch>,
    macroblocks: Vec<Macroblock>,
}

impl Residue {
    /// The MSE of the next picture that arrived.
    pub fn next(&mut self, sketch: Sketch, damage: &Damage, harm: Harm) -> f64 {
        let previous = self.previous.replace(sketch.clone()).unwrap_or_else(|| sketch.clone());
        self.macroblocks.resize(sketch.len(), Macroblock::default());
        let (width, masks) = (damage.size.width_in_mbs, damage.map.concealed().zip(damage.map.damaged()));
        let mut total = 0.0;
        for (index, macroblock) in self.macroblocks.iter_mut().enumerate() {
            let (is_concealed, is_damaged) = masks.map_or((false, false), |(concealed, damaged)| {
                (concealed.contains(index % width, index / width), damaged.contains(index % width, index / width))
            });
            let has_healed = std::mem::replace(&mut macroblock.was_damaged, is_damaged) && !is_damaged;
            if !is_concealed && !has_healed && harm.lost.is_none() {
                macroblock.activity += RECENCY * (change(&previous[index], &sketch[index]) - macroblock.activity);
            }
            let inherited = macroblock.error + harm.lost.unwrap_or(0.0) * macroblock.activity;
            let own = if is_concealed { harm.concealed * macroblock.activity } else { 0.0 };
            // What a B picture adds or lacks is its own affair.
            macroblock.error = match (damage.is_b_picture, is_damaged) {
                (true, true) => inherited,
                (true, false) => macroblock.error,
                (false, true) => INHERITED * inherited + own,
                (false, false) => 0.0,
            };
            total += if is_damaged { f64::from(inherited + own) } else { 0.0 };
        }
        total / sketch.len() as f64
    }
}
