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

/// The missing macroblocks, and those that predict from one of them or from a macroblock in a reference's mask.
/// `references` has an entry for each slot, `None` for a frame in which nothing differs.
pub fn dependants(picture: &CodedPicture, references: &[Option<Difference>]) -> MbMask {
    let mut mask = MbMask::new(picture.width_in_mbs, picture.height_in_mbs, false);
    let may_inherit = references.iter().any(Option::is_some);
    for (x, y) in picture.positions() {
        let mb = picture.macroblock(x, y);
        let differs = match mb.kind {
            MbKind::Missing => true,
            MbKind::Pcm => false,
            MbKind::Inter => may_inherit && predicts_from(picture, mb, (x, y), references),
            _ => picture.intra_sources(x, y).any(|(x, y)| mask.contains(x, y)),
        };
        if differs {
            mask.insert(x, y);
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
    let (row, lines) = (if picture.mbaff && mb.field { y / 2 } else { y }, if mb.field { 8 } else { 16 });
    mb.partition.parts().iter().any(|part| {
        mb.motion(part.block()).any(|(reference, mv)| {
            let Some(difference) = references[reference.slot()] else { return false };
            let columns = reach(16 * x + 4 * part.x, 4 * part.width, mv.x);
            // Chroma is offset between fields of opposite parity, so there a fraction is assumed.
            let rows = reach(16 * row + 4 * part.y, 4 * part.height, mv.y | i16::from(mb.field));
            let touches = |mask: &MbMask, (after, before): (isize, isize)| {
                let span = |(first, last): (isize, isize), side: isize, count: usize| {
                    let inside = |sample: isize| sample.clamp(0, count as isize * side - 1);
                    (inside(inside(first) - before) / side) as usize..=(inside(inside(last) + after) / side) as usize
                };
                mask.touches(span(columns, 16, mask.width()), span(rows, lines, mask.height()))
            };
            touches(difference.macroblocks, (0, 0)) && touches(difference.unfiltered, FILTER_REACH)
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
    pub fn missing(&self) -> MbMask {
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
