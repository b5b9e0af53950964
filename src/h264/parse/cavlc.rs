//! The syntax elements of slice data in CAVLC (9.1, 9.2).

use once_cell::sync::Lazy;

use super::bits::Bits;
use super::cavlc_tables::{
    CODED_BLOCK_PATTERN, CODED_BLOCK_PATTERN_MONOCHROME, COEFF_TOKEN, Code, RUN_BEFORE, TOTAL_ZEROS,
    TOTAL_ZEROS_CHROMA_DC,
};
use super::entropy::{BlockContext, CHROMA_DC, COEFFICIENTS, Entropy, Fault, NO_BLOCK};
use crate::h264::SliceKind;

/// Symbol and length of each code word, by its leading zeros and the three bits after its first 1.
struct Vlc([[(u8, u8); 8]; 17]);

impl Vlc {
    fn new(codes: &[Code]) -> Self {
        let mut table = [[(0, 0); 8]; 17];
        for (zeros, row) in table.iter_mut().enumerate() {
            for (tail, entry) in row.iter_mut().enumerate() {
                let bits = (8 | tail as u32) << 28 >> zeros;
                let starts_with = |&(length, code): &Code| length > 0 && bits >> (32 - length) == u32::from(code);
                if let Some(symbol) = codes.iter().position(starts_with) {
                    *entry = (symbol as u8, codes[symbol].0);
                }
            }
        }
        Self(table)
    }

    #[inline(always)]
    fn read(&self, bits: &mut Bits) -> Option<usize> {
        let next = bits.peek() | 1 << 15;
        let zeros = next.leading_zeros();
        let (symbol, length) = self.0[zeros as usize][(next << zeros >> 28 & 7) as usize];
        // A word that is no code is passed over, so that the end of the data shows as an overrun.
        bits.position += if length > 0 { length.into() } else { 16 };
        (length > 0).then_some(symbol.into())
    }
}

struct Tables {
    coeff_token: [Vlc; 4],
    total_zeros: [Vlc; 15],
    total_zeros_chroma_dc: [Vlc; 3],
    run_before: [Vlc; 7],
}

static TABLES: Lazy<Tables> = Lazy::new(|| Tables {
    coeff_token: COEFF_TOKEN.each_ref().map(|codes| Vlc::new(codes.as_flattened())),
    total_zeros: TOTAL_ZEROS.map(Vlc::new),
    total_zeros_chroma_dc: TOTAL_ZEROS_CHROMA_DC.map(Vlc::new),
    run_before: RUN_BEFORE.map(Vlc::new),
});

pub struct Cavlc<'a> {
    bits: Bits<'a>,
    tables: &'static Tables,
    /// Where the data ends; a cut slice has no end but its overrun.
    stop_bit: usize,
    /// What is left of `mb_skip_run`, or `None` when the next is due.
    skip_run: Option<u32>,
    malformed: bool,
}

impl<'a> Cavlc<'a> {
    pub fn new(rbsp: &'a [u8], data_position: usize, cut: bool) -> Self {
        let bits = Bits::new(rbsp, data_position);
        let stop_bit = if cut { usize::MAX } else { bits.stop_bit() };
        Self { bits, tables: &TABLES, stop_bit, skip_run: None, malformed: false }
    }

    /// `TotalCoeff` and `TrailingOnes` (9.2.1).
    #[inline(always)]
    fn coeff_token(&mut self, category: usize, BlockContext { left, top, .. }: BlockContext) -> Option<(usize, usize)> {
        let predicted = if left + top < NO_BLOCK { (left + top).div_ceil(2) } else { (left + top) % NO_BLOCK };
        let table = match predicted {
            _ if category == CHROMA_DC => 3,
            0..2 => 0,
            2..4 => 1,
            4..8 => 2,
            _ => {
                let code = self.bits.take(6) as usize;
                return Some(if code == 3 { (0, 0) } else { (code / 4 + 1, code % 4) });
            }
        };
        self.tables.coeff_token[table].read(&mut self.bits).map(|token| (token / 4, token % 4))
    }

    /// The levels from the last in the scan to the first (9.2.2).
    fn levels(&mut self, levels: &mut [i32], trailing_ones: usize) -> Option<()> {
        let mut suffix_length = u32::from(levels.len() > 10 && trailing_ones < 3);
        let (ones, others) = levels.split_at_mut_checked(trailing_ones)?;
        ones.fill_with(|| 1 - 2 * self.bits.take(1) as i32);
        let mut least_code = if trailing_ones < 3 { 2 } else { 0 };
        for level in others {
            let prefix = self.bits.peek().leading_zeros();
            self.bits.position += prefix as usize + 1;
            let code = std::mem::take(&mut least_code)
                + match (prefix, suffix_length) {
                    (14, 0) => 14 + self.bits.take(4),
                    (..15, _) => (prefix << suffix_length) + self.bits.take(suffix_length),
                    (..26, _) => (15 << suffix_length.max(1)) + self.bits.take(prefix - 3) + (1 << (prefix - 3)) - 4096,
                    _ => return None,
                };
            let magnitude = (code / 2 + 1) as i32;
            *level = if code % 2 == 0 { magnitude } else { -magnitude };
            suffix_length = suffix_length.max(1);
            suffix_length += u32::from(magnitude > 3 << (suffix_length - 1) && suffix_length < 6);
        }
        Some(())
    }

