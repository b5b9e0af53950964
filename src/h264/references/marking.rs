//! Decoded reference picture marking (8.2.5).

use std::sync::Arc;

use h264_reader::nal::slice::{DecRefPicMarking, MemoryManagementControlOperation as Operation};

use super::{Current, Dpb, Mark, StoredFrame};
use crate::h264::{Sequence, Structure};

/// What a picture does to the buffer.
#[derive(Clone, Debug)]
pub struct Marking(Option<Arc<DecRefPicMarking>>);

impl Marking {
    /// The likeliest marking of a picture that was lost.
    pub fn guessed(is_reference: bool) -> Self {
        Self::new(is_reference.then_some(DecRefPicMarking::SlidingWindow))
    }

    /// `syntax` is `None` for a picture that is no reference.
    pub fn new(syntax: Option<DecRefPicMarking>) -> Self {
        Self(syntax.map(Arc::new))
    }

    /// It holds operation 5, after which frame numbers and order counts start again.
    pub fn restarts(&self) -> bool {
        matches!(self.0.as_deref(), Some(DecRefPicMarking::Adaptive(operations))
            if operations.iter().any(|operation| matches!(operation, Operation::AllRefPicturesUnused)))
    }
}

impl Dpb {
    /// Applies the marking of the picture `structure` of `frame`, and keeps the frame if it is a reference.
    pub fn mark(&mut self, mut frame: StoredFrame, structure: Structure, marking: &Marking, sequence: &Sequence) {
        let current = Current { frame_num: frame.frame_num, max_frame_num: sequence.max_frame_num, structure };
        let mut mark = if marking.0.is_some() { Mark::ShortTerm } else { Mark::Unused };
        match marking.0.as_deref() {
            Some(DecRefPicMarking::Idr { long_term_reference_flag, .. }) => {
                self.frames.clear();
                if *long_term_reference_flag {
                    mark = Mark::LongTerm(0);
                }
            }
            Some(DecRefPicMarking::Adaptive(operations)) => {
                for operation in operations {
                    mark = self.operate(operation, current, &frame).unwrap_or(mark);
                }
            }
            Some(DecRefPicMarking::SlidingWindow) | None => {}
        }
        if marking.restarts() {
            frame.frame_num = 0;
        }
        if let Some(first_field) = self.frames.iter().position(|stored| stored.id == frame.id) {
            frame.marks = self.frames.remove(first_field).marks;
        }
        self.frames.retain(|stored| stored.marks != [Mark::Unused; 2]);
        frame.set_mark(structure, mark);
        if frame.marks != [Mark::Unused; 2] {
            self.make_room(current, sequence.max_num_ref_frames);
            self.frames.push(frame);
        }
    }

    /// The sliding window. After explicit operations it finds work only where some were lost.
    fn make_room(&mut self, current: Current, capacity: usize) {
        self.frames.retain(|frame| !frame.is_short_term() || frame.frame_num != current.frame_num);
        while self.frames.len() >= capacity {
            let age =
                |&index: &usize| (!self.frames[index].is_short_term(), current.frame_num_wrap(&self.frames[index]));
            let Some(oldest) = (0..self.frames.len()).min_by_key(age) else { break };
            self.frames.remove(oldest);
        }
    }

    /// Returns the mark that the operation gives the current picture, if any (8.2.5.4).
    fn operate(&mut self, operation: &Operation, current: Current, own: &StoredFrame) -> Option<Mark> {
        let short_term =
            |difference_minus1: u32| self.short_term(current, current.pic_num() - 1 - i64::from(difference_minus1));
        match *operation {
            Operation::ShortTermUnusedForRef { difference_of_pic_nums_minus1 } => {
                let (index, structure) = short_term(difference_of_pic_nums_minus1)?;
                self.frames[index].set_mark(structure, Mark::Unused);
            }
            Operation::LongTermUnusedForRef { long_term_pic_num } => {
                let (index, structure) = self.long_term(current, long_term_pic_num)?;
                self.frames[index].set_mark(structure, Mark::Unused);
            }
            Operation::ShortTermUsedForLongTerm { difference_of_pic_nums_minus1, long_term_frame_idx } => {
                let (index, structure) = short_term(difference_of_pic_nums_minus1)?;
                let id = self.frames[index].id;
                self.release_long_term(|frame, taken| taken == long_term_frame_idx && frame.id != id);
                self.frames[index].set_mark(structure, Mark::LongTerm(long_term_frame_idx));
            }
            Operation::MaxUsedLongTermFrameRef { max_long_term_frame_idx_plus1 } => {
                self.release_long_term(|_, taken| taken >= max_long_term_frame_idx_plus1);
            }
            Operation::AllRefPicturesUnused => self.frames.clear(),
            Operation::CurrentUsedForLongTerm { long_term_frame_idx } => {
                self.release_long_term(|frame, taken| taken == long_term_frame_idx && frame.id != own.id);
                return Some(Mark::LongTerm(long_term_frame_idx));
            }
        }
        None
    }

    fn release_long_term(&mut self, is_released: impl Fn(&StoredFrame, u32) -> bool) {
        for frame in &mut self.frames {
            frame.marks = frame.marks.map(|mark| match mark {
                Mark::LongTerm(index) if is_released(frame, index) => Mark::Unused,
                mark => mark,
            });
        }
    }
}
