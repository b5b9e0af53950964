//! Puts frames in display order, stamps them, and finds the instants for which none came.

use std::sync::Arc;

use h264_reader::nal::sps::PicOrderCntType;

use super::Step;
use super::cadence::{Cadence, beats};
use super::timeline::MAX_LATENESS;
use crate::conceal::PictureId;
use crate::conceal::decoded::FrameInfo;
use crate::h264::Sequence;
use crate::transport::Nanos;

/// A longer hole is a discontinuity, and stays empty.
pub const MAX_MADE_UP_FRAMES: i64 = 1800;

/// In a stream with B-frames, a hole of up to this many frames is filled from both sides.
const MAX_INTERPOLATED_FRAMES: i64 = 4;

const MAX_DEPTH: usize = 16;

/// What fills an instant.
#[derive(Clone, Copy, Debug)]
pub enum Slot<T = PictureId> {
    Arrived(T),
    /// Nothing came for the instant this many frames after the last that did, and this much later in order.
    Lost {
        frames: i64,
        distance: i64,
        next: Option<(T, f32)>,
    },
}

#[derive(Clone)]
pub struct Showing<T = PictureId> {
    pub slot: Slot<T>,
    pub sequence: Arc<Sequence>,
    pub pts: Option<Nanos>,
    pub duration: Option<Nanos>,
}

#[derive(Clone, Copy)]
struct Waiting {
    id: PictureId,
    order: i64,
    pts: Option<Nanos>,
}

#[derive(Clone)]
struct Shown {
    frame: Waiting,
    sequence: Arc<Sequence>,
    /// Its timestamp was worked out, not received.
    is_derived: bool,
    /// How many frames have been made up since, and the timestamp of the last.
    made_up: i64,
    latest_pts: Option<Nanos>,
}

/// What lies between the last frame shown and the next.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Border {
    #[default]
    None,
    Idr,
    LostIdr,
}

#[derive(Clone, Default)]
pub struct Display {
    pub cadence: Cadence,
    sequence: Option<Arc<Sequence>>,
    waiting: Vec<Waiting>,
    shown: Option<Shown>,
    border: Border,
    depth: usize,
    /// The depth that the stream has proved to need.
    least_depth: usize,
    /// The last frame that had begun when a loss came to light.
    last_loss: Option<PictureId>,
    has_b_frames: bool,
    has_non_references: bool,
    /// The first and the latest timestamp of anything that belongs to a frame.
    traces: Option<(Nanos, Nanos)>,
    /// By how much a frame has been seen to precede one that came before it.
    lag: Nanos,
    /// The timestamp of the last frame made up.
    filled_until: Option<Nanos>,
}

impl Display {
    pub fn depth(&self) -> usize {
        self.depth.max(self.least_depth)
    }

    pub fn has_seen_time(&self) -> bool {
        self.traces.is_some() || self.sequence.is_some()
    }

    /// The frames that may yet be shown, or be repeated.
    pub fn held(&self) -> impl Iterator<Item = PictureId> {
        self.waiting.iter().chain(self.shown.as_ref().map(|shown| &shown.frame)).map(|frame| frame.id)
    }

    pub fn follow(&mut self, sequence: &Arc<Sequence>, has_time: bool) {
        self.cadence.coded_duration = sequence.frame_duration();
        // Baseline has no B-frames, and calls would suffer from the delay of assuming the worst.
        let assumed = if sequence.is_baseline && has_time { 0 } else { sequence.max_dpb_frames };
        self.depth = sequence.max_num_reorder_frames.unwrap_or(assumed);
    }

    pub fn note_loss(&mut self, after: PictureId) {
        self.last_loss = Some(after);
    }

    pub fn note_kind(&mut self, is_b: bool, is_reference: bool) {
        self.has_b_frames |= is_b;
        self.has_non_references |= !is_reference;
    }

    /// Output begins no earlier than the parameter sets, so `restart` is set until they have come.
    pub fn note_trace(&mut self, pts: Nanos, restart: bool) {
        self.traces = match self.traces {
            _ if restart && self.sequence.is_none() => None,
            Some((first, latest)) if (0..MAX_LATENESS).contains(&(latest - pts)) => {
                self.lag = self.lag.max(latest - pts);
                Some((first, latest))
            }
            traces => Some((traces.map_or(pts, |(first, _)| first), pts)),
        };
    }

    pub fn begin_period(&mut self, lost_idr: bool, steps: &mut Vec<Step>) {
        self.show_down_to(0, steps);
        self.border = if lost_idr { Border::LostIdr } else { Border::Idr };
    }