    #[inline(always)]
    fn block<const CATEGORY: usize>(&mut self, context: BlockContext, mut emit: impl FnMut(usize, i32)) -> Option<u8> {
        let (total, trailing_ones) = self.coeff_token(CATEGORY, context)?;
        if total == 0 {
            return Some(0);
        }
        let mut levels = [0; 16];
        let levels = levels.get_mut(..total)?;
        self.levels(levels, trailing_ones)?;
        let room = COEFFICIENTS[CATEGORY].checked_sub(total)?;
        let tables: &[Vlc] =
            if CATEGORY == CHROMA_DC { &self.tables.total_zeros_chroma_dc } else { &self.tables.total_zeros };
        let mut zeros_left = if room == 0 { 0 } else { tables.get(total - 1)?.read(&mut self.bits)? };
        if zeros_left > room {
            return None;
        }
        for (below, &level) in (0..total).rev().zip(&*levels) {
            emit(below + zeros_left, level);
            if below > 0 && zeros_left > 0 {
                zeros_left =
                    zeros_left.checked_sub(self.tables.run_before[zeros_left.min(7) - 1].read(&mut self.bits)?)?;
            }
        }
        Some(total as u8)
    }

    fn or_malformed(&mut self, value: Option<u8>) -> u8 {
        self.malformed |= value.is_none();
        value.unwrap_or(0)
    }
}

impl Entropy for Cavlc<'_> {
    const CABAC: bool = false;

    fn mb_skip(&mut self, _kind: SliceKind, _increment: usize) -> bool {
        self.skip_run = self.skip_run.unwrap_or_else(|| self.bits.ue()).checked_sub(1);
        self.skip_run.is_some()
    }

    fn mb_field_decoding_flag(&mut self, _increment: usize) -> bool {
        self.bits.flag()
    }

    fn end_of_slice(&mut self) -> bool {
        self.skip_run.unwrap_or(0) == 0 && self.bits.position >= self.stop_bit
    }

    fn mb_type(&mut self, _kind: SliceKind, _increment: usize) -> u32 {
        self.bits.ue()
    }

    fn sub_mb_type(&mut self, _kind: SliceKind) -> u32 {
        self.bits.ue()
    }

    fn transform_size_8x8_flag(&mut self, _increment: usize) -> bool {
        self.bits.flag()
    }

    fn intra_pred_mode(&mut self) -> Option<u8> {
        (!self.bits.flag()).then(|| self.bits.take(3) as u8)
    }

    fn intra_chroma_pred_mode(&mut self, _increment: usize) -> u32 {
        self.bits.ue()
    }

    fn ref_idx(&mut self, list_length: usize, _increment: usize) -> u32 {
        if list_length == 2 { u32::from(!self.bits.flag()) } else { self.bits.ue() }
    }

    fn mvd(&mut self, _component: usize, _neighbours: u32) -> i32 {
        self.bits.se()
    }

    fn coded_block_pattern(&mut self, intra: bool, has_chroma: bool, _neighbours: [u8; 2]) -> u8 {
        let intra = usize::from(intra);
        let patterns: &[u8] =
            if has_chroma { &CODED_BLOCK_PATTERN[intra] } else { &CODED_BLOCK_PATTERN_MONOCHROME[intra] };
        let pattern = patterns.get(self.bits.ue() as usize).copied();
        self.or_malformed(pattern)
    }

    fn mb_qp_delta(&mut self, _follows_delta: bool) -> i32 {
        self.bits.se()
    }

    fn pcm_samples(&mut self, samples: &mut [u8]) {
        self.bits.position = self.bits.position.next_multiple_of(8);
        samples.fill_with(|| self.bits.take(8) as u8);
    }

    #[inline(always)]
    fn residual_block<const CATEGORY: usize>(&mut self, context: BlockContext, emit: impl FnMut(usize, i32)) -> u8 {
        let total = self.block::<CATEGORY>(context, emit);
        self.or_malformed(total)
    }

    fn fault(&self) -> Option<Fault> {
        if self.bits.overran() || self.bits.position > self.stop_bit {
            Some(Fault::Overrun)
        } else {
            self.malformed.then_some(Fault::Malformed)
        }
    }
}
