//! Reference picture lists (8.2.4).

use std::cmp::Reverse;

use h264_reader::nal::slice::ModificationOfPicNums;

use super::{Current, Dpb, Listed, Mark, Picture};
use crate::h264::parse::{Binding, Slice};
use crate::h264::{Reference, SliceKind, Structure};

impl Dpb {
    /// The lists of a slice at their full length. A substitute stands where the picture named is not in the buffer.
    pub fn lists(&self, slice: &Slice, poc: [i32; 2]) -> [Vec<Listed<'_>>; 2] {
        let structure = slice.picture.structure;
        let current =
            Current { frame_num: slice.picture.frame_num, max_frame_num: slice.sequence().max_frame_num, structure };
        let initial = self.initial_lists(current, slice.kind, structure.poc(poc));
        let (lengths, modifications) = (slice.active_references(), slice.list_modifications());
        std::array::from_fn(|index| {
            let mut list: Vec<_> = initial[index].iter().copied().map(Some).collect();
            list.resize(lengths[index], None);
            self.modify(&mut list, current, modifications[index]);
            let listed = |picture: Option<Picture>| match picture {
                Some(picture) => self.listed(picture, false),
                None => self.substitute(initial[index].first(), structure, poc),
            };
            list.into_iter().map(listed).collect()
        })
    }

    fn listed(&self, (index, structure): Picture, is_substitute: bool) -> Listed<'_> {
        let frame = &self.frames[index];
        let long_term = frame.mark_of(structure) != Mark::ShortTerm;
        let binding = Binding { id: Some(frame.id), is_substitute };
        Listed { binding, reference: frame.reference, structure, long_term, coded: &frame.coded }
    }

    fn substitute(&self, nearest: Option<&Picture>, structure: Structure, poc: [i32; 2]) -> Listed<'_> {
        nearest.map(|&picture| self.listed(picture, true)).unwrap_or_else(|| {
            let poc = poc.map(|poc| poc.wrapping_sub(2));
            let binding = Binding { id: None, is_substitute: true };
            Listed { binding, reference: Reference { key: poc[0], poc }, structure, long_term: false, coded: &[] }
        })
    }

    /// 8.2.4.2.
    fn initial_lists(&self, current: Current, kind: SliceKind, poc: i32) -> [Vec<Picture>; 2] {
        let indices = 0..self.frames.len();
        let mut long: Vec<_> =
            indices.clone().filter(|&index| self.frames[index].long_term_frame_idx().is_some()).collect();
        long.sort_by_key(|&index| self.frames[index].long_term_frame_idx());
        let list_of = |short: &[usize]| {
            let mut list = self.pictures_of(short, current.structure, |mark| mark == Mark::ShortTerm);
            list.extend(self.pictures_of(&long, current.structure, |mark| matches!(mark, Mark::LongTerm(_))));
            list
        };
        let mut short: Vec<_> = indices.filter(|&index| self.frames[index].is_short_term()).collect();
        match kind {
            SliceKind::I => Default::default(),
            SliceKind::P => {
                short.sort_by_key(|&index| Reverse(current.frame_num_wrap(&self.frames[index])));
                [list_of(&short), Vec::new()]
            }
            SliceKind::B => {
                short.sort_by_key(|&index| self.frames[index].poc().abs_diff(poc));
                let (past, future): (Vec<_>, Vec<_>) =
                    short.iter().partition(|&&index| self.frames[index].poc() <= poc);
                let mut lists = [list_of(&[&past[..], &future].concat()), list_of(&[future, past].concat())];
                if lists[1].len() > 1 && lists[0] == lists[1] {
                    lists[1].swap(0, 1);
                }
                lists
            }
        }
    }

    /// The marked frames among `frames`, or their marked fields with parities alternating (8.2.4.2.5).
    fn pictures_of(&self, frames: &[usize], own: Structure, is_marked: fn(Mark) -> bool) -> Vec<Picture> {
        let marked = |structure| {
            frames
                .iter()
                .filter(move |&&index| is_marked(self.frames[index].mark_of(structure)))
                .map(move |&index| (index, structure))
        };
        if !own.is_field() {
            return marked(own).collect();
        }
        let (mut same, mut opposite) = (marked(own), marked(Structure::field(1 - own.parity())));
        frames.iter().flat_map(|_| [same.next(), opposite.next()]).flatten().collect()
    }

    /// 8.2.4.3.
    fn modify(&self, list: &mut Vec<Option<Picture>>, current: Current, modifications: &[ModificationOfPicNums]) {
        let (length, mut predicted) = (list.len(), current.pic_num());
        let max_pic_num = i64::from(current.max_frame_num) << usize::from(current.structure.is_field());
        let mut step = |difference: i64| {
            predicted = (predicted + difference).rem_euclid(max_pic_num);
            self.short_term(current, if predicted > current.pic_num() { predicted - max_pic_num } else { predicted })
        };
        for (index, modification) in modifications.iter().enumerate().take(length) {
            let picture = match *modification {
                ModificationOfPicNums::Subtract(minus1) => step(-1 - i64::from(minus1)),
                ModificationOfPicNums::Add(minus1) => step(1 + i64::from(minus1)),
                ModificationOfPicNums::LongTermRef(number) => self.long_term(current, number),
                ModificationOfPicNums::SubtractViewIdx(_) | ModificationOfPicNums::AddViewIdx(_) => None,
            };
            let later = list[index..].iter().position(|&entry| entry == picture && entry.is_some());
            list.remove(later.map_or(length - 1, |offset| index + offset));
            list.insert(index, picture);
        }
    }
}
