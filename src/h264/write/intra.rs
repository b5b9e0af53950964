//! Intra16x16 prediction from the macroblock to the left, by the decoder's own code.

use super::Prediction;
use crate::h264::kernels::{Block, Residual, Row};
use crate::h264::reconstruct::{Canvas, predict_intra};
use crate::h264::{IntraBorders, Macroblock, MbKind, Structure};
use crate::picture::{Frame, FrameSize};

/// The numbers of the luma mode and of the chroma mode.
const DC: (u8, u8) = (2, 0);
const HORIZONTAL: (u8, u8) = (1, 1);

/// Holds a frame of two macroblocks: the neighbour, and the one predicted.
pub struct IntraPredictor(Frame);

impl Default for IntraPredictor {
    fn default() -> Self {
        Self(Frame::grey(FrameSize::covering(32, 16)))
    }
}

impl IntraPredictor {
    /// The modes that come nearest `source`, and their prediction. `left` is `None` at the start of a slice.
    pub fn predict(&mut self, source: &Block, left: Option<&Block>) -> (Prediction, Block) {
        let Some(left) = left else {
            return (Prediction::Intra { luma_mode: DC.0, chroma_mode: DC.1 }, Block([[128; 16]; 24]));
        };
        let mut canvas = Canvas::new(&mut self.0);
        canvas.store(canvas.place(0, 0, Structure::Frame, false), left);
        let [mut best, horizontal] = [DC, HORIZONTAL].map(|(luma_mode, intra_chroma_mode)| {
            let (kind, intra_borders) = (MbKind::Intra16x16, IntraBorders(IntraBorders::LEFT));
            let mb = Macroblock {
                kind,
                intra_borders,
                intra_chroma_mode,
                intra_modes: [luma_mode; 16],
                ..Macroblock::MISSING
            };
            let (mut residual, mut block) = (Residual::ZERO, Block::ZERO);
            predict_intra(&canvas, canvas.place(1, 0, Structure::Frame, false), &mb, &mut residual, &mut block);
            block
        });
        let [luma, chroma] = [0..16, 16..24].map(|rows| {
            let distance = |block: &Block| sad(&block.0[rows.clone()], &source.0[rows.clone()]);
            if distance(&horizontal) >= distance(&best) {
                return DC;
            }
            best.0[rows.clone()].copy_from_slice(&horizontal.0[rows]);
            HORIZONTAL
        });
        (Prediction::Intra { luma_mode: luma.0, chroma_mode: chroma.1 }, best)
    }
}

/// The sum of absolute differences.
pub fn sad(one: &[Row], other: &[Row]) -> u32 {
    one.as_flattened().iter().zip(other.as_flattened()).map(|(&one, &other)| u32::from(one.abs_diff(other))).sum()
}
