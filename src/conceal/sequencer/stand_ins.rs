//! Lost reference frames. Their order counts were lost with them, and B slices build their lists from those.

use super::timeline::Placed;
use crate::conceal::PictureId;
use crate::h264::parse::PictureHeader;
use crate::h264::references::{Dpb, Marking, StoredFrame};
use crate::h264::{Reference, Sequence, SliceKind, Structure};

/// The frame that has just arrived.
#[derive(Clone, Copy)]
pub struct Newcomer {
    pub poc: i32,
    pub kind: SliceKind,
    pub header: PictureHeader,
    /// The usual difference in order count between frames.
    pub step: i64,
}

/// Follows the pattern of anchors (I and P frames) and the B-frames between them.
#[derive(Clone, Default)]
pub struct StandIns {
    has_b_references: bool,
    /// The counts of the last two anchors, while no B-frame between them has been seen.
    unfilled: Option<(i64, i64)>,
    /// The count of the latest B-frame seen.
    last_b: i64,
}

pub fn store(dpb: &mut Dpb, id: PictureId, frame_num: u32, poc: i32, sequence: &Sequence) {
    let frame = StoredFrame::new(id, frame_num, reference_at(poc, sequence), Vec::new());
    dpb.mark(frame, Structure::Frame, &Marking::guessed(true), sequence);
}

fn reference_at(poc: i32, sequence: &Sequence) -> Reference {
    Reference { key: poc, poc: [poc, poc.wrapping_add(sequence.interlaced.into())] }
}

/// `count` counts on the grid of `step`, spread between two others.
fn spread(from: i64, to: i64, count: usize, step: i64) -> impl Iterator<Item = i64> {
    let slots = ((to - from) / step).max(count as i64 + 1);
    (1..=count as i64).rev().map(move |behind| to - step * (behind * slots / (count as i64 + 1)))
}

impl StandIns {
    /// The likely counts of the frames lost before a newcomer, in decoding order, as far as they fit in the buffer.
    pub fn order_counts(
        &mut self,
        dpb: &mut Dpb,
        newcomer: Newcomer,
        placed: &Placed,
        sequence: &Sequence,
    ) -> Vec<i32> {
        let (poc, step, lost) = (i64::from(newcomer.poc), newcomer.step, placed.lost_references as usize);
        self.has_b_references |= sequence.max_num_reorder_frames > Some(1);
        if placed.starts_period {
            (self.unfilled, self.last_b) = (None, i64::MIN);
        }
        if lost == 0 && !sequence.gaps_in_frame_num_allowed {
            self.correct_last_anchor(dpb, newcomer, sequence);
        }
        let lost = lost.min(2 * sequence.max_dpb_frames + 2);
        let last_anchor = dpb.frames().iter().map(|frame| i64::from(frame.poc())).max();
        let mut counts = match last_anchor {
            _ if lost == 0 => Vec::new(),
            Some(anchor) => self.after_anchor(anchor, dpb, newcomer, lost),
            None => [vec![0], self.after_anchor(0, dpb, newcomer, lost - 1)].concat(),
        };
        if newcomer.kind == SliceKind::B {
            self.has_b_references |= newcomer.header.is_reference;
            (self.unfilled, self.last_b) = (None, self.last_b.max(poc));
        } else {
            let before = counts.iter().copied().chain(last_anchor).max();
            self.unfilled = before.map(|before| (before, poc)).filter(|(before, _)| poc - before > 2 * step);
        }
        counts.drain(..counts.len().saturating_sub(sequence.max_num_ref_frames));
        counts.into_iter().map(|count| count as i32).collect()
    }

    fn after_anchor(&self, anchor: i64, dpb: &Dpb, newcomer: Newcomer, lost: usize) -> Vec<i64> {
        let (poc, step, is_b) = (i64::from(newcomer.poc), newcomer.step, newcomer.kind == SliceKind::B);
        let middle = |from: i64, to: i64| from + (to - from) / (2 * step) * step;
        if poc < anchor {
            // The newcomer has its anchors, so what is lost is a B-frame between them.
            let earlier = dpb.frames().iter().map(|frame| i64::from(frame.poc())).filter(|&other| other < poc).max();
            let centre = middle(earlier.unwrap_or(poc - step), anchor);
            return vec![if centre == poc { (poc + step).min(anchor - 1) } else { centre }; lost];
        }
        let own_anchors = match (is_b, newcomer.header.is_reference) {
            (false, _) => vec![],
            (true, true) => vec![poc + 2 * step],
            (true, false) if lost > 1 && self.has_b_references => vec![poc + 3 * step, poc + step],
            (true, false) => vec![poc + step],
        };
        let others = lost.saturating_sub(own_anchors.len());
        let b_reference =
            self.unfilled.filter(|_| others > 0 && self.has_b_references).map(|(from, to)| middle(from, to));
        let between = spread(anchor, poc, others - usize::from(b_reference.is_some()), step);
        b_reference.into_iter().chain(between).chain(own_anchors).take(lost).collect()
    }

    /// A B-frame must come before the last anchor, and an anchor after it. Where a guess breaks that, it moves.
    fn correct_last_anchor(&self, dpb: &mut Dpb, newcomer: Newcomer, sequence: &Sequence) {
        let Some(anchor) =
            dpb.frames_mut().iter_mut().max_by_key(|frame| frame.poc()).filter(|frame| frame.coded.is_empty())
        else {
            return;
        };
        let poc = i64::from(newcomer.poc);
        let corrected = match (newcomer.kind == SliceKind::B, i64::from(anchor.poc())) {
            (true, guess) if guess <= poc => poc + newcomer.step,
            (false, guess) if guess >= poc => {
                self.last_b.saturating_add(newcomer.step).clamp(poc - 8 * newcomer.step, poc - 1)
            }
            _ => return,
        };
        anchor.reference = Reference { key: anchor.reference.key, ..reference_at(corrected as i32, sequence) };
    }
}
