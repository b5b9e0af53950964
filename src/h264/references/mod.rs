//! The decoded picture buffer, without its pixels: which frames are references, and in what order.

mod lists;
mod marking;
mod order_count;

use std::sync::Arc;

pub use marking::Marking;
pub use order_count::OrderCounter;

use super::parse::Binding;
use super::{CodedFrame, CodedPicture, Reference, Structure};

/// Names a frame within one receiver. Later in decoding order is greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PictureId(pub u64);

/// How a field is marked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Mark {
    Unused,
    ShortTerm,
    /// With its `LongTermFrameIdx`.
    LongTerm(u32),
}

/// A frame of which at least one field is a reference.
#[derive(Clone, Debug)]
pub struct StoredFrame {
    pub id: PictureId,
    pub frame_num: u32,
    pub reference: Reference,
    pub coded: CodedFrame,
    marks: [Mark; 2],
}

impl StoredFrame {
    pub fn new(id: PictureId, frame_num: u32, reference: Reference, coded: CodedFrame) -> Self {
        Self { id, frame_num, reference, coded, marks: [Mark::Unused; 2] }
    }

    pub fn poc(&self) -> i32 {
        Structure::Frame.poc(self.reference.poc)
    }

    /// The mark that all fields of `structure` have, if they agree.
    fn mark_of(&self, structure: Structure) -> Mark {
        if structure.is_field() || self.marks[0] == self.marks[1] {
            self.marks[structure.parity()]
        } else {
            Mark::Unused
        }
    }

    fn set_mark(&mut self, structure: Structure, mark: Mark) {
        self.marks[structure.parities()].fill(mark);
    }

    fn is_short_term(&self) -> bool {
        self.marks.contains(&Mark::ShortTerm)
    }

    fn long_term_frame_idx(&self) -> Option<u32> {
        self.marks.iter().find_map(|mark| if let Mark::LongTerm(index) = mark { Some(*index) } else { None })
    }
}

/// An entry of a reference list.
#[derive(Clone, Copy)]
pub struct Listed<'a> {
    pub binding: Binding,
    pub reference: Reference,
    pub structure: Structure,
    pub long_term: bool,
    pub coded: &'a [Arc<CodedPicture>],
}

/// The picture from which picture numbers are counted (8.2.4.1).
#[derive(Clone, Copy)]
struct Current {
    frame_num: u32,
    max_frame_num: u32,
    structure: Structure,
}

impl Current {
    fn frame_num_wrap(self, frame: &StoredFrame) -> i64 {
        i64::from(frame.frame_num) - if frame.frame_num > self.frame_num { self.max_frame_num.into() } else { 0 }
    }

    /// `CurrPicNum`.
    fn pic_num(self) -> i64 {
        if self.structure.is_field() { 2 * i64::from(self.frame_num) + 1 } else { self.frame_num.into() }
    }

    /// The frame's number, and the part of the frame, that a `PicNum` or `LongTermPicNum` stands for.
    fn split(self, pic_num: i64) -> (i64, Structure) {
        match self.structure {
            Structure::Frame => (pic_num, Structure::Frame),
            own if pic_num & 1 == 1 => (pic_num >> 1, own),
            own => (pic_num >> 1, Structure::field(1 - own.parity())),
        }
    }
}

/// A frame by its index in the buffer, and the part of it that is meant.
type Picture = (usize, Structure);

#[derive(Clone, Default)]
pub struct Dpb {
    frames: Vec<StoredFrame>,
}

impl Dpb {
    pub fn frames(&self) -> &[StoredFrame] {
        &self.frames
    }

    pub fn frames_mut(&mut self) -> &mut [StoredFrame] {
        &mut self.frames
    }

    pub fn clear(&mut self) {
        self.frames.clear();
    }

    fn short_term(&self, current: Current, pic_num: i64) -> Option<Picture> {
        let (number, structure) = current.split(pic_num);
        let is_it = |frame: &StoredFrame| {
            frame.mark_of(structure) == Mark::ShortTerm && current.frame_num_wrap(frame) == number
        };
        self.frames.iter().position(is_it).map(|index| (index, structure))
    }

    fn long_term(&self, current: Current, long_term_pic_num: u32) -> Option<Picture> {
        let (number, structure) = current.split(long_term_pic_num.into());
        let is_it = |frame: &StoredFrame| frame.mark_of(structure) == Mark::LongTerm(number as u32);
        self.frames.iter().position(is_it).map(|index| (index, structure))
    }
}
