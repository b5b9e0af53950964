//! Motion vectors.

/// A motion vector in quarter luma samples.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[repr(C, align(4))]
pub struct Mv {
    pub x: i16,
    pub y: i16,
}

impl Mv {
    pub const ZERO: Self = Self { x: 0, y: 0 };

    pub const fn new(x: i16, y: i16) -> Self {
        Self { x, y }
    }

    /// The median of each component.
    pub fn median(a: Self, b: Self, c: Self) -> Self {
        let median = |a: i16, b: i16, c: i16| a.min(b).max(a.max(b).min(c));
        Self::new(median(a.x, b.x, c.x), median(a.y, b.y, c.y))
    }

    pub fn wrapping_add(self, other: Self) -> Self {
        Self::new(self.x.wrapping_add(other.x), self.y.wrapping_add(other.y))
    }

    pub fn wrapping_sub(self, other: Self) -> Self {
        Self::new(self.x.wrapping_sub(other.x), self.y.wrapping_sub(other.y))
    }
}
