//! Whole-pixel motion search.

use super::Reference;
use crate::h264::Structure;
use crate::h264::kernels::{Block, Kernels};
use crate::h264::reconstruct::{Compensator, ReferenceView};
use crate::h264::write::sad;
use crate::picture::Mv;

/// In quarter samples. The lowest level allows 64 samples.
const MAX_VECTOR: i16 = 4 * 63;

/// The sum of absolute differences that a bit of a vector is worth, at middling quantisers.
const BIT_COST: u32 = 8;

impl Reference {
    pub(super) fn predict(&self, (x, y): (usize, usize), mv: Mv) -> Block {
        let view = ReferenceView::new(&self.frame, Structure::Frame);
        Compensator::new(Kernels::default()).displaced(&view, (16 * x as isize, 16 * y as isize), mv)
    }

    /// Descends in ever smaller steps from the best of no motion, the left neighbour's, and the last frame's nearby.
    pub(super) fn search(&self, source: &Block, (x, y): (usize, usize), left: Mv) -> Mv {
        let trial = |mv: Mv| {
            let bits = [mv.x, mv.y].map(|component| 2 * (2 * component.unsigned_abs() + 1).ilog2());
            (sad(&self.predict((x, y), mv).0[..16], &source.0[..16]) + BIT_COST * (bits[0] + bits[1]), mv)
        };
        let better = |best: (u32, Mv), mv: Mv| std::cmp::min_by_key(best, trial(mv), |&(cost, _)| cost);
        let width = self.frame.size().width_in_mbs;
        let earlier = [0, 1, width].into_iter().filter_map(|offset| self.vectors.get(y * width + x + offset).copied());
        let mut best = earlier.chain([left]).filter(|&mv| mv != Mv::ZERO).fold(trial(Mv::ZERO), better);
        for step in [16, 8, 4] {
            loop {
                let centre = best.1;
                let around = [(-1, 0), (1, 0), (0, -1), (0, 1), (-1, -1), (1, -1), (-1, 1), (1, 1)];
                let around = around.into_iter().map(|(dx, dy)| centre.wrapping_add(Mv::new(step * dx, step * dy)));
                best = around.filter(|mv| mv.x.abs().max(mv.y.abs()) <= MAX_VECTOR).fold(best, better);
                if best.1 == centre {
                    break;
                }
            }
        }
        best.1
    }
}
