//! `mb_pred` and `sub_mb_pred` of inter macroblocks (7.3.5.1, 7.3.5.2), and the prediction of vectors (8.4.1).

use super::entropy::{Entropy, Fault};
use super::macroblock::MacroblockParser;
use super::neighbours::Neighbour;
use crate::h264::{Part, Partition, SliceKind, quadrant_of};
use crate::picture::Mv;

/// The lists from which a partition predicts, a bit each; none in direct mode.
type Lists = u8;
const L0: Lists = 1;
const L1: Lists = 2;
const BI: Lists = 3;

/// The two partitions of B macroblock types 4 to 21, each pair first as 16x8, then as 8x16 (Table 7-14).
const B_HALVES: [[Lists; 2]; 9] =
    [[L0, L0], [L1, L1], [L0, L1], [L1, L0], [L0, BI], [L1, BI], [BI, L0], [BI, L1], [BI, BI]];

/// Lists, and width and height in blocks, of each `sub_mb_type` (Tables 7-17 and 7-18).
const P_SUB_TYPES: [(Lists, usize, usize); 4] = [(L0, 2, 2), (L0, 2, 1), (L0, 1, 2), (L0, 1, 1)];
#[rustfmt::skip]
const B_SUB_TYPES: [(Lists, usize, usize); 13] = [
    (0, 2, 2), (L0, 2, 2), (L1, 2, 2), (BI, 2, 2), (L0, 2, 1), (L0, 1, 2), (L1, 2, 1),
    (L1, 1, 2), (BI, 2, 1), (BI, 1, 2), (L0, 1, 1), (L1, 1, 1), (BI, 1, 1),
];

/// The motion of a neighbouring partition in one list.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Motion {
    pub ref_idx: i8,
    pub mv: Mv,
}

impl Motion {
    /// As against -1 for a partition that is there but does not use the list.
    const UNAVAILABLE: Self = Self { ref_idx: -2, mv: Mv::ZERO };

    /// 8.4.1.3.1.
    #[inline(always)]
    pub fn median([a, b, c]: [Self; 3], ref_idx: i8) -> Mv {
        match (a.ref_idx == ref_idx, b.ref_idx == ref_idx, c.ref_idx == ref_idx) {
            (true, false, false) => a.mv,
            (false, true, false) => b.mv,
            (false, false, true) => c.mv,
            _ if b == Self::UNAVAILABLE && c == Self::UNAVAILABLE => a.mv,
            _ => Mv::median(a.mv, b.mv, c.mv),
        }
    }
}

/// Sets the entries of a part in an array of blocks.
#[inline(always)]
pub fn fill_part<T: Copy>(blocks: &mut [T; 16], part: Part, value: T) {
    for row in blocks.as_chunks_mut::<4>().0.iter_mut().skip(part.y).take(part.height) {
        match part.width {
            4 => *row = [value; 4],
            2 => row[part.x & 2..][..2].fill(value),
            _ => row[part.x & 3] = value,
        }
    }
}

