//! `macroblock_layer` (7.3.5), with the prediction of intra modes (8.3.1.1, 8.3.2.1).

use super::Slice;
use super::builder::{ListEntry, SliceReferences};
use super::entropy::{Entropy, Fault};
use super::neighbours::{LeftLines, Neighbour, Neighbours, ParseState, Position};
use super::parameter_sets::Parameters;
use super::scaling::chroma_qp;
use crate::h264::{Coefficient, IntraBorders, Macroblock, MbKind, SliceKind};

/// The column and row of each 4x4 block, in decoding order (6.4.3).
pub const fn block_position(index: usize) -> (usize, usize) {
    ((index >> 1 & 2) | (index & 1), (index >> 2 & 2) | (index >> 1 & 1))
}

/// The running quantisers of a slice.
pub struct Quantiser {
    /// Of Y, Cb and Cr.
    qp: [u8; 3],
    /// The last macroblock had an `mb_qp_delta` other than 0.
    changed: bool,
}

impl Quantiser {
    pub fn new(qp: u8, parameters: &Parameters) -> Self {
        let [cb, cr] = parameters.chroma_qp_offsets.map(|offset| chroma_qp(qp, offset));
        Self { qp: [qp, cb, cr], changed: false }
    }
}

/// Parses one macroblock into `mb` and `state`.
pub struct MacroblockParser<'a, E> {
    pub entropy: &'a mut E,
    pub slice: &'a Slice,
    pub references: &'a SliceReferences,
    /// The lists that this macroblock's indices refer to.
    pub lists: &'a [Vec<ListEntry>; 2],
    pub quantiser: &'a mut Quantiser,
    pub coefficients: &'a mut Vec<Coefficient>,
    /// A bit for each index used of each list.
    pub used_indices: [u32; 2],
    pub at: Position,
    pub neighbours: Neighbours<'a>,
    pub mb: Macroblock,
    pub state: ParseState,
}

