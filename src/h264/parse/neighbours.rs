//! The macroblocks around the one being parsed (6.4.8 to 6.4.12).

use super::entropy::NO_BLOCK;
use crate::h264::{CodedPicture, Macroblock};

/// What later macroblocks need of an earlier one in order to be parsed, and reconstruction does not.
#[derive(Clone, Copy)]
pub struct ParseState {
    pub skipped: bool,
    /// Raises the context of a neighbour's `mb_type`: neither I_NxN in an I slice, nor direct in a B slice.
    pub raises_mb_type: bool,
    /// A bit for each quadrant that is predicted in direct mode.
    pub direct: u8,
    pub coded_block_pattern: u8,
    /// Coefficient counts of the DC blocks of Y, Cb and Cr.
    pub dc_counts: [u8; 3],
    /// Coefficient counts down the right edge: four blocks of Y, two of Cb, two of Cr.
    pub right_counts: [u8; 8],
    /// The same along the bottom edge.
    pub bottom_counts: [u8; 8],
    /// Absolute `mvd` by list, block and component, capped where it stops mattering.
    pub mvd: [[[u8; 2]; 16]; 2],
}

impl ParseState {
    pub const EMPTY: Self = Self {
        skipped: false,
        raises_mb_type: false,
        direct: 0,
        coded_block_pattern: 0,
        dc_counts: [0; 3],
        right_counts: [0; 8],
        bottom_counts: [0; 8],
        mvd: [[[0; 2]; 16]; 2],
    };

    /// Gives the contexts that 9.3.3.1.1 prescribes for a macroblock that is not available.
    const UNAVAILABLE: Self = Self {
        skipped: true,
        coded_block_pattern: 0x0f,
        dc_counts: [NO_BLOCK; 3],
        right_counts: [NO_BLOCK; 8],
        bottom_counts: [NO_BLOCK; 8],
        ..Self::EMPTY
    };
}

/// The parse state of the last few rows.
#[derive(Clone)]
pub struct ParseStates(Vec<ParseState>);

impl ParseStates {
    pub fn new(width_in_mbs: usize) -> Self {
        Self(vec![ParseState::EMPTY; (4 * width_in_mbs).next_power_of_two()])
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> &ParseState {
        &self.0[index & (self.0.len() - 1)]
    }

    #[inline(always)]
    pub fn get_mut(&mut self, index: usize) -> &mut ParseState {
        let mask = self.0.len() - 1;
        &mut self.0[index & mask]
    }
}

#[derive(Clone, Copy)]
pub struct Neighbour<'a> {
    pub mb: &'a Macroblock,
    pub state: &'a ParseState,
}

impl Neighbour<'_> {
    const UNAVAILABLE: Self = Self { mb: &Macroblock::MISSING, state: &ParseState::UNAVAILABLE };
}

/// The macroblock being parsed.
#[derive(Clone, Copy)]
pub struct Position {
    pub x: usize,
    pub y: usize,
    pub field: bool,
    pub slice: u32,
}

/// The macroblocks parsed so far.
#[derive(Clone, Copy)]
pub struct Parsed<'a> {
    pub macroblocks: &'a [Macroblock],
    pub states: &'a ParseStates,
    pub width: usize,
}

impl<'a> Parsed<'a> {
    pub fn of(picture: &'a CodedPicture, states: &'a ParseStates) -> Self {
        Self { macroblocks: &picture.macroblocks, states, width: picture.width_in_mbs }
    }

    /// The macroblock this far from `from`, if it is in the same slice.
    #[inline(always)]
    pub fn at(self, from: Position, dx: isize, dy: isize) -> Neighbour<'a> {
        let (x, y) = (from.x.wrapping_add_signed(dx), from.y.wrapping_add_signed(dy));
        let index = y.wrapping_mul(self.width).wrapping_add(x);
        match self.macroblocks.get(index) {
            Some(mb) if x < self.width && mb.slice == from.slice => Neighbour { mb, state: self.states.get(index) },
            _ => Neighbour::UNAVAILABLE,
        }
    }
}

