//! The forward transform and quantiser, and the way back through the decoder's own scaling and kernels.
//!
//! A macroblock has 24 blocks of 4x4, in the raster order of a [`Block`]: the last eight are Cb and Cr side by side.

use std::array::from_fn;

use crate::h264::kernels::{Block, Kernels, Residual};
use crate::h264::parse::scaling::{SCAN_4X4, chroma_qp, norm_adjust_4x4, scaled};

/// Below this, noise can pass the 3200 bits that the standard allows a macroblock.
pub const MIN_QP: u8 = 18;
pub const MAX_QP: u8 = 51;

/// The blocks of Cb and of Cr, each in its own raster order.
pub(super) const CHROMA_BLOCKS: [[usize; 4]; 2] = [[16, 17, 20, 21], [18, 19, 22, 23]];

/// A flat scaling list.
const WEIGHT: i32 = 16;

fn core_transform([a, b, c, d]: [i32; 4]) -> [i32; 4] {
    [a + b + c + d, 2 * (a - d) + b - c, a - b - c + d, a - d - 2 * (b - c)]
}

fn hadamard([a, b, c, d]: [i32; 4]) -> [i32; 4] {
    [a + b + c + d, a + b - c - d, a - b - c + d, a - b + c - d]
}

fn hadamard_2x2(values: [i32; 4]) -> [i32; 4] {
    let [first, second, third, fourth] = hadamard(values);
    [first, fourth, second, third]
}

/// Transforms the rows and then the columns of a block, and counts the result down the columns.
#[inline(always)]
fn separable(rows: [[i32; 4]; 4], pass: impl Fn([i32; 4]) -> [i32; 4]) -> [i32; 16] {
    let rows = rows.map(&pass);
    bytemuck::cast::<[[i32; 4]; 4], _>(from_fn(|x| pass([rows[0][x], rows[1][x], rows[2][x], rows[3][x]])))
}

/// Quantises at one QP, and scales back.
struct Quantiser {
    qp: u8,
    /// By coefficient, down the columns.
    scales: [i32; 16],
    multipliers: [i32; 16],
    /// A coefficient is rounded up from this far below a step: 1/3 for intra, 1/6 for inter.
    rounding_divisor: i32,
}

impl Quantiser {
    fn new(qp: u8, is_intra: bool) -> Self {
        let norms: [i32; 16] = from_fn(|index| norm_adjust_4x4(usize::from(qp % 6), index));
        // The gain of the forward and the inverse transform together is 4 or 5 in each direction.
        let gain = |index: usize| (4 + index / 4 % 2) * (4 + index % 2);
        let multipliers = from_fn(|index| ((1 << 22) / (norms[index] * gain(index) as i32) + 1) / 2);
        Self {
            qp,
            scales: norms.map(|norm| WEIGHT * norm),
            multipliers,
            rounding_divisor: if is_intra { 3 } else { 6 },
        }
    }

    /// A second transform of DC coefficients makes them `extra_bits` longer.
    #[inline(always)]
    fn level(&self, coefficient: i32, index: usize, extra_bits: u8) -> i16 {
        let shift = 15 + self.qp / 6 + extra_bits;
        let rounding = ((1 << 15) / self.rounding_divisor) << (shift - 15);
        (coefficient.signum() * ((coefficient.abs() * self.multipliers[index] + rounding) >> shift)) as i16
    }

    fn block(&self, coefficients: &[i32; 16], extra_bits: u8) -> [i16; 16] {
        let mut levels = [0; 16];
        for (level, &index) in levels.iter_mut().zip(&SCAN_4X4[0]) {
            let index = usize::from(index & 15);
            *level = self.level(coefficients[index], if extra_bits > 0 { 0 } else { index }, extra_bits);
        }
        levels
    }
}

/// The transform coefficients of what a prediction leaves of a macroblock.
pub struct Transformed([[i32; 16]; 24]);

impl Transformed {
    pub fn new(source: &Block, prediction: &Block) -> Self {
        Self(from_fn(|block| {
            let (left, top) = (block % 4 * 4, block / 4 * 4);
            let at = |samples: &Block, x: usize, y: usize| i32::from(samples.0[top + y][left + x]);
            separable(from_fn(|y| from_fn(|x| at(source, x, y) - at(prediction, x, y))), core_transform)
        }))
    }