impl<E: Entropy> MacroblockParser<'_, E> {
    /// Reads and derives all motion. Returns whether the partitions leave room for an 8x8 transform.
    pub fn inter_prediction(&mut self, mb_type: u32) -> Result<bool, Fault> {
        let (partition, lists) = match (self.slice.kind, mb_type as usize) {
            (SliceKind::B, 0) => {
                self.predict_direct(0xf);
                return Ok(self.slice.sequence().direct_8x8_inference);
            }
            (SliceKind::B, 1..=3) => (Partition::Whole, [mb_type as Lists; 2]),
            (SliceKind::B, halves @ 4..=21) => {
                ([Partition::Rows, Partition::Columns][halves % 2], B_HALVES[halves / 2 - 2])
            }
            (SliceKind::P, shape @ 0..=2) => ([Partition::Whole, Partition::Rows, Partition::Columns][shape], [L0; 2]),
            (kind, _) => return self.sub_macroblocks(kind == SliceKind::P && mb_type == 4),
        };
        self.mb.partition = partition;
        let parts_in =
            |list: usize| partition.parts().iter().zip(lists).filter(move |(_, lists)| lists >> list & 1 == 1);
        for list in 0..2 {
            parts_in(list).try_for_each(|(&part, _)| self.read_reference(list, part))?;
        }
        for list in 0..2 {
            parts_in(list).for_each(|(&part, _)| self.read_vector(list, part));
        }
        Ok(true)
    }

    fn sub_macroblocks(&mut self, all_first_reference: bool) -> Result<bool, Fault> {
        let table: &[_] = if self.slice.kind == SliceKind::B { &B_SUB_TYPES } else { &P_SUB_TYPES };
        let mut types = [(0, 0, 0); 4];
        for sub_type in &mut types {
            *sub_type = *table.get(self.entropy.sub_mb_type(self.slice.kind) as usize).ok_or(Fault::Malformed)?;
        }
        let direct = (0..4).fold(0, |direct, quadrant| direct | u8::from(types[quadrant].0 == 0) << quadrant);
        if direct != 0 {
            self.predict_direct(direct);
        }
        let quadrants_in = |list: usize| (0..4).filter(move |&quadrant| types[quadrant].0 >> list & 1 == 1);
        for list in 0..2 {
            for part in quadrants_in(list).map(Part::quadrant) {
                if all_first_reference { self.set_reference(list, part, 0) } else { self.read_reference(list, part)? }
            }
        }
        for list in 0..2 {
            for quadrant in quadrants_in(list) {
                let (Part { x, y, .. }, (_, width, height)) = (Part::quadrant(quadrant), types[quadrant]);
                for (dx, dy) in
                    [(0, 0), (1, 0), (0, 1), (1, 1)].into_iter().filter(|(dx, dy)| dx % width + dy % height == 0)
                {
                    self.read_vector(list, Part::new(x + dx, y + dy, width, height));
                }
            }
        }
        let is_coarse = types.iter().all(|&(_, width, height)| width * height == 4)
            && (direct == 0 || self.slice.sequence().direct_8x8_inference);
        self.mb.partition = if is_coarse { Partition::Quadrants } else { Partition::Blocks };
        Ok(is_coarse)
    }

    /// The blocks A and B of a part, each in its macroblock.
    #[inline(always)]
    fn adjacent(&self, part: Part) -> [(Neighbour<'_>, usize); 2] {
        let own = Neighbour { mb: &self.mb, state: &self.state };
        [
            if part.x > 0 { (own, part.block() - 1) } else { self.neighbours.left_of(part.y) },
            if part.y > 0 {
                (own, part.block().wrapping_sub(4) & 15)
            } else {
                (self.neighbours.top, 12 | part.block())
            },
        ]
    }

    fn read_reference(&mut self, list: usize, part: Part) -> Result<(), Fault> {
        let length = self.lists[list].len();
        let mut ref_idx = 0;
        if length > 1 {
            let [a, b] = self.adjacent(part).map(|(Neighbour { mb, state }, block)| {
                let (quadrant, first) = (quadrant_of(block), i8::from(mb.field && !self.mb.field));
                usize::from(mb.ref_idx[list][quadrant] > first && state.direct >> quadrant & 1 == 0)
            });
            ref_idx = self.entropy.ref_idx(length, a + 2 * b) as usize;
        }
        if ref_idx >= length {
            return Err(Fault::Malformed);
        }
        self.set_reference(list, part, ref_idx);
        Ok(())
    }

    #[inline(always)]
    pub fn set_reference(&mut self, list: usize, part: Part, ref_idx: usize) {
        let (picture, first) = (self.lists[list][ref_idx].picture, quadrant_of(part.block()));
        let (across, down) = (part.width / 4, part.height / 4 * 2);
        for quadrant in [first, first | across, first | down, first | across | down] {
            self.mb.ref_idx[list][quadrant & 3] = ref_idx as i8;
            self.mb.reference[list][quadrant & 3] = picture;
        }
        self.used_indices[list] |= 1 << ref_idx;
    }

    fn read_vector(&mut self, list: usize, part: Part) {
        let mut sums = [0; 2];
        if E::CABAC {
            for (Neighbour { mb, state }, block) in self.adjacent(part) {
                let [x, y] = state.mvd[list][block].map(u32::from);
                sums = [sums[0] + x, sums[1] + (y << u32::from(mb.field) >> u32::from(self.mb.field))];
            }
        }
        let (x, y) = (self.entropy.mvd(0, sums[0]), self.entropy.mvd(1, sums[1]));
        if E::CABAC {
            fill_part(&mut self.state.mvd[list], part, [x, y].map(|component| component.unsigned_abs().min(127) as u8));
        }
        let mv = self.predicted_vector(list, part).wrapping_add(Mv::new(x as i16, y as i16));
        fill_part(&mut self.mb.mv[list], part, mv);
    }

    /// 8.4.1.3.
    #[inline(always)]
    fn predicted_vector(&self, list: usize, part: Part) -> Mv {
        let ref_idx = self.mb.ref_idx[list][quadrant_of(part.block())];
        let around @ [a, b, c] = self.motion_around(list, part);
        let favoured = match part {
            Part { width: 4, height: 2, y, .. } => [b, a][y / 2 % 2],
            Part { width: 2, height: 4, x, .. } => [a, c][x / 2 % 2],
            _ => Motion::UNAVAILABLE,
        };
        if favoured.ref_idx == ref_idx { favoured.mv } else { Motion::median(around, ref_idx) }
    }

    /// The motion of the partitions A, B and C, where D stands in for C (8.4.1.3.2).
    #[inline(always)]
    pub fn motion_around(&self, list: usize, part: Part) -> [Motion; 3] {
        /// A bit for each block whose upper right neighbour is outside or comes later.
        const NO_UPPER_RIGHT: u16 = 0b1010_1000_1010_0000;
        let (own, around) = (Neighbour { mb: &self.mb, state: &self.state }, &self.neighbours);
        let ([a, b], last) = (self.adjacent(part), part.block() + part.width - 1);
        let c = match last {
            0..3 => Some((around.top, 13 + last)),
            3 => Some((around.top_right, 12)),
            _ => (NO_UPPER_RIGHT >> last & 1 == 0).then_some((own, last - 3)),
        };
        let c = c.filter(|(neighbour, _)| !neighbour.mb.is_missing()).unwrap_or_else(|| match (part.x, part.y) {
            (0, 0) => (around.top_left, around.top_left_row * 4 + 3),
            (0, y) => {
                let (neighbour, row) = around.left_of_line(y * 4 - 1, 16);
                (neighbour, row * 4 + 3)
            }
            (x, 0) => (around.top, 11 + x),
            _ => (own, part.block().wrapping_sub(5)),
        });
        [self.motion_of(list, a), self.motion_of(list, b), self.motion_of(list, c)]
    }

    /// In the units of this macroblock, where the other is a field and this is not, or the reverse.
    #[inline(always)]
    fn motion_of(&self, list: usize, (Neighbour { mb, .. }, block): (Neighbour, usize)) -> Motion {
        let (ref_idx, mv) = (mb.ref_idx[list][quadrant_of(block)], mb.mv[list][block & 15]);
        if mb.is_missing() {
            Motion::UNAVAILABLE
        } else if mb.field == self.mb.field || ref_idx < 0 {
            Motion { ref_idx, mv }
        } else if mb.field {
            Motion { ref_idx: ref_idx / 2, mv: Mv::new(mv.x, mv.y.wrapping_mul(2)) }
        } else {
            Motion { ref_idx: ref_idx * 2, mv: Mv::new(mv.x, mv.y / 2) }
        }
    }

    /// 8.4.1.1.
    #[inline(always)]
    pub fn predict_p_skip(&mut self) {
        const STILL: Motion = Motion { ref_idx: 0, mv: Mv::ZERO };
        self.set_reference(0, Part::WHOLE, 0);
        let around @ [a, b, _] = self.motion_around(0, Part::WHOLE);
        if [a, b].iter().all(|&motion| motion != STILL && motion != Motion::UNAVAILABLE) {
            self.mb.mv[0] = [Motion::median(around, 0); 16];
        }
    }
}
