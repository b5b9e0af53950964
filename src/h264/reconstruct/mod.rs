//! From a coded picture and its reference frames to pixels.

mod canvas;
mod deblock;
mod inter;
mod intra;
mod mask;
mod spread;

pub use canvas::Canvas;
pub use inter::{Compensator, ReferenceView};
pub use intra::predict as predict_intra;
pub use mask::MbMask;
pub use spread::{Difference, dependants, filtered_with};

use super::kernels::{Block, Kernels, Residual};
use super::{CodedPicture, Macroblock, MbKind};
use crate::picture::Frame;

/// Predicts and adds the residual of the macroblocks that arrived, or of those among `only`.
///
/// `references` has a frame of the picture's size for each of its slots.
pub fn reconstruct(picture: &CodedPicture, references: &[&Frame], frame: &mut Frame, only: Option<&MbMask>) {
    let kernels = Kernels::default();
    let (mut compensator, mut canvas) = (Compensator::new(kernels), Canvas::new(frame));
    let references = inter::views_of(references);
    let (mut block, mut residual) = (Block::ZERO, Residual::ZERO);
    for (x, y, mb) in arrived(picture, only) {
        let place = canvas.place(x, y, picture.structure_of(mb, y), picture.mbaff);
        if mb.kind == MbKind::Pcm {
            picture
                .residual(mb)
                .iter()
                .for_each(|pcm| block.0.as_flattened_mut()[usize::from(pcm.position)] = pcm.value as u8);
            canvas.store(place, &block);
            continue;
        }
        if mb.coded_strips != 0 {
            for coefficient in picture.residual(mb) {
                residual.0.as_flattened_mut()[usize::from(coefficient.position)] = coefficient.value;
            }
            kernels.inverse_transform(&mut residual, mb.coded_strips, mb.transform_8x8);
        }
        let mut strips = mb.coded_strips;
        if mb.kind == MbKind::Inter {
            compensator.predict_macroblock(picture, (x, y), &references, &mut block);
        } else {
            strips = intra::predict(&canvas, place, mb, &mut residual, &mut block);
        }
        if strips != 0 {
            kernels.add_residual(&mut block, &mut residual, strips);
        }
        canvas.store(place, &block);
    }
}

/// Runs the deblocking filter over the macroblocks that arrived, or over those among `only`.
pub fn deblock(picture: &CodedPicture, frame: &mut Frame, only: Option<&MbMask>) {
    let mut filter = deblock::Deblocker::new(picture, Canvas::new(frame));
    for (x, y, mb) in arrived(picture, only).filter(|(.., mb)| mb.strengths != Macroblock::MISSING.strengths) {
        filter.macroblock(x, y, mb);
    }
}

fn arrived<'a>(
    picture: &'a CodedPicture,
    only: Option<&'a MbMask>,
) -> impl Iterator<Item = (usize, usize, &'a Macroblock)> {
    let chosen = picture.positions().filter(move |&(x, y)| only.is_none_or(|mask| mask.contains(x, y)));
    chosen.map(|(x, y)| (x, y, picture.macroblock(x, y))).filter(|(.., mb)| !mb.is_missing())
}