    /// Intra means Intra16x16, whose DC coefficients are a block of their own.
    pub fn quantise(&self, qp: u8, is_intra: bool) -> Levels {
        let (luma, chroma) = (Quantiser::new(qp, is_intra), Quantiser::new(chroma_qp(qp, 0), is_intra));
        let mut blocks: [_; 24] = from_fn(|block| if block < 16 { &luma } else { &chroma }.block(&self.0[block], 0));
        blocks[if is_intra { 0 } else { 16 }..].iter_mut().for_each(|levels| levels[0] = 0);
        let luma_dc =
            is_intra.then(|| luma.block(&separable(from_fn(|y| from_fn(|x| self.0[4 * y + x][0])), hadamard), 2));
        let chroma_dc = CHROMA_BLOCKS
            .map(|blocks| hadamard_2x2(blocks.map(|block| self.0[block][0])).map(|dc| chroma.level(dc, 0, 1)));
        Levels { blocks, luma_dc, chroma_dc }
    }
}

/// The quantised coefficients of a macroblock, in scan order.
#[derive(Clone)]
pub struct Levels {
    /// With a first level of 0 where the DC is coded apart.
    pub(super) blocks: [[i16; 16]; 24],
    pub(super) luma_dc: Option<[i16; 16]>,
    pub(super) chroma_dc: [[i16; 4]; 2],
}

impl Levels {
    /// Those of an inter macroblock with no residual.
    pub const NONE: Self = Self { blocks: [[0; 16]; 24], luma_dc: None, chroma_dc: [[0; 4]; 2] };

    /// `coded_block_pattern`.
    pub fn pattern(&self) -> u8 {
        let is_coded = |block: &usize| self.blocks[*block] != [0; 16];
        let luma = (0..16).filter(is_coded).fold(0, |pattern, block| pattern | 1 << crate::h264::quadrant_of(block));
        let chroma = if (16..24).any(|block| is_coded(&block)) { 2 } else { u8::from(self.chroma_dc != [[0; 4]; 2]) };
        chroma << 4 | if luma != 0 && self.luma_dc.is_some() { 15 } else { luma }
    }

    /// Adds the residual to a prediction, as a decoder does (8.5).
    pub fn add_to(&self, prediction: &mut Block, qp: u8, kernels: Kernels) {
        const ALL_STRIPS: u8 = 0b11_1111;
        let (luma, chroma) = (Quantiser::new(qp, false), Quantiser::new(chroma_qp(qp, 0), false));
        let mut residual = Residual::ZERO;
        let mut put = |block: usize, index: usize, value: i16| {
            residual.0.as_flattened_mut()[usize::from(Residual::position_4x4(block % 4, block / 4, index))] = value;
        };
        for (block, levels) in self.blocks.iter().enumerate().filter(|(_, levels)| **levels != [0; 16]) {
            let Quantiser { qp, scales, .. } = if block < 16 { &luma } else { &chroma };
            for (&level, index) in levels.iter().zip(SCAN_4X4[0].map(usize::from)) {
                put(block, index, scaled(level.into(), scales[index], *qp, 4));
            }
        }
        if let Some(levels) = self.luma_dc {
            let mut rows = [[0; 4]; 4];
            for (level, index) in levels.into_iter().zip(SCAN_4X4[0].map(usize::from)) {
                rows[index % 4][index / 4] = level.into();
            }
            for (index, level) in separable(rows, hadamard).into_iter().enumerate() {
                put(index % 4 * 4 + index / 4, 0, scaled(level, luma.scales[0], qp, 6));
            }
        }
        for (levels, blocks) in self.chroma_dc.iter().zip(CHROMA_BLOCKS) {
            for (level, block) in hadamard_2x2(levels.map(i32::from)).into_iter().zip(blocks) {
                put(block, 0, ((level * (chroma.scales[0] << (chroma.qp / 6))) >> 5) as i16);
            }
        }
        kernels.inverse_transform(&mut residual, ALL_STRIPS, false);
        kernels.add_residual(prediction, &mut residual, ALL_STRIPS);
    }
}
