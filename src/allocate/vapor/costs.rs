//! What each coding of a slice, at each power, is worth to the receiver.

use std::array::from_fn;

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f32x8};

use super::Reference;
use super::codings::{Coding, Mode, Segment};
use crate::allocate::lagrangian::{Choice, Stage, Usage};
use crate::h264::kernels::Block;
use crate::picture::Mv;
use crate::predict::{Moments, Sample, Tile, either};

#[derive(Clone, Copy, Debug)]
pub struct Power {
    pub watts: f64,
    pub loss: f32,
}

impl Reference {
    /// The error of a macroblock that arrives. An intra one, which has no vector, has none.
    pub(super) fn received(&self, position: (usize, usize), vector: Option<Mv>) -> Tile<Moments> {
        vector.map_or([[Moments::ZERO; 16]; 16], |mv| self.error.displaced(position, mv))
    }

    /// The error against `target` of one that is lost, given its left neighbour's vector and chance of loss.
    pub(super) fn lost(
        &self,
        position: (usize, usize),
        target: &Block,
        (vector, left_loss): (Mv, f32),
    ) -> Tile<Moments> {
        let still = self.concealed(position, target, Mv::ZERO);
        if vector == Mv::ZERO { still } else { either(&self.concealed(position, target, vector), &still, left_loss) }
    }

    fn concealed(&self, position: (usize, usize), target: &Block, mv: Mv) -> Tile<Moments> {
        against(&self.error.displaced(position, mv), &self.predict(position, mv), target)
    }
}

/// Turns an error against `block` into one against `target`.
fn against(error: &Tile<Moments>, block: &Block, target: &Block) -> Tile<Moments> {
    from_fn(|y| from_fn(|x| error[y][x].plus(block.0[y][x], target.0[y][x])))
}

/// The mean and the variance of the squared error of each pixel of a macroblock.
struct Distortions {
    means: [f32; 256],
    variances: [f32; 256],
}

impl Distortions {
    fn of(errors: impl Iterator<Item = Moments>) -> Self {
        let mut all = Self { means: [0.0; 256], variances: [0.0; 256] };
        for ((mean, variance), error) in all.means.iter_mut().zip(&mut all.variances).zip(errors) {
            (*mean, *variance) = error.distortion();
        }
        all
    }

    fn of_tile(error: &Tile<Moments>) -> Self {
        Self::of(error.as_flattened().iter().copied())
    }

    /// The mean of `(1 - alpha)·E[D] + alpha·Std[D]` where `lost` takes their place with the chance `loss`.
    #[inline(always)]
    fn objective<S: Simd>(&self, simd: S, lost: &Self, loss: f32, alpha: f32) -> f32 {
        let (mut means, mut deviations, arrival) = (f32x8::splat(simd, 0.0), f32x8::splat(simd, 0.0), 1.0 - loss);
        for at in (0..256).step_by(8) {
            let mean = f32x8::from_slice(simd, &self.means[at..at + 8]);
            let gap = f32x8::from_slice(simd, &lost.means[at..at + 8]) - mean;
            let variance = f32x8::from_slice(simd, &self.variances[at..at + 8]) * arrival
                + f32x8::from_slice(simd, &lost.variances[at..at + 8]) * loss;
            means += mean + gap * loss;
            deviations += (variance + gap * gap * (loss * arrival)).sqrt();
        }
        // Lane by lane, so that every instruction set rounds alike.
        let mut lanes = [0.0; 8];
        (means * (1.0 - alpha) + deviations * alpha).store_slice(&mut lanes);
        lanes.iter().sum::<f32>() / 256.0
    }
}

pub struct Costs<'a> {
    pub reference: &'a Reference,
    pub powers: &'a [Power],
    pub alpha: f32,
    pub bitrate: f64,
}

impl Costs<'_> {
    /// The choices are each coding at each power. The contexts are that the slice before offers no vector, and then that
    /// it offers `left` at each power. Distortions are shares of the mean over the frame.
    pub fn stage(&self, segment: &Segment, left: Mv) -> Stage {
        let choices: Vec<_> = segment.codings.iter().flat_map(|coding| self.choices(segment, coding)).collect();
        let contexts = if left == Mv::ZERO { 1 } else { 1 + self.powers.len() };
        let mut distortions = vec![vec![0.0; choices.len()]; contexts];
        for (index, (position, source)) in segment.positions().zip(&segment.sources).enumerate() {
            let (received, still) =
                (self.received(segment, position, index), self.reference.concealed(position, source, Mv::ZERO));
            let mut objectives = vec![self.objectives(&received, &still)];
            // Within a slice the left neighbour is lost too.
            if index == 0 && left != Mv::ZERO {
                let moved = self.reference.concealed(position, source, left);
                objectives.extend(
                    self.powers.iter().map(|left| self.objectives(&received, &either(&moved, &still, left.loss))),
                );
            }
            for (sums, objectives) in distortions.iter_mut().zip(objectives.iter().cycle()) {
                sums.iter_mut().zip(objectives).for_each(|(sum, objective)| *sum += objective);
            }
        }
        Stage { choices, distortions }
    }

    fn choices(&self, segment: &Segment, coding: &Coding) -> impl Iterator<Item = Choice> {
        let (bits, offers_vector) =
            (coding.bits(), coding.mode == Mode::Inter && segment.vector_for_next() != Mv::ZERO);
        self.powers.iter().enumerate().map(move |(index, power)| Choice {
            usage: Usage { bits, energy: power.watts * bits / self.bitrate },
            context: if offers_vector { 1 + index } else { 0 },
        })
    }

    /// Of one macroblock under each coding, if it arrives.
    fn received(&self, segment: &Segment, position: (usize, usize), index: usize) -> Vec<Distortions> {
        let inherited = [Mode::Intra, Mode::Inter, Mode::Skip]
            .map(|mode| self.reference.received(position, segment.vector(mode, index)));
        let of_coding = |coding: &Coding| {
            let samples = coding.blocks[index].0.as_flattened().iter().zip(segment.sources[index].0.as_flattened());
            let errors = inherited[coding.mode as usize].as_flattened().iter().zip(samples);
            Distortions::of(errors.map(|(error, (&coded, &source))| error.plus(coded, source)))
        };
        segment.codings.iter().map(of_coding).collect()
    }

    /// Of one macroblock under each coding at each power.
    fn objectives(&self, received: &[Distortions], lost: &Tile<Moments>) -> Vec<f32> {
        let (lost, share) = (Distortions::of_tile(lost), 1.0 / self.reference.frame.size().macroblocks() as f32);
        let (level, mut objectives) = (Level::new(), Vec::with_capacity(received.len() * self.powers.len()));
        for received in received {
            for power in self.powers {
                objectives
                    .push(share * dispatch!(level, simd => received.objective(simd, &lost, power.loss, self.alpha)));
            }
        }
        objectives
    }
}
