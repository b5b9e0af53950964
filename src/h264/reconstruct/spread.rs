//! How a difference in some macroblocks spreads to others, through prediction and the deblocking filter.
//!
//! Masks of reference frames are in macroblocks of the frame; the others in macroblocks of the picture.

use super::MbMask;
use crate::h264::{CodedPicture, IntraBorders, Macroblock, MbKind};

/// Where a reference frame differs.
#[derive(Clone, Copy)]
pub struct Difference<'a> {
    pub macroblocks: &'a MbMask,
    /// Those that differed before deblocking. The others differ only along their edges to these.
    pub unfiltered: &'a MbMask,
}

impl<'a> From<&'a MbMask> for Difference<'a> {
    fn from(macroblocks: &'a MbMask) -> Self {
        Self { macroblocks, unfiltered: macroblocks }
    }
}

/// How many samples the deblocking filter can carry a difference: up or left, and down or right.
const FILTER_REACH: (isize, isize) = (3, 9);

/// The macroblocks of `mask`, and those that predict from one of them or from where a reference differs.
/// `references` has an entry for each slot, `None` for a frame in which nothing differs.
pub fn dependants(picture: &CodedPicture, mut mask: MbMask, references: &[Option<Difference>]) -> MbMask {
    let (last_column, height) = (picture.width_in_mbs - 1, picture.height_in_mbs);
    let is_interlaced = picture.mbaff || picture.structure.is_field();
    let differs_in =
        |y| references.iter().flatten().any(|difference| difference.macroblocks.touches(0..=last_column, y..=y));
    let differing_rows: Vec<bool> = (0..height).map(differs_in).collect();
    let shift = usize::from(picture.mbaff);
    for row in (0..height).step_by(1 << shift) {
        // Most rows are out of reach of every difference, and need not be read.
        let may_inherit = is_interlaced || {
            let rows = (usize::from(picture.vertical_reach()[row]) / 4 + 4).div_ceil(16);
            differing_rows[row.saturating_sub(rows)..height.min(row + rows + 1)].contains(&true)
        };
        if !may_inherit && !mask.touches(0..=last_column, row.saturating_sub(1)..=row) {
            continue;
        }
        for (x, y) in (0..picture.width_in_mbs << shift).map(|index| (index >> shift, row + (index & shift))) {
            let mb = picture.macroblock(x, y);
            let differs = match mb.kind {
                MbKind::Missing | MbKind::Pcm => false,
                MbKind::Inter => may_inherit && predicts_from(picture, mb, (x, y), references),
                _ => picture.intra_sources(x, y).any(|(x, y)| mask.contains(x, y)),
            };
            if differs {
                mask.insert(x, y);
            }
        }
    }
    mask
}

/// The first and last sample that `length` samples from `start` reach when moved by a vector component.
#[inline(always)]
fn reach(start: usize, length: usize, component: i16) -> (isize, isize) {
    // Six luma taps at a fraction; at an odd whole sample, two chroma taps.
    let odd = isize::from(component >> 2 & 1);
    let (before, after) = if component & 3 != 0 { (2, 3) } else { (odd, odd) };
    let first = start as isize + isize::from(component >> 2);
    (first - before, first + length as isize - 1 + after)
}

fn predicts_from(
    picture: &CodedPicture,
    mb: &Macroblock,
    (x, y): (usize, usize),
    references: &[Option<Difference>],
) -> bool {
    let (row, log2_lines) = (if picture.mbaff && mb.field { y / 2 } else { y }, if mb.field { 3 } else { 4 });
    mb.partition.parts().iter().any(|part| {
        mb.motion(part.block()).any(|(reference, mv)| {
            let Some(difference) = references[reference.slot()] else { return false };
            let columns = reach(16 * x + 4 * part.x, 4 * part.width, mv.x);
            // Chroma is offset between fields of opposite parity, so there a fraction is assumed.
            let rows = reach(16 * row + 4 * part.y, 4 * part.height, mv.y | i16::from(mb.field));
            let touches = |mask: &MbMask, (after, before): (isize, isize)| {
                let span = |(first, last): (isize, isize), log2_side: u32, count: usize| {
                    let inside = |sample: isize| sample.clamp(0, ((count as isize) << log2_side) - 1);
                    (inside(inside(first) - before) >> log2_side) as usize
                        ..=(inside(inside(last) + after) >> log2_side) as usize
                };
                mask.touches(span(columns, 4, mask.width()), span(rows, log2_lines, mask.height()))
            };
            touches(difference.macroblocks, (0, 0))
                && (std::ptr::eq(difference.macroblocks, difference.unfiltered)
                    || touches(difference.unfiltered, FILTER_REACH))
        })
    })
}

