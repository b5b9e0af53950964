//! Motion as velocity, so that vectors to different references can be compared and carried to other instants.

use crate::h264::CodedPicture;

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
}

pub struct Flow;
