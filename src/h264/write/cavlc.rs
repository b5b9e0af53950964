//! `residual_block_cavlc` (7.3.5.3.2, 9.2).

use super::bits::Bits;
use crate::h264::parse::cavlc_tables::{COEFF_TOKEN, Code, RUN_BEFORE, TOTAL_ZEROS, TOTAL_ZEROS_CHROMA_DC};

/// The levels of a chroma DC block.
const CHROMA_DC: usize = 4;

impl Bits {
    /// Writes a block's levels, given in scan order with the `TotalCoeff` of those of its left and top neighbours that
    /// are available. Returns its own.
    pub fn residual_block(&mut self, levels: &[i16], neighbours: [Option<u8>; 2]) -> u8 {
        // The place and the level of each coefficient, from the last to the first.
        let (mut all, mut total) = ([(0, 0); 16], 0);
        for (index, &level) in levels.iter().enumerate().rev() {
            all[total] = (index, level);
            total += usize::from(level != 0);
        }
        let coded = || all[..total].iter().copied();
        let trailing_ones = coded().take(3).take_while(|(_, level)| level.abs() == 1).count();
        self.coeff_token(levels.len(), neighbours, total, trailing_ones);
        let Some((last, _)) = coded().next() else { return 0 };
        coded().take(trailing_ones).for_each(|(_, level)| self.flag(level < 0));
        let mut suffix_length = u32::from(total > 10 && trailing_ones < 3);
        let mut least_code = if trailing_ones < 3 { 2 } else { 0 };
        for (_, level) in coded().skip(trailing_ones) {
            let magnitude = u32::from(level.unsigned_abs());
            self.level(2 * (magnitude - 1) + u32::from(level < 0) - std::mem::take(&mut least_code), suffix_length);
            suffix_length = suffix_length.max(1);
            suffix_length += u32::from(magnitude > 3 << (suffix_length - 1) && suffix_length < 6);
        }
        let mut zeros_left = last + 1 - total;
        if total < levels.len() {
            let tables: &[&[Code]] = if levels.len() == CHROMA_DC { &TOTAL_ZEROS_CHROMA_DC } else { &TOTAL_ZEROS };
            self.code(tables[total - 1][zeros_left]);
        }
        for ((index, _), (below, _)) in coded().zip(coded().skip(1)) {
            if zeros_left > 0 {
                self.code(RUN_BEFORE[zeros_left.min(7) - 1][index - below - 1]);
                zeros_left -= index - below - 1;
            }
        }
        total as u8
    }

    fn code(&mut self, (length, value): Code) {
        self.put(length.into(), value.into());
    }

    fn coeff_token(&mut self, length: usize, neighbours: [Option<u8>; 2], total: usize, trailing_ones: usize) {
        let predicted = neighbours.into_iter().flatten().reduce(|left, top| (left + top).div_ceil(2));
        let table = match predicted.unwrap_or(0) {
            _ if length == CHROMA_DC => 3,
            0..2 => 0,
            2..4 => 1,
            4..8 => 2,
            _ => return self.put(6, if total == 0 { 3 } else { 4 * (total - 1) + trailing_ones } as u32),
        };
        self.code(COEFF_TOKEN[table][total][trailing_ones]);
    }

    /// `level_prefix` and `level_suffix` of a `levelCode`.
    fn level(&mut self, code: u32, suffix_length: u32) {
        let escape = 15 << suffix_length.max(1);
        let (prefix, length, suffix) = match code {
            _ if code >= escape => (15, 12, code - escape),
            14.. if suffix_length == 0 => (14, 4, code - 14),
            _ => (code >> suffix_length, suffix_length, code % (1 << suffix_length)),
        };
        self.put(prefix + 1 + length, 1 << length | suffix);
    }
}
