//! The seam between the macroblock layer and the two entropy codes.

use crate::h264::SliceKind;

/// `ctxBlockCat` (Table 9-42).
pub const LUMA_DC: usize = 0;
pub const LUMA_AC: usize = 1;
pub const LUMA_4X4: usize = 2;
pub const CHROMA_DC: usize = 3;
pub const CHROMA_AC: usize = 4;
pub const LUMA_8X8: usize = 5;

/// `maxNumCoeff` by block category.
pub const COEFFICIENTS: [usize; 6] = [16, 15, 16, 4, 15, 64];

/// Stands for the coefficient count of a block that is not available.
pub const NO_BLOCK: u8 = 64;

/// What the coding of a residual block depends on.
#[derive(Clone, Copy)]
pub struct BlockContext {
    /// The coefficient counts of the neighbouring blocks.
    pub left: u8,
    pub top: u8,
    pub intra: bool,
    pub field: bool,
}

/// Why slice data ended early.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// The bytes ran out, and the macroblocks before are sound.
    Overrun,
    /// A value is impossible, so some earlier bit was wrong.
    Malformed,
}

/// Reads the syntax elements of slice data. An `increment` is CABAC's `ctxIdxInc`, which CAVLC ignores.
pub trait Entropy {
    const CABAC: bool;

    fn mb_skip(&mut self, kind: SliceKind, increment: usize) -> bool;
    fn mb_field_decoding_flag(&mut self, increment: usize) -> bool;
    fn end_of_slice(&mut self) -> bool;
    /// Numbered as in Tables 7-11, 7-13 and 7-14, the intra types following the inter ones.
    fn mb_type(&mut self, kind: SliceKind, increment: usize) -> u32;
    fn sub_mb_type(&mut self, kind: SliceKind) -> u32;
    fn transform_size_8x8_flag(&mut self, increment: usize) -> bool;
    /// `rem_intra_pred_mode`, or `None` for the predicted mode.
    fn intra_pred_mode(&mut self) -> Option<u8>;
    fn intra_chroma_pred_mode(&mut self, increment: usize) -> u32;
    fn ref_idx(&mut self, list_length: usize, increment: usize) -> u32;
    /// `neighbours` is the sum of the neighbouring absolute differences.
    fn mvd(&mut self, component: usize, neighbours: u32) -> i32;
    /// The neighbouring patterns are those of the blocks beside and above.
    fn coded_block_pattern(&mut self, intra: bool, has_chroma: bool, neighbours: [u8; 2]) -> u8;
    fn mb_qp_delta(&mut self, follows_delta: bool) -> i32;
    fn pcm_samples(&mut self, samples: &mut [u8]);
    /// Gives each level to `emit` with its index in the scan, and returns how many there were.
    fn residual_block<const CATEGORY: usize>(&mut self, context: BlockContext, emit: impl FnMut(usize, i32)) -> u8;
    /// What has gone wrong so far. After a fault the values read are arbitrary, but the reader stays safe to use.
    fn fault(&self) -> Option<Fault>;
}
