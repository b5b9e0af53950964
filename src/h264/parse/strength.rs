//! Boundary strengths of the deblocking filter (8.7.2.1). They follow from the syntax alone, so receivers share them.

use crate::h264::{CodedPicture, Macroblock, Partition, quadrant_of};
use crate::picture::Mv;

const VERTICAL: usize = 0;
const HORIZONTAL: usize = 1;

/// Sets the strengths of a macroblock's edges, which are 0 towards a missing neighbour.
///
/// Where one edge has two macroblocks behind it in MBAFF, the filter takes from here only that it is not 0.
#[inline(always)]
pub fn derive(picture: &mut CodedPicture, x: usize, y: usize) {
    let (index, above) =
        (y * picture.width_in_mbs + x, picture.row_above(x, y).wrapping_mul(picture.width_in_mbs).wrapping_add(x));
    let (earlier, [mb, ..]) = picture.macroblocks.split_at_mut(index) else { return };
    let Some(mode @ (0 | 2)) = picture.slices.get(mb.slice as usize).map(|slice| slice.disable_deblocking_filter_idc)
    else {
        return;
    };
    let left = earlier.last().filter(|_| x > 0);
    let top = earlier.get(above);
    let is_filtered = |other: &&Macroblock| !other.is_missing() && (mode == 0 || other.slice == mb.slice);
    let (left, top) = (left.filter(is_filtered), top.filter(is_filtered));
    let mut strengths = inner_edges(mb);
    if let Some(left) = left {
        strengths[VERTICAL][0] = outer_edge::<VERTICAL>(left, mb);
    }
    if let Some(top) = top {
        strengths[HORIZONTAL][0] = outer_edge::<HORIZONTAL>(top, mb);
    }
    mb.strengths = strengths;
}

/// The block at this distance from the macroblock's edge, and this far along it.
#[inline(always)]
fn block_at<const DIRECTION: usize>(across: usize, along: usize) -> usize {
    if DIRECTION == VERTICAL { along * 4 + across } else { across * 4 + along }
}

/// A byte of 2 for each block with coefficients in a column or row.
#[inline(always)]
fn coded_line<const DIRECTION: usize>(coded_blocks: u16, across: usize) -> u32 {
    let bits = u32::from(coded_blocks);
    if DIRECTION == VERTICAL {
        let column = bits >> across & 0x1111;
        let spread = (column | column << 8) & 0x0011_0011;
        ((spread | spread << 4) & 0x0101_0101) * 2
    } else {
        (((bits >> (4 * across) & 15) * 0x0020_4081) & 0x0101_0101) * 2
    }
}

/// Strength 2 where `coded` says so, else 1 where `moved` does.
#[inline(always)]
fn combine(coded: u32, moved: u32) -> [u8; 4] {
    (coded | moved & !(coded >> 1)).to_le_bytes()
}

#[inline(always)]
fn inner_edges(mb: &Macroblock) -> [[[u8; 4]; 4]; 2] {
    if mb.is_intra() {
        let odd = [if mb.transform_8x8 { 0 } else { 3 }; 4];
        [[[0; 4], odd, [3; 4], odd]; 2]
    } else if mb.coded_blocks == 0 && mb.partition == Partition::Whole {
        [[[0; 4]; 4]; 2]
    } else {
        [inter_edges::<VERTICAL>(mb), inter_edges::<HORIZONTAL>(mb)]
    }
}

fn inter_edges<const DIRECTION: usize>(mb: &Macroblock) -> [[u8; 4]; 4] {
    let mut edges = [[0; 4]; 4];
    for across in (1..4).filter(|across| across % 2 == 0 || !mb.transform_8x8) {
        let coded =
            coded_line::<DIRECTION>(mb.coded_blocks, across - 1) | coded_line::<DIRECTION>(mb.coded_blocks, across);
        let may_move = match mb.partition {
            Partition::Whole => false,
            Partition::Rows => across == 2 && DIRECTION == HORIZONTAL,
            Partition::Columns => across == 2 && DIRECTION == VERTICAL,
            Partition::Quadrants => across == 2,
            Partition::Blocks => true,
        };
        let moved =
            if may_move && coded != 0x0202_0202 { moved_line::<DIRECTION>(mb, across - 1, mb, across) } else { 0 };
        edges[across] = combine(coded, moved);
    }
    edges
}

#[inline(always)]
fn outer_edge<const DIRECTION: usize>(p: &Macroblock, q: &Macroblock) -> [u8; 4] {
    if p.is_intra() || q.is_intra() {
        return [if DIRECTION == HORIZONTAL && (p.field || q.field) { 3 } else { 4 }; 4];
    }
    let coded = coded_line::<DIRECTION>(p.coded_blocks, 3) | coded_line::<DIRECTION>(q.coded_blocks, 0);
    combine(coded, if p.field == q.field { moved_line::<DIRECTION>(p, 3, q, 0) } else { 0x0101_0101 })
}

/// A byte of 1 for each pair of blocks along an edge whose motion differs.
#[inline(always)]
fn moved_line<const DIRECTION: usize>(p: &Macroblock, p_across: usize, q: &Macroblock, q_across: usize) -> u32 {
    let (is_whole, is_fine) =
        (|mb: &Macroblock| mb.partition == Partition::Whole, |mb: &Macroblock| mb.partition == Partition::Blocks);
    let (step, bytes) = match (is_whole(p) && is_whole(q), is_fine(p) || is_fine(q)) {
        (true, _) => (4, 0x0101_0101),
        (_, false) => (2, 0x0101),
        _ => (1, 1),
    };
    let (mut line, mut along) = (0, 0);
    while along < 4 {
        let moved =
            motion_differs(p, block_at::<DIRECTION>(p_across, along), q, block_at::<DIRECTION>(q_across, along));
        line |= (u32::from(moved) * bytes) << (8 * along);
        along += step;
    }
    line
}

#[inline(always)]
fn motion_differs(p: &Macroblock, p_block: usize, q: &Macroblock, q_block: usize) -> bool {
    let limit = if q.field { 2 } else { 4 };
    let is_near = |a: Mv, b: Mv| (a.x.abs_diff(b.x) < 4) & (a.y.abs_diff(b.y) < limit);
    let is_alike = |p_list: usize, q_list: usize| {
        (p.reference[p_list][quadrant_of(p_block)] == q.reference[q_list][quadrant_of(q_block)])
            & is_near(p.mv[p_list][p_block & 15], q.mv[q_list][q_block & 15])
    };
    !((is_alike(0, 0) & is_alike(1, 1))
        || (p.reference[0][quadrant_of(p_block)] == q.reference[1][quadrant_of(q_block)]
            && is_alike(0, 1) & is_alike(1, 0)))
}
