//! Sets of macroblocks.

use std::ops::RangeInclusive;

/// A set of the macroblocks of a picture.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct MbMask {
    width: usize,
    members: Vec<bool>,
}

impl MbMask {
    pub fn new(width: usize, height: usize, full: bool) -> Self {
        Self { width, members: vec![full; width * height] }
    }

    pub fn from_fn(width: usize, height: usize, mut is_member: impl FnMut(usize, usize) -> bool) -> Self {
        let mut mask = Self::new(width, height, false);
        for (y, row) in mask.members.chunks_mut(width.max(1)).enumerate() {
            row.iter_mut().enumerate().for_each(|(x, member)| *member = is_member(x, y));
        }
        mask
    }

    pub fn width(&self) -> usize {
        self.width
    }

    pub fn height(&self) -> usize {
        self.members.len().checked_div(self.width).unwrap_or(0)
    }

    /// False for any place outside the picture.
    #[inline]
    pub fn contains(&self, x: usize, y: usize) -> bool {
        x < self.width && self.members.get(y.wrapping_mul(self.width).wrapping_add(x)) == Some(&true)
    }

    #[inline]
    pub fn insert(&mut self, x: usize, y: usize) {
        self.members[y * self.width + x] = true;
    }

    pub fn count(&self) -> usize {
        self.members.iter().map(|&member| usize::from(member)).sum()
    }

    /// The members' share of the picture.
    pub fn share(&self) -> f64 {
        self.count() as f64 / self.members.len().max(1) as f64
    }

    pub fn is_empty(&self) -> bool {
        self.count() == 0
    }

    /// Column and row of each member, in raster order.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (usize, usize)> {
        let members = self.members.iter().enumerate().filter(|(_, member)| **member);
        members.map(|(index, _)| (index % self.width, index / self.width))
    }

    /// Whether a rectangle inside the picture holds a member.
    #[inline]
    pub fn touches(&self, columns: RangeInclusive<usize>, rows: RangeInclusive<usize>) -> bool {
        let columns = *columns.start()..*columns.end() + 1;
        (*rows.start()..*rows.end() + 1).any(|y| self.members[y * self.width..][columns.clone()].contains(&true))
    }

    pub fn add(&mut self, other: &Self) {
        include(&mut self.members, &other.members);
    }

    /// The members and their eight neighbours.
    pub fn grown(&self) -> Self {
        let mut wide = self.clone();
        for (row, source) in wide.members.chunks_mut(self.width).zip(self.members.chunks(self.width)) {
            include(&mut row[1..], source);
            include(row, &source[1..]);
        }
        let mut grown = wide.clone();
        include(&mut grown.members[self.width..], &wide.members);
        include(&mut grown.members, &wide.members[self.width..]);
        grown
    }
}

fn include(members: &mut [bool], others: &[bool]) {
    members.iter_mut().zip(others).for_each(|(member, other)| *member |= other);
}
