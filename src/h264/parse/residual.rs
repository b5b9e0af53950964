//! `residual` (7.3.5.3): levels are read, scaled, and placed where the inverse transform wants them.

use super::entropy::{BlockContext, CHROMA_AC, CHROMA_DC, Entropy, LUMA_4X4, LUMA_8X8, LUMA_AC, LUMA_DC};
use super::macroblock::{MacroblockParser, block_position};
use super::neighbours::LeftLines;
use super::scaling::{SCAN_4X4, SCAN_8X8, scaled};
use crate::h264::kernels::Residual;
use crate::h264::{Coefficient, MbKind};

impl<'a, E: Entropy> MacroblockParser<'a, E> {
    /// While this runs, the edge counts of `state` are those of the latest block in each row and column.
    pub fn residual(&mut self) {
        self.state.bottom_counts = self.neighbours.top.state.bottom_counts;
        self.state.right_counts = self.left_counts();
        let pattern = self.state.coded_block_pattern;
        if self.mb.kind == MbKind::Intra16x16 {
            self.luma_dc();
        }
        for quadrant in 0..4 {
            let (x, y) = block_position(quadrant * 4);
            if pattern >> quadrant & 1 == 0 {
                self.set_quadrant_counts(x, y, 0);
            } else if self.mb.transform_8x8 {
                self.luma_8x8(x, y);
            } else if self.mb.kind == MbKind::Intra16x16 {
                self.luma_4x4::<LUMA_AC>(x, y);
            } else {
                self.luma_4x4::<LUMA_4X4>(x, y);
            }
        }
        let chroma = if self.slice.sequence().monochrome { 0 } else { pattern >> 4 };
        if chroma > 0 {
            (1..3).for_each(|plane| self.chroma_dc(plane));
        }
        if chroma > 1 {
            (1..3).for_each(|plane| self.chroma_ac(plane));
        } else {
            self.state.right_counts[4..].fill(0);
            self.state.bottom_counts[4..].fill(0);
        }
    }

    fn left_counts(&self) -> [u8; 8] {
        if self.neighbours.left_lines == LeftLines::Alike {
            return self.neighbours.left[0].state.right_counts;
        }
        std::array::from_fn(|index| {
            let (first, height) = if index < 4 { (0, 16) } else { (index & 6, 8) };
            let (neighbour, row) = self.neighbours.left_of_line((index - first) * 4, height);
            neighbour.state.right_counts[first + row]
        })
    }

    fn set_quadrant_counts(&mut self, x: usize, y: usize, count: u8) {
        self.state.bottom_counts[x..x + 2].fill(count);
        self.state.right_counts[y..y + 2].fill(count);
    }

    #[inline(always)]
    fn context(&self, left: u8, top: u8) -> BlockContext {
        BlockContext { left, top, intra: self.mb.kind != MbKind::Inter, field: self.mb.field }
    }

    /// Of the block at these places in the edge counts.
    #[inline(always)]
    fn block_context(&self, column: usize, row: usize) -> BlockContext {
        self.context(self.state.right_counts[row & 7], self.state.bottom_counts[column & 7])
    }

    fn dc_context(&self, plane: usize) -> BlockContext {
        self.context(self.neighbours.left[0].state.dc_counts[plane], self.neighbours.top.state.dc_counts[plane])
    }