    pub fn add(&mut self, info: &FrameInfo, steps: &mut Vec<Step>) {
        if self.sequence.replace(info.sequence.clone()).is_none() && !info.is_idr {
            self.fill_start(info, steps);
        }
        if let Some(shown) = &self.shown {
            let is_overtaken = self.border == Border::None && info.order < shown.frame.order;
            if is_overtaken && !self.is_suspect(shown.frame.id) {
                self.least_depth = (self.depth() + 1).min(MAX_DEPTH);
            }
            let is_past = |limit: Option<Nanos>| {
                info.pts.zip(limit).is_some_and(|(pts, limit)| (0..MAX_LATENESS).contains(&(limit - pts)))
            };
            if is_past(self.filled_until) || (is_overtaken && is_past(shown.latest_pts)) {
                return;
            }
        }
        self.waiting.push(Waiting { id: info.id, order: info.order, pts: info.pts });
        self.show_down_to(self.depth(), steps);
    }

    /// The last instant that is certainly over, if nothing stamped before `time` will arrive.
    pub fn horizon(&self, time: Nanos) -> Nanos {
        time.saturating_sub(self.lag + self.cadence.duration().unwrap_or(0) / 2)
    }

    pub fn advance_to(&mut self, horizon: Nanos, steps: &mut Vec<Step>) {
        let (Some(duration), Some(latest)) =
            (self.cadence.duration(), self.shown.as_ref().and_then(|shown| shown.latest_pts))
        else {
            return;
        };
        let latest = self.waiting.iter().filter_map(|frame| frame.pts).fold(latest, Nanos::max);
        let made_up = self.shown.as_ref().map_or(0, |shown| shown.made_up);
        // A short hole waits for the frame after it, so that it is filled as it would be from a file.
        let patience = if self.has_b_frames && made_up == 0 { MAX_INTERPOLATED_FRAMES } else { 0 };
        if (horizon - latest) / duration > patience {
            self.show_down_to(0, steps);
            self.fill_until(horizon, steps);
        }
    }

    pub fn drain(&mut self, steps: &mut Vec<Step>) {
        self.show_down_to(0, steps);
        if let (Some((_, latest)), Some(duration)) = (self.traces.take(), self.cadence.steady_duration()) {
            self.fill_until(latest + duration / 2, steps);
        }
        // Whatever follows is a new stretch of time.
        self.filled_until = None;
        if let Some(shown) = &mut self.shown {
            (shown.frame.pts, shown.latest_pts) = (None, None);
        }
    }

    /// Something was lost after this frame began.
    fn is_suspect(&self, since: PictureId) -> bool {
        self.last_loss.is_some_and(|loss| loss >= since)
    }

    /// Grey frames for the time from the first trace of the stream to its first picture.
    fn fill_start(&mut self, info: &FrameInfo, steps: &mut Vec<Step>) {
        let (Some((first, _)), Some(pts), Some(duration), Some(_)) =
            (self.traces, info.pts, self.cadence.duration(), self.last_loss)
        else {
            return;
        };
        if (1..=MAX_MADE_UP_FRAMES).contains(&beats(pts - first, duration)) {
            let frame = Waiting { id: PictureId(0), order: info.order, pts: Some(first - duration) };
            self.shown = Some(Shown {
                frame,
                sequence: info.sequence.clone(),
                is_derived: false,
                made_up: 0,
                latest_pts: frame.pts,
            });
            self.border = Border::LostIdr;
            self.fill_until(first, steps);
        }
    }

    fn fill_until(&mut self, end: Nanos, steps: &mut Vec<Step>) {
        let (Some(duration), Some(latest)) =
            (self.cadence.duration(), self.shown.as_ref().and_then(|shown| shown.latest_pts))
        else {
            return;
        };
        if let frames @ 1..=MAX_MADE_UP_FRAMES = (end - latest) / duration {
            (1..=frames).for_each(|frame| self.show_lost(Some(latest + frame * duration), None, steps));
        }
    }

    fn show_lost(&mut self, pts: Option<Nanos>, next: Option<(PictureId, f32)>, steps: &mut Vec<Step>) {
        let Some(shown) = &mut self.shown else { return };
        (shown.made_up, shown.latest_pts, self.filled_until) = (shown.made_up + 1, pts, pts);
        let slot = Slot::Lost { frames: shown.made_up, distance: shown.made_up * self.cadence.step(), next };
        steps.push(Step::Show(Showing {
            slot,
            sequence: shown.sequence.clone(),
            pts,
            duration: self.cadence.duration(),
        }));
    }

