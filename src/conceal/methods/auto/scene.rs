//! How a picture as a whole relates to the one before, judged from a sample of the macroblocks that arrived.

use super::blend::Sources;
use super::borders::{NOISE, squared_error};
use super::guesses::{Guesses, Witness};
use crate::h264::CodedPicture;
use crate::h264::kernels::Block;
use crate::picture::{Frame, Mv};

const SAMPLED_MACROBLOCKS: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scene {
    /// Nothing has changed but noise.
    Still,
    Moving,
    /// Most of it is intra, and less like the previous picture than like flat patches.
    Cut,
}

impl Scene {
    pub fn of(picture: &CodedPicture, frame: &Frame, sources: &mut Sources, witnesses: &[Witness]) -> Self {
        let arrived: Vec<_> = picture.positions().filter(|&(x, y)| !picture.macroblock(x, y).is_missing()).collect();
        let mut guesses = Guesses::new(sources.distance(), picture.height_in_mbs);
        let judge = |&(x, y): &(usize, usize)| {
            let own = Block::of(frame, x, y, picture.structure);
            let luma = own.0[..16].as_flattened();
            let mut change = |mv| squared_error(luma, sources.predict((x, y), mv).0.as_flattened());
            let in_place = change(Mv::ZERO);
            if in_place < NOISE {
                return Self::Still;
            }
            let mean = luma.iter().map(|&sample| u32::from(sample)).sum::<u32>() / 256;
            let too_much = 3.0 * squared_error(luma, &[mean as u8; 256]) + 12.0 * NOISE;
            guesses.start((x, y), witnesses);
            guesses.keep_likeliest();
            let is_new = picture.macroblock(x, y).is_intra() && in_place.min(change(guesses.all[0].mv)) > too_much;
            if is_new { Self::Cut } else { Self::Moving }
        };
        // An odd step does not keep to a few columns.
        let verdicts: Vec<_> = arrived.iter().step_by((arrived.len() / SAMPLED_MACROBLOCKS) | 1).map(judge).collect();
        let count = |scene| verdicts.iter().filter(|&&verdict| verdict == scene).count();
        match (count(Self::Still), count(Self::Cut)) {
            (_, cut) if 2 * cut > verdicts.len() => Self::Cut,
            (still @ 1.., _) if still == verdicts.len() => Self::Still,
            _ => Self::Moving,
        }
    }
}