    #[inline(always)]
    fn scale_4x4(&self, plane: usize) -> &'a [i32; 16] {
        let list = plane + if self.mb.kind == MbKind::Inter { 3 } else { 0 };
        &self.slice.parameters.level_scale.of_4x4[list][usize::from(self.mb.qp[plane] % 6)]
    }

    /// Reads the 4x4 block in this column and strip of the residual, whose counts are at `counts` (column, row).
    #[inline(always)]
    fn block_4x4<const CATEGORY: usize>(
        &mut self,
        plane: usize,
        (x, strip): (usize, usize),
        counts: (usize, usize),
    ) -> u8 {
        let (context, scale, qp) = (self.block_context(counts.0, counts.1), self.scale_4x4(plane), self.mb.qp[plane]);
        let (scan, coefficients) = (&SCAN_4X4[usize::from(self.mb.field)], &mut *self.coefficients);
        let count = self.entropy.residual_block::<CATEGORY>(context, |index, level| {
            let index = usize::from(scan[(index + usize::from(CATEGORY != LUMA_4X4)) & 15] & 15);
            let value = scaled(level, scale[index], qp, 4);
            coefficients.push(Coefficient { position: Residual::position_4x4(x, strip, index), value });
        });
        self.state.bottom_counts[counts.0 & 7] = count;
        self.state.right_counts[counts.1 & 7] = count;
        self.mb.coded_strips |= u8::from(count > 0) << strip;
        count
    }

    fn luma_4x4<const CATEGORY: usize>(&mut self, left: usize, top: usize) {
        for block in 0..4 {
            let (x, y) = (left + block % 2, top + block / 2);
            let count = self.block_4x4::<CATEGORY>(0, (x, y), (x, y));
            self.mb.coded_blocks |= u16::from(count > 0) << (y * 4 + x);
        }
    }

    fn luma_8x8(&mut self, x: usize, y: usize) {
        let (qp, mut context, start) = (self.mb.qp[0], self.context(0, 0), self.coefficients.len());
        let scale = &self.slice.parameters.level_scale.of_8x8[usize::from(!context.intra)][usize::from(qp % 6)];
        let (scan, coefficients) = (&SCAN_8X8[usize::from(self.mb.field)], &mut *self.coefficients);
        let mut emit = |index: usize, level| {
            let index = usize::from(scan[index & 63] & 63);
            let value = scaled(level, scale[index], qp, 6);
            coefficients.push(Coefficient { position: Residual::position_8x8(x / 2, y / 2, index), value });
        };
        if E::CABAC {
            self.entropy.residual_block::<LUMA_8X8>(context, emit);
            self.set_quadrant_counts(x, y, 1);
        } else {
            // CAVLC deals the coefficients out to four 4x4 blocks.
            for block in 0..4 {
                let (left, top) =
                    (&mut self.state.right_counts[y + block / 2], &mut self.state.bottom_counts[x + block % 2]);
                (context.left, context.top) = (*left, *top);
                let count =
                    self.entropy.residual_block::<LUMA_4X4>(context, |index, level| emit(4 * index + block, level));
                (*left, *top) = (count, count);
            }
        }
        if self.coefficients.len() > start {
            self.mb.coded_blocks |= 0x33 << (y * 4 + x);
            self.mb.coded_strips |= 3 << y;
        }
    }

    fn push_dc(&mut self, x: usize, strip: usize, value: i16) {
        self.coefficients.push(Coefficient { position: Residual::position_4x4(x, strip, 0), value });
        self.mb.coded_strips |= 1 << strip;
    }

    /// 8.5.10.
    fn luma_dc(&mut self) {
        let context = if E::CABAC { self.dc_context(0) } else { self.block_context(0, 0) };
        let (scan, mut columns) = (&SCAN_4X4[usize::from(self.mb.field)], [[0; 4]; 4]);
        let place = |index: usize, level| columns.as_flattened_mut()[usize::from(scan[index])] = level;
        self.state.dc_counts[0] = self.entropy.residual_block::<LUMA_DC>(context, place);
        if self.state.dc_counts[0] == 0 {
            return;
        }
        let hadamard = |[a, b, c, d]: [i32; 4]| [a + b + c + d, a + b - c - d, a - b - c + d, a - b + c - d];
        let (columns, scale) = (columns.map(hadamard), self.scale_4x4(0)[0]);
        for y in 0..4 {
            for (x, level) in hadamard(columns.map(|column| column[y])).into_iter().enumerate() {
                self.push_dc(x, y, scaled(level, scale, self.mb.qp[0], 6));
            }
        }
    }

    /// 8.5.11.
    fn chroma_dc(&mut self, plane: usize) {
        let (context, mut levels) = (self.dc_context(plane), [0; 4]);
        self.state.dc_counts[plane] =
            self.entropy.residual_block::<CHROMA_DC>(context, |index, level| levels[index & 3] = level);
        if self.state.dc_counts[plane] == 0 {
            return;
        }
        let ([a, b, c, d], scale) = (levels, self.scale_4x4(plane)[0] << (self.mb.qp[plane] / 6));
        for (block, level) in [a + b + c + d, a - b + c - d, a + b - c - d, a - b - c + d].into_iter().enumerate() {
            self.push_dc(2 * (plane - 1) + block % 2, 4 + block / 2, (level.wrapping_mul(scale) >> 5) as i16);
        }
    }

    fn chroma_ac(&mut self, plane: usize) {
        for block in 0..4 {
            let (x, y, first) = (block % 2, block / 2, 2 + 2 * plane);
            self.block_4x4::<CHROMA_AC>(plane, (2 * (plane - 1) + x, 4 + y), (first + x, first + y));
        }
    }
}
