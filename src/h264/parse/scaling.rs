//! Scans and scaling of transform coefficients (8.5.6 to 8.5.12).
//!
//! Coefficients are numbered down the columns of a block, which is how the inverse transform wants them.

use h264_reader::nal::pps::PicParameterSet;
use h264_reader::nal::sps::SeqParameterSet;

/// The zig-zag scan of a square block.
const fn zig_zag<const LEN: usize>() -> [u8; LEN] {
    let side = LEN.isqrt();
    let (mut scan, mut index, mut x, mut y) = ([0; LEN], 0, 0, 0);
    while index < LEN {
        scan[index] = (x * side + y) as u8;
        index += 1;
        (x, y) = match (x + y) % 2 {
            0 if x == side - 1 => (x, y + 1),
            0 => (x + 1, y.saturating_sub(1)),
            _ if y == side - 1 => (x + 1, y),
            _ => (x.saturating_sub(1), y + 1),
        };
    }
    scan
}

/// The zig-zag scan and the field scan (Table 8-13).
pub static SCAN_4X4: [[u8; 16]; 2] = [zig_zag(), [0, 1, 4, 2, 3, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15]];

/// The zig-zag scan and the field scan (Table 8-14).
pub static SCAN_8X8: [[u8; 64]; 2] = [
    zig_zag(),
    [
        0, 1, 2, 8, 9, 3, 4, 10, 16, 11, 5, 6, 7, 12, 17, 24, 18, 13, 14, 15, 19, 25, 32, 26, 20, 21, 22, 23, 27, 33,
        40, 34, 28, 29, 30, 31, 35, 41, 48, 42, 36, 37, 38, 39, 43, 49, 50, 44, 45, 46, 47, 51, 56, 57, 52, 53, 54, 55,
        58, 59, 60, 61, 62, 63,
    ],
];

/// `normAdjust4x4` (8-315).
pub fn norm_adjust_4x4(remainder: usize, index: usize) -> i32 {
    const V: [[i32; 3]; 6] = [[10, 16, 13], [11, 18, 14], [13, 20, 16], [14, 23, 18], [16, 25, 20], [18, 29, 23]];
    V[remainder][match (index / 4 % 2, index % 2) {
        (0, 0) => 0,
        (1, 1) => 1,
        _ => 2,
    }]
}

/// `normAdjust8x8` (8-318).
fn norm_adjust_8x8(remainder: usize, index: usize) -> i32 {
    const V: [[i32; 6]; 6] = [
        [20, 18, 32, 19, 25, 24],
        [22, 19, 35, 21, 28, 26],
        [26, 23, 42, 24, 33, 31],
        [28, 25, 45, 26, 35, 33],
        [32, 28, 51, 30, 40, 38],
        [36, 32, 58, 34, 46, 43],
    ];
    V[remainder][match (index / 8 % 4, index % 4) {
        (0, 0) => 0,
        (1 | 3, 1 | 3) => 1,
        (2, 2) => 2,
        (0, 1 | 3) | (1 | 3, 0) => 3,
        (0, 2) | (2, 0) => 4,
        _ => 5,
    }]
}

/// `QPc` for a luma quantiser and a chroma offset (Table 8-15).
pub fn chroma_qp(luma_qp: u8, offset: i32) -> u8 {
    const FROM_30: [u8; 22] = [29, 30, 31, 32, 32, 33, 34, 34, 35, 35, 36, 36, 37, 37, 37, 38, 38, 38, 39, 39, 39, 39];
    match (i32::from(luma_qp) + offset).clamp(0, 51) as usize {
        index @ ..30 => index as u8,
        index => FROM_30[index - 30],
    }
}

/// `LevelScale4x4` and `LevelScale8x8`, by scaling list and quantiser modulo 6.
pub struct LevelScale {
    /// Intra Y, Cb, Cr, then inter Y, Cb, Cr.
    pub of_4x4: [[[i32; 16]; 6]; 6],
    /// Intra, then inter.
    pub of_8x8: [[[i32; 64]; 6]; 2],
}

impl LevelScale {
    pub fn of(sps: &SeqParameterSet, pps: &PicParameterSet) -> Self {
        let matrix = pps.extension.as_ref().and_then(|extension| extension.pic_scaling_matrix.as_ref());
        let chroma = &sps.chroma_info;
        let lists_4x4 = matrix.map_or_else(|| chroma.scaling_lists_4x4(), |matrix| matrix.scaling_lists_4x4(chroma));
        let lists_8x8 =
            matrix.and_then(|matrix| matrix.scaling_lists_8x8(chroma)).unwrap_or_else(|| chroma.scaling_lists_8x8());
        Self {
            of_4x4: lists_4x4.map(|list| level_scale(&list, &SCAN_4X4[0], norm_adjust_4x4)),
            of_8x8: [0, 1].map(|list| level_scale(&lists_8x8.as_slice()[list], &SCAN_8X8[0], norm_adjust_8x8)),
        }
    }
}

fn level_scale<const LEN: usize>(
    list: &[u8; LEN],
    scan: &[u8; LEN],
    norm_adjust: fn(usize, usize) -> i32,
) -> [[i32; LEN]; 6] {
    std::array::from_fn(|remainder| {
        let mut scale = [0; LEN];
        for (&weight, &index) in list.iter().zip(scan) {
            scale[usize::from(index)] = i32::from(weight) * norm_adjust(remainder, index.into());
        }
        scale
    })
}

/// `level * scale * 2^(qp / 6) / 2^shift`, rounded. Only a damaged stream overflows.
#[inline(always)]
pub fn scaled(level: i32, scale: i32, qp: u8, shift: u32) -> i16 {
    ((level.wrapping_mul(scale) << (qp / 6)).wrapping_add(1 << (shift - 1)) >> shift) as i16
}
