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
    pub fn touches(&self, columns: RangeInclusive<usize>, mut rows: RangeInclusive<usize>) -> bool {
        rows.any(|y| self.members[y * self.width..][columns.clone()].contains(&true))
    }

    pub fn add(&mut self, other: &Self) {
        self.members.iter_mut().zip(&other.members).for_each(|(member, other)| *member |= other);
    }

    /// The members and their eight neighbours.
    pub fn grown(&self) -> Self {
        let (mut grown, height) = (self.clone(), self.height());
        for (x, y) in self.iter() {
            for row in y.saturating_sub(1)..height.min(y + 2) {
                grown.members[row * self.width..][x.saturating_sub(1)..self.width.min(x + 2)].fill(true);
            }
        }
        grown
    }
}
