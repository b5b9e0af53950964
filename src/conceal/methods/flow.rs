//! Motion as velocity, so that vectors to different references can be compared and carried to other instants.

use std::sync::Arc;

use crate::h264::{CodedPicture, SliceKind};

/// Quarter samples per order count, pointing into the past as a vector does.
pub type Velocity = [f32; 2];

impl CodedPicture {
    /// The velocity that each prediction of a block implies, in the samples of this picture.
    pub(super) fn velocities(&self, x: usize, y: usize, block: usize) -> impl Iterator<Item = Velocity> {
        let mb = self.macroblock(x, y);
        let (own, stretch) = (self.structure_of(mb, y).poc(self.poc), if self.mbaff && mb.field { 2.0 } else { 1.0 });
        mb.motion(block).filter_map(move |(reference, mv)| {
            let distance = own.wrapping_sub(reference.structure().poc(self.references[reference.slot()].poc)) as f32;
            (distance != 0.0).then(|| [f32::from(mv.x) / distance, stretch * f32::from(mv.y) / distance])
        })
    }

    /// Their mean.
    pub(super) fn velocity(&self, x: usize, y: usize, block: usize) -> Option<Velocity> {
        self.velocities(x, y, block).reduce(|a, b| [(a[0] + b[0]) / 2.0, (a[1] + b[1]) / 2.0])
    }
}

/// A velocity for each 8x8 block of a frame or field that has one.
pub struct Flow {
    columns: usize,
    rows: usize,
    blocks: Vec<Option<Velocity>>,
}

impl Flow {
    pub fn unknown(width_in_mbs: usize, height_in_mbs: usize) -> Self {
        Self {
            columns: 2 * width_in_mbs,
            rows: 2 * height_in_mbs,
            blocks: vec![None; 4 * width_in_mbs * height_in_mbs],
        }
    }

    pub fn of(picture: &CodedPicture) -> Self {
        let mut flow = Self::unknown(picture.width_in_mbs, picture.height_in_mbs);
        for (x, y) in picture.positions() {
            flow.set(x, y, [0, 2, 8, 10].map(|block| picture.velocity(x, y, block)));
        }
        flow
    }

    /// Sets the quadrants of a macroblock.
    pub fn set(&mut self, x: usize, y: usize, quadrants: [Option<Velocity>; 4]) {
        for (quadrant, velocity) in quadrants.into_iter().enumerate() {
            self.blocks[(2 * y + quadrant / 2) * self.columns + 2 * x + quadrant % 2] = velocity;
        }
    }
}

/// Where a frame's motion is to be found.
#[derive(Clone)]
pub enum Motion {
    Coded(Arc<CodedPicture>),
    Guessed(Arc<Flow>),
}

impl Motion {
    /// That of the last picture of a frame that has any.
    pub fn of(coded: &[Arc<CodedPicture>]) -> Option<Self> {
        coded.iter().rfind(|picture| picture.kind() != SliceKind::I).cloned().map(Self::Coded)
    }

    /// The velocity of an 8x8 block, or of the nearest, in a picture `rows` blocks high: a field, or a frame.
    pub fn at(&self, column: isize, row: isize, rows: usize) -> Option<Velocity> {
        let (own_columns, own_rows) = match self {
            Self::Coded(picture) => (2 * picture.width_in_mbs, 2 * picture.height_in_mbs),
            Self::Guessed(flow) => (flow.columns, flow.rows),
        };
        let (column, row) =
            (column.clamp(0, own_columns as isize - 1) as usize, row.clamp(0, rows as isize - 1) as usize);
        let (row, stretch) =
            if rows == own_rows { (row, 1.0) } else { (row * own_rows / rows, rows as f32 / own_rows as f32) };
        let [x, y] = match self {
            Self::Coded(picture) => picture.velocity(column / 2, row / 2, row % 2 * 8 + column % 2 * 2),
            Self::Guessed(flow) => flow.blocks[row * flow.columns + column],
        }?;
        Some([x, y * stretch])
    }
}