/// How the lines of the macroblock meet those of the pair to its left.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum LeftLines {
    Alike,
    /// A frame macroblock, the top (0) or bottom (1) of its pair, beside fields.
    FrameBesideFields(usize),
    /// A field macroblock of this parity beside frame macroblocks.
    FieldBesideFrames(usize),
}

pub struct Neighbours<'a> {
    /// The top and bottom of the left pair; where the lines are alike, the one beside, twice.
    pub left: [Neighbour<'a>; 2],
    pub left_lines: LeftLines,
    pub top: Neighbour<'a>,
    pub top_right: Neighbour<'a>,
    pub top_left: Neighbour<'a>,
    /// The row of blocks in `top_left` that touches the corner.
    pub top_left_row: usize,
}

impl<'a> Neighbours<'a> {
    #[inline(always)]
    pub fn of(parsed: Parsed<'a>, at: Position) -> Self {
        Self {
            left: [parsed.at(at, -1, 0); 2],
            left_lines: LeftLines::Alike,
            top: parsed.at(at, 0, -1),
            top_right: parsed.at(at, 1, -1),
            top_left: parsed.at(at, -1, -1),
            top_left_row: 3,
        }
    }

    /// Table 6-4.
    pub fn in_mbaff(parsed: Parsed<'a>, at: Position) -> Self {
        let bottom = at.y % 2;
        let pair = Position { y: at.y - bottom, ..at };
        let left_pair = [parsed.at(pair, -1, 0), parsed.at(pair, -1, 1)];
        let left_lines = match (at.field, left_pair[0].mb.field) {
            (false, true) => LeftLines::FrameBesideFields(bottom),
            (true, false) if !left_pair[0].mb.is_missing() => LeftLines::FieldBesideFrames(bottom),
            _ => LeftLines::Alike,
        };
        let above = |dx| {
            let lower = parsed.at(pair, dx, -1);
            if at.field && bottom == 0 && lower.mb.field { parsed.at(pair, dx, -2) } else { lower }
        };
        let (top, top_right, (top_left, top_left_row)) = if at.field || bottom == 0 {
            (above(0), above(1), (above(-1), 3))
        } else {
            let corner = if left_lines == LeftLines::Alike { (left_pair[0], 3) } else { (left_pair[1], 1) };
            (parsed.at(pair, 0, 0), Neighbour::UNAVAILABLE, corner)
        };
        let left = if left_lines == LeftLines::Alike { [left_pair[bottom]; 2] } else { left_pair };
        Self { left, left_lines, top, top_right, top_left, top_left_row }
    }

    /// The macroblock left of a line, and the row of blocks there, in a component `height` lines high.
    #[inline(always)]
    pub fn left_of_line(&self, line: usize, height: usize) -> (Neighbour<'a>, usize) {
        let (which, line) = match self.left_lines {
            LeftLines::Alike => (0, line),
            LeftLines::FrameBesideFields(bottom) => (line % 2, (line + bottom * height) / 2),
            LeftLines::FieldBesideFrames(parity) => (2 * line / height, (2 * line + parity) % height),
        };
        (self.left[which & 1], line / 4 % 4)
    }

    /// The macroblock left of a row of luma blocks, and the raster index of the block there.
    #[inline(always)]
    pub fn left_of(&self, row: usize) -> (Neighbour<'a>, usize) {
        let (neighbour, row) = self.left_of_line(row * 4, 16);
        (neighbour, row * 4 + 3)
    }

    /// How many of the neighbours A and B meet a condition.
    #[inline(always)]
    pub fn count(&self, condition: impl Fn(Neighbour) -> bool) -> usize {
        usize::from(condition(self.left[0])) + usize::from(condition(self.top))
    }
}