/// The macroblocks of `mask`, and those that the deblocking filter mixes with one of them.
pub fn filtered_with(picture: &CodedPicture, mask: &MbMask) -> MbMask {
    let mut spread = mask.clone();
    // An edge towards a missing macroblock has no strength, but would have been filtered.
    let is_filtered = |mb: &Macroblock, other: &Macroblock, direction: usize| {
        let filters = |mb: &Macroblock| {
            picture.slices.get(mb.slice as usize).is_some_and(|slice| slice.disable_deblocking_filter_idc == 0)
        };
        mb.strengths[direction][0] != [0; 4]
            || (other.is_missing() && filters(mb))
            || (mb.is_missing() && filters(other))
    };
    // Across columns first, as the filter does, so that a difference can turn a corner.
    for (direction, (dx, dy)) in [(1, 0), (0, 1)].into_iter().enumerate() {
        let before = spread.clone();
        for (x, y) in picture.positions().filter(|&(x, y)| x >= dx && y >= dy) {
            if before.contains(x, y) != before.contains(x - dx, y - dy)
                && is_filtered(picture.macroblock(x, y), picture.macroblock(x - dx, y - dy), direction)
            {
                spread.insert(x, y);
                spread.insert(x - dx, y - dy);
            }
        }
    }
    spread
}

impl CodedPicture {
    fn vertical_reach(&self) -> &[u16] {
        let of_row = |row: &[Macroblock]| {
            row.iter().flat_map(|mb| mb.mv.as_flattened()).map(|mv| mv.y.unsigned_abs()).max().unwrap_or(0)
        };
        self.vertical_reach.get_or_init(|| self.macroblocks.chunks(self.width_in_mbs).map(of_row).collect())
    }

    pub fn missing(&self) -> MbMask {
        if self.is_whole() {
            return MbMask::new(self.width_in_mbs, self.height_in_mbs, false);
        }
        MbMask::from_fn(self.width_in_mbs, self.height_in_mbs, |x, y| self.macroblock(x, y).is_missing())
    }

    /// The macroblocks from which an intra macroblock may predict. In MBAFF these are whole pairs.
    pub fn intra_sources(&self, x: usize, y: usize) -> impl Iterator<Item = (usize, usize)> {
        let mb = self.macroblock(x, y);
        // Intra refresh heals only because encoders shun the modes that look up and to the right.
        let looks_right = match mb.kind {
            MbKind::Intra4x4 => matches!(mb.intra_modes[3], 3 | 7),
            MbKind::Intra8x8 => !matches!(mb.intra_modes[3], 1 | 6 | 8),
            _ => false,
        };
        let borders = mb.intra_borders.0 & if looks_right { u8::MAX } else { !IntraBorders::TOP_RIGHT };
        let (left, above, mbaff) = (x.wrapping_sub(1), y.wrapping_sub(1), self.mbaff);
        let sides = [
            (IntraBorders::LEFT | IntraBorders::LEFT_MIDDLE, left, y),
            (IntraBorders::TOP, x, above),
            (IntraBorders::TOP_LEFT, left, above),
            (IntraBorders::TOP_RIGHT, x + 1, above),
        ];
        let used = sides.into_iter().filter(move |(border, ..)| borders & border != 0);
        used.flat_map(move |(_, x, y)| {
            [(x, y), (x, y ^ 1), (x, y.wrapping_sub(1))].into_iter().take(if mbaff { 3 } else { 1 })
        })
    }
}