impl<E: Entropy> MacroblockParser<'_, E> {
    #[inline(always)]
    pub fn skip(&mut self) {
        self.mb.kind = MbKind::Inter;
        self.state.skipped = true;
        self.keep_quantiser();
        if self.slice.kind == SliceKind::B { self.predict_direct(0xf) } else { self.predict_p_skip() }
    }

    pub fn macroblock_layer(&mut self) -> Result<(), Fault> {
        let kind = self.slice.kind;
        let mb_type = self.entropy.mb_type(kind, self.neighbours.count(|neighbour| neighbour.state.raises_mb_type));
        self.state.raises_mb_type = mb_type != 0;
        let inter_types = match kind {
            SliceKind::I => 0,
            SliceKind::P => 5,
            SliceKind::B => 23,
        };
        let start = self.coefficients.len() as u32;
        match mb_type.checked_sub(inter_types) {
            None => self.inter_macroblock(mb_type)?,
            Some(0) => self.intra_nxn()?,
            Some(mb_type @ 1..=24) => self.intra_16x16(mb_type as u8 - 1)?,
            Some(25) => self.pcm(),
            Some(_) => return Err(Fault::Malformed),
        }
        self.mb.residual = [start, self.coefficients.len() as u32];
        Ok(())
    }

    fn inter_macroblock(&mut self, mb_type: u32) -> Result<(), Fault> {
        self.mb.kind = MbKind::Inter;
        let allows_8x8 = self.inter_prediction(mb_type)?;
        self.read_coded_block_pattern();
        if allows_8x8 && self.state.coded_block_pattern & 15 != 0 {
            self.read_transform_size();
        }
        self.quantiser_and_residual()
    }

    fn intra_nxn(&mut self) -> Result<(), Fault> {
        self.read_transform_size();
        self.mb.kind = if self.mb.transform_8x8 { MbKind::Intra8x8 } else { MbKind::Intra4x4 };
        for index in (0..16).step_by(if self.mb.transform_8x8 { 4 } else { 1 }) {
            let (x, y) = block_position(index);
            let predicted = self.predicted_intra_mode(x, y);
            let mode = self.entropy.intra_pred_mode().map_or(predicted, |mode| mode + u8::from(mode >= predicted));
            let covered: &[usize] = if self.mb.transform_8x8 { &[0, 1, 4, 5] } else { &[0] };
            covered.iter().for_each(|offset| self.mb.intra_modes[y * 4 + x + offset] = mode);
        }
        self.intra_borders_and_chroma_mode()?;
        self.read_coded_block_pattern();
        self.quantiser_and_residual()
    }

    fn intra_16x16(&mut self, variant: u8) -> Result<(), Fault> {
        self.mb.kind = MbKind::Intra16x16;
        self.mb.intra_modes[0] = variant % 4;
        self.state.coded_block_pattern = ((variant / 4 % 3) << 4) | (variant / 12 * 15);
        self.intra_borders_and_chroma_mode()?;
        self.quantiser_and_residual()
    }

    fn pcm(&mut self) {
        let mut samples = [128; 384];
        self.entropy.pcm_samples(&mut samples[..if self.slice.sequence().monochrome { 256 } else { 384 }]);
        self.coefficients.extend(samples.iter().zip(0..).map(|(&sample, index)| {
            // Cb and Cr lie side by side.
            let position = if index < 256 { index } else { 256 + index / 8 % 8 * 16 + index / 64 % 2 * 8 + index % 8 };
            Coefficient { position, value: sample.into() }
        }));
        self.mb.kind = MbKind::Pcm;
        self.mb.qp = Quantiser::new(0, &self.slice.parameters).qp;
        self.quantiser.changed = false;
        self.state = ParseState {
            coded_block_pattern: 0x2f,
            dc_counts: [16; 3],
            right_counts: [16; 8],
            bottom_counts: [16; 8],
            ..self.state
        };
    }

    fn is_usable_for_intra(&self, neighbour: Neighbour) -> bool {
        if self.slice.parameters.pps.constrained_intra_pred_flag {
            neighbour.mb.is_intra()
        } else {
            !neighbour.mb.is_missing()
        }
    }

    fn predicted_intra_mode(&self, x: usize, y: usize) -> u8 {
        const DC: u8 = 2;
        let mode_of = |(neighbour, block): (Neighbour, usize)| match neighbour.mb.kind {
            MbKind::Intra4x4 | MbKind::Intra8x8 => Some(neighbour.mb.intra_modes[block]),
            _ => self.is_usable_for_intra(neighbour).then_some(DC),
        };
        let left = if x > 0 { Some(self.mb.intra_modes[y * 4 + x - 1]) } else { mode_of(self.neighbours.left_of(y)) };
        let top = if y > 0 { Some(self.mb.intra_modes[y * 4 + x - 4]) } else { mode_of((self.neighbours.top, 12 + x)) };
        left.zip(top).map_or(DC, |(left, top)| left.min(top))
    }

    fn intra_borders_and_chroma_mode(&mut self) -> Result<(), Fault> {
        let around = &self.neighbours;
        let flag = |neighbour, border| if self.is_usable_for_intra(neighbour) { border } else { 0 };
        let halves = match around.left_lines {
            LeftLines::FrameBesideFields(_) => {
                flag(around.left[0], IntraBorders::LEFT) & flag(around.left[1], IntraBorders::LEFT)
            }
            _ => flag(around.left[0], IntraBorders::LEFT_UPPER) | flag(around.left[1], IntraBorders::LEFT_LOWER),
        };
        self.mb.intra_borders = IntraBorders(
            halves
                | flag(around.left_of_line(7, 16).0, IntraBorders::LEFT_MIDDLE)
                | flag(around.top, IntraBorders::TOP)
                | flag(around.top_right, IntraBorders::TOP_RIGHT)
                | flag(around.top_left, IntraBorders::TOP_LEFT),
        );
        if !self.slice.sequence().monochrome {
            let increment = around.count(|neighbour| neighbour.mb.intra_chroma_mode != 0);
            let mode @ 0..4 = self.entropy.intra_chroma_pred_mode(increment) else { return Err(Fault::Malformed) };
            self.mb.intra_chroma_mode = mode as u8;
        }
        Ok(())
    }

    fn read_transform_size(&mut self) {
        if self.slice.parameters.transform_8x8_mode {
            let increment = self.neighbours.count(|neighbour| neighbour.mb.transform_8x8);
            self.mb.transform_8x8 = self.entropy.transform_size_8x8_flag(increment);
        }
    }

    fn read_coded_block_pattern(&mut self) {
        let left_bit = |row| {
            let (neighbour, block) = self.neighbours.left_of(row);
            neighbour.state.coded_block_pattern >> crate::h264::quadrant_of(block) & 1
        };
        let left = self.neighbours.left[0].state.coded_block_pattern & 0x30 | left_bit(0) << 1 | left_bit(2) << 3;
        let neighbours = [left, self.neighbours.top.state.coded_block_pattern];
        let has_chroma = !self.slice.sequence().monochrome;
        self.state.coded_block_pattern = self.entropy.coded_block_pattern(self.mb.is_intra(), has_chroma, neighbours);
    }

    #[inline(always)]
    fn keep_quantiser(&mut self) {
        self.quantiser.changed = false;
        self.mb.qp = self.quantiser.qp;
    }

    fn quantiser_and_residual(&mut self) -> Result<(), Fault> {
        if self.state.coded_block_pattern == 0 && self.mb.kind != MbKind::Intra16x16 {
            self.keep_quantiser();
            return Ok(());
        }
        let delta @ -26..=25 = self.entropy.mb_qp_delta(self.quantiser.changed) else { return Err(Fault::Malformed) };
        if delta != 0 {
            *self.quantiser =
                Quantiser::new(((i32::from(self.quantiser.qp[0]) + delta + 52) % 52) as u8, &self.slice.parameters);
        }
        self.quantiser.changed = delta != 0;
        self.mb.qp = self.quantiser.qp;
        self.residual();
        Ok(())
    }
}
