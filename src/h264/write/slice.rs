//! Slice headers and slice data (7.3.3 to 7.3.5).

use super::bits::Bits;
use super::levels::{CHROMA_BLOCKS, Levels};
use super::parameter_sets::{FRAME_NUM_BITS, INITIAL_QP};
use crate::h264::parse::block_position;
use crate::h264::parse::cavlc_tables::CODED_BLOCK_PATTERN;
use crate::picture::Mv;
use crate::transport::Nal;

/// What the slices of a picture have in common.
#[derive(Clone, Copy, Debug, Default)]
pub struct PictureSyntax {
    /// 0 in an IDR picture.
    pub frames_since_idr: u64,
    /// Differs between successive IDR pictures.
    pub idr_pic_id: bool,
}

impl PictureSyntax {
    pub fn is_idr(&self) -> bool {
        self.frames_since_idr == 0
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Prediction {
    Intra { luma_mode: u8, chroma_mode: u8 },
    Inter(Mv),
}

pub struct MbSyntax {
    pub prediction: Prediction,
    pub levels: Levels,
}

pub struct SliceSyntax<'a> {
    pub picture: PictureSyntax,
    pub first_mb: usize,
    pub qp: u8,
    /// Within one row, and all intra or all inter.
    pub macroblocks: &'a [MbSyntax],
}

impl SliceSyntax<'_> {
    pub fn write(&self) -> Nal {
        let mut bits = Bits::new(if self.picture.is_idr() { Nal::IDR_SLICE } else { Nal::SLICE });
        self.header(&mut bits);
        let mut writer = DataWriter { bits, skip_run: 0, left_mv: Mv::ZERO, left_counts: None };
        self.macroblocks.iter().for_each(|mb| writer.macroblock(mb));
        if writer.skip_run > 0 {
            writer.bits.ue(writer.skip_run);
        }
        writer.bits.finish()
    }

    fn header(&self, bits: &mut Bits) {
        let is_intra = matches!(self.macroblocks, [MbSyntax { prediction: Prediction::Intra { .. }, .. }, ..]);
        bits.ue(self.first_mb);
        bits.ue(if is_intra { 2 } else { 0 }); // slice_type
        bits.ue(0); // pic_parameter_set_id
        bits.put(FRAME_NUM_BITS, (self.picture.frames_since_idr % (1 << FRAME_NUM_BITS)) as u32);
        if self.picture.is_idr() {
            bits.ue(self.picture.idr_pic_id.into());
        }
        if !is_intra {
            bits.put(2, 0); // the default list, unmodified
        }
        bits.put(1 + u32::from(self.picture.is_idr()), 0); // dec_ref_pic_marking: the sliding window
        bits.se(i32::from(self.qp) - i32::from(INITIAL_QP));
        bits.ue(1); // disable_deblocking_filter_idc
    }
}

/// `TotalCoeff` of each block of a macroblock.
type Counts = [u8; 24];

struct DataWriter {
    bits: Bits,
    skip_run: usize,
    /// With nothing available above, this is the predicted vector, and that of a skipped macroblock is zero (8.4.1).
    left_mv: Mv,
    left_counts: Option<Counts>,
}

impl DataWriter {
    fn macroblock(&mut self, MbSyntax { prediction, levels }: &MbSyntax) {
        let (bits, pattern) = (&mut self.bits, levels.pattern());
        match *prediction {
            Prediction::Intra { luma_mode, chroma_mode } => {
                bits.ue((1 + luma_mode + 4 * (pattern >> 4) + 12 * (pattern & 1)).into());
                bits.ue(chroma_mode.into());
            }
            Prediction::Inter(Mv::ZERO) if pattern == 0 => {
                (self.skip_run, self.left_mv) = (self.skip_run + 1, Mv::ZERO)
            }
            Prediction::Inter(mv) => {
                bits.ue(std::mem::take(&mut self.skip_run));
                bits.ue(0); // P_L0_16x16
                let difference = mv.wrapping_sub(std::mem::replace(&mut self.left_mv, mv));
                bits.se(difference.x.into());
                bits.se(difference.y.into());
                bits.ue(CODED_BLOCK_PATTERN[0].iter().take_while(|&&other| other != pattern).count());
            }
        }
        let mut counts = [0; 24];
        if pattern != 0 || levels.luma_dc.is_some() {
            bits.se(0); // mb_qp_delta
            self.residual(levels, pattern, &mut counts);
        }
        self.left_counts = Some(counts);
    }

    fn residual(&mut self, levels: &Levels, pattern: u8, counts: &mut Counts) {
        if let Some(dc) = &levels.luma_dc {
            self.bits.residual_block(dc, self.neighbours(0, counts));
        }
        for (x, y) in (0..16).filter(|index| pattern >> (index / 4) & 1 == 1).map(block_position) {
            let (block, first) = (4 * y + x, usize::from(levels.luma_dc.is_some()));
            counts[block] = self.bits.residual_block(&levels.blocks[block][first..], self.neighbours(block, counts));
        }
        for dc in levels.chroma_dc.iter().filter(|_| pattern >> 4 > 0) {
            self.bits.residual_block(dc, [None; 2]);
        }
        for &block in CHROMA_BLOCKS.as_flattened().iter().filter(|_| pattern >> 4 > 1) {
            counts[block] = self.bits.residual_block(&levels.blocks[block][1..], self.neighbours(block, counts));
        }
    }

    /// The counts of the blocks to the left and above.
    fn neighbours(&self, block: usize, counts: &Counts) -> [Option<u8>; 2] {
        let (across, is_top_row) = (if block < 16 { 4 } else { 2 }, block % 16 < 4);
        let left = match block % across {
            0 => self.left_counts.as_ref().map(|counts| counts[block + across - 1]),
            _ => Some(counts[block - 1]),
        };
        [left, (!is_top_row).then(|| counts[block - 4])]
    }
}