    fn show_down_to(&mut self, depth: usize, steps: &mut Vec<Step>) {
        while self.waiting.len() > depth {
            self.waiting.sort_by_key(|frame| frame.order);
            // Some containers stamp frames in decoding order.
            let earliest = (0..self.waiting.len())
                .filter(|&index| self.waiting[index].pts.is_some())
                .min_by_key(|&index| self.waiting[index].pts);
            if let (Some(earliest), Some(own)) = (earliest, self.waiting[0].pts) {
                self.waiting[0].pts = self.waiting[earliest].pts.replace(own);
            }
            let frame = self.waiting.remove(0);
            self.show(frame, steps);
        }
    }

    fn show(&mut self, mut frame: Waiting, steps: &mut Vec<Step>) {
        let Some(sequence) = self.sequence.clone() else { return };
        let (step, duration) = (self.cadence.step(), self.cadence.duration());
        if frame.pts.is_none() {
            let stamped = self.waiting.iter().find_map(|later| Some((later.pts?, later.order)));
            frame.pts = stamped
                .zip(duration)
                .map(|((pts, order), duration)| pts - beats(order - frame.order, step).min(64) * duration);
        }
        let is_derived = frame.pts.is_none();
        if let Some(shown) = self.shown.clone() {
            let lost = self.frames_lost(&shown, &frame, &sequence);
            self.learn(&shown, &frame);
            let is_out_of_order =
                |pts: Nanos| shown.latest_pts.is_some_and(|latest| (0..MAX_LATENESS).contains(&(latest - pts)));
            frame.pts = match frame.pts {
                Some(pts) if is_out_of_order(pts) => shown.latest_pts.map(|latest| latest + 1),
                None => shown.latest_pts.zip(duration).map(|(latest, duration)| latest + (lost + 1) * duration),
                pts => pts,
            };
            for index in 1..=lost {
                let pts = shown.latest_pts.zip(frame.pts).map(|(from, to)| from + (to - from) / (lost + 1) * index);
                let is_short = self.has_b_frames && shown.made_up + lost <= MAX_INTERPOLATED_FRAMES;
                self.show_lost(pts, is_short.then_some((frame.id, index as f32 / (lost + 1) as f32)), steps);
            }
        }
        let slot = Slot::Arrived(frame.id);
        steps.push(Step::Show(Showing {
            slot,
            sequence: sequence.clone(),
            pts: frame.pts,
            duration: self.cadence.duration(),
        }));
        self.shown = Some(Shown { frame, sequence, is_derived, made_up: 0, latest_pts: frame.pts });
        self.border = Border::None;
    }

    fn learn(&mut self, shown: &Shown, frame: &Waiting) {
        let step = (self.border == Border::None).then_some(frame.order - shown.frame.order);
        let interval = frame.pts.zip(shown.frame.pts).filter(|_| !shown.is_derived).map(|(to, from)| to - from);
        if !self.is_suspect(shown.frame.id.min(frame.id)) || step.is_some_and(|step| step <= self.cadence.step()) {
            self.cadence.learn(step, interval);
        } else if let (Some(step), Some(interval), None) = (step, interval, self.cadence.duration()) {
            self.cadence.learn(None, Some(interval / beats(step, self.cadence.step()).max(1)));
        }
    }

    /// How many frames were sent between the last shown and this one, beyond those made up already.
    ///
    /// Order counts and the clock each have holes that are no loss, so one must bear out the other, or the transport.
    fn frames_lost(&self, shown: &Shown, frame: &Waiting, sequence: &Sequence) -> i64 {
        let is_suspect = self.is_suspect(shown.frame.id.min(frame.id));
        let by_order = (frame.order - shown.frame.order) / self.cadence.step() - 1 - shown.made_up;
        let interval = frame.pts.zip(shown.latest_pts).map(|(to, from)| to - from);
        let by_clock =
            |duration: Option<Nanos>| interval.zip(duration).map(|(interval, duration)| beats(interval, duration) - 1);
        let counts_every_frame = sequence.pic_order_cnt != PicOrderCntType::TypeTwo && !shown.is_derived;
        let lost = match (self.border, by_clock(self.cadence.steady_duration())) {
            (Border::None, _) if !is_suspect && !self.has_non_references && self.depth() == 0 => 0,
            (Border::None, _) if by_order + shown.made_up <= 0 && (counts_every_frame || !is_suspect) => 0,
            (Border::Idr, _) if !is_suspect && !self.cadence.is_learnt() => 0,
            (_, Some(by_clock)) => by_clock,
            (Border::Idr, None) => 0,
            (Border::LostIdr, None) => by_clock(self.cadence.duration()).unwrap_or(1),
            (Border::None, None) if is_suspect => {
                by_order.min(by_clock(self.cadence.duration().map(|duration| duration / 4 + 1)).unwrap_or(64))
            }
            (Border::None, None) => 0,
        };
        if lost <= MAX_MADE_UP_FRAMES { lost.max(0) } else { 0 }
    }
}
