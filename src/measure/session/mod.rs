//! One run of a probe. Frames go in as they come, in any interleaving, and the same records come out.

#[cfg(test)]
mod tests;

use std::cmp::Ordering;
use std::collections::VecDeque;
use std::sync::Arc;

use super::clock::Stamper;
use super::damage::Damage;
use super::forecaster::Forecaster;
use super::loss_free::{Feed, LossFree, Slot};
use super::note::Note;
use super::originals::{Original, Originals, Supply};
use super::pairing::{Arrival, Identity, Pairing, Step, Timeline};
use super::picture::{self, Picture};
use super::scorer::{Row, Scorer, SentFrame, SizeMismatch};
use super::worst::Exhibit;
use crate::conceal::{Decoded, Output};
use crate::predict;
use crate::report::{FrameRecord, Observed, Summary, WindowRecord};
use crate::transport::Nanos;

/// How many frames of the reference count as missing after the video has ended: two minutes at 30 a second. A
/// reference may have no end.
const MAX_TRAILING_FRAMES: u64 = 3600;

/// One of a probe's two inputs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Video,
    Reference,
}

/// A frame as it comes in.
pub struct Input {
    pub picture: Arc<dyn Picture>,
    pub running_time: Option<Nanos>,
    pub duration: Option<Nanos>,
    /// What `h264concealdec` showed in it.
    pub output: Option<Output>,
    pub is_live: bool,
}

pub struct Settings {
    pub worst_frames: usize,
    /// Its SSIM is that of the measurements too.
    pub predict: predict::Settings,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Urgency {
    MoreToCome,
    NoMoreToCome,
    /// The next frame has been waited for long enough.
    Overdue,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Video {
    Flowing,
    /// What was due before this time, and did not come, is missing.
    Ended(Nanos),
    /// Nothing more comes, and what was on its way is not missing.
    Stopped,
}

/// Where the list of the frames that are due comes from. It is chosen at the first frame.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Basis {
    SentStream,
    /// With no reference either, the frames that come are all that are due.
    Reference,
}

pub struct Session {
    /// The frames in a window last this long; 0 for no windows.
    pub window: u64,
    video: Video,
    stamper: Stamper,
    arrivals: VecDeque<Arrival>,
    /// Of the last picture, where a hash is all that identifies one.
    last_hash: Option<u64>,
    basis: Option<Basis>,
    sent: LossFree,
    pairing: Pairing,
    originals: Originals,
    scorer: Scorer,
    windows: Vec<WindowRecord>,
    /// Frames that came and were none of those due.
    surplus: u64,
    trailing: u64,
    gave_up_on_video: bool,
    /// The next sent frame waits for its original.
    needs_original: bool,
}

impl Session {
    pub fn new(settings: Settings, feed: Box<dyn Feed>) -> Self {
        Self {
            window: 0,
            video: Video::Flowing,
            stamper: Stamper::default(),
            arrivals: VecDeque::new(),
            originals: Originals::default(),
            scorer: Scorer::new(settings.predict.ssim, settings.worst_frames),
            last_hash: None,
            basis: None,
            sent: LossFree::new(feed, Forecaster::new(settings.predict)),
            pairing: Pairing::default(),
            windows: Vec::new(),
            surplus: 0,
            trailing: 0,
            gave_up_on_video: false,
            needs_original: false,
        }
    }

    pub fn set_reference(&mut self, supply: Supply) {
        self.originals.supply = supply;
    }

    pub fn push(&mut self, side: Side, Input { picture, running_time, duration, output, is_live }: Input) {
        match side {
            Side::Video => {
                let stamp = self.stamper.stamp(running_time, duration);
                self.sent.forecaster.settings.live = is_live;
                let identity = self.identify(&*picture, output.as_ref());
                let damage = output.map(|output| Damage::new(&output, self.sent.feed.method().unwrap_or_default()));
                self.arrivals.push_back(Arrival { stamp, identity, picture, damage });
            }
            Side::Reference => {
                let stamp = self.originals.stamper.stamp(running_time, duration);
                self.originals.queue.push_back(Original { stamp, picture });
                self.originals.supply = Supply::Flowing;
            }
        }
    }

    fn identify(&mut self, picture: &dyn Picture, output: Option<&Output>) -> Option<Identity> {
        match output {
            _ if self.basis() == Basis::Reference => None,
            Some(output) => output.source.as_deref().map(Decoded::slices).map(Iterator::collect).map(Identity::Slices),
            None => {
                let hash = picture::hash(picture);
                (self.last_hash.replace(hash) != Some(hash)).then_some(Identity::Picture(hash))
            }
        }
    }

    fn basis(&mut self) -> Basis {
        if self.sent.is_broken_off() {
            self.sent.restart();
            self.pairing.restart();
        }
        if self.basis.is_none() || self.sent.is_unsupported() {
            self.basis = Some(if self.sent.has_video() { Basis::SentStream } else { Basis::Reference });
        }
        self.basis.unwrap_or(Basis::Reference)
    }

    /// How many frames of one side wait to be scored.
    pub fn held(&self, side: Side) -> usize {
        match side {
            Side::Video => self.arrivals.len(),
            Side::Reference => self.originals.queue.len(),
        }
    }

    /// Whether only more of the reference will let the scoring go on.
    pub fn awaits_reference(&self) -> bool {
        let is_wanted = match self.video {
            _ if self.basis == Some(Basis::SentStream) => self.needs_original,
            Video::Ended(_) if self.arrivals.is_empty() => self.trailing < MAX_TRAILING_FRAMES,
            _ => !self.arrivals.is_empty(),
        };
        is_wanted && self.originals.supply == Supply::Flowing
    }

    /// Makes room for the reference by taking its oldest frame to be missing from the video.
    pub fn give_up_on_video(&mut self) -> Result<(), SizeMismatch> {
        if self.basis() == Basis::Reference {
            self.gave_up_on_video = true;
            return self.miss_original();
        }
        let held = self.originals.queue.len();
        while self.originals.queue.len() == held && self.step_by_sent_stream(Urgency::Overdue)? {}
        if self.originals.queue.len() == held {
            self.originals.queue.pop_front();
        }
        Ok(())
    }

    /// Drops what one side holds. The totals go on.
    pub fn flush(&mut self, side: Side) {
        match side {
            Side::Video => {
                self.arrivals.clear();
                self.sent.restart();
                self.pairing.restart();
                (self.basis, self.last_hash) = (None, None);
                (self.video, self.stamper, self.trailing) = (Video::Flowing, Stamper::default(), 0);
            }
            Side::Reference => self.originals.flush(),
        }
    }

    /// The video has ended, with its segment at running time `until` if that is known.
    pub fn end_video(&mut self, until: Option<Nanos>) {
        self.video = Video::Ended(until.unwrap_or(Nanos::MAX));
    }

    /// Scores what can be scored with nothing more to come.
    pub fn finish(&mut self) -> Result<(), SizeMismatch> {
        if self.originals.supply == Supply::Flowing {
            self.originals.supply = Supply::Ended;
        }
        if self.video == Video::Flowing {
            self.video = Video::Stopped;
        }
        let result = self.advance();
        self.sent.forecaster.finish();
        self.sent.feed.skip();
        self.originals.queue.clear();
        self.close_window(0);
        result
    }

    /// Scores every frame whose fate is settled.
    pub fn advance(&mut self) -> Result<(), SizeMismatch> {
        let urgency = if self.video == Video::Flowing { Urgency::MoreToCome } else { Urgency::NoMoreToCome };
        if urgency == Urgency::NoMoreToCome {
            self.sent.drain();
        }
        while !self.arrivals.is_empty() || matches!(self.video, Video::Ended(_)) {
            let basis = self.basis();
            let has_stepped = match basis {
                Basis::SentStream => self.step_by_sent_stream(urgency)?,
                Basis::Reference => self.step_by_reference()?,
            };
            if !has_stepped && !self.sent.is_broken_off() && self.basis() == basis {
                break;
            }
        }
        if self.basis == Some(Basis::Reference) {
            self.sent.feed.skip();
        }
        Ok(())
    }

    fn step_by_sent_stream(&mut self, urgency: Urgency) -> Result<bool, SizeMismatch> {
        self.needs_original = false;
        if let Some(due) = self.sent.due(0).filter(|due| due.stamp.time >= 0 && self.originals.supply != Supply::Absent)
        {
            self.needs_original = !self.originals.settle(due.stamp, &*due.frame);
            if self.needs_original {
                return Ok(false);
            }
        }
        let step = if !self.arrivals.is_empty() {
            self.pairing.step(&mut self.sent, self.arrivals.make_contiguous(), urgency == Urgency::MoreToCome)
        } else {
            (urgency == Urgency::Overdue || self.sent.reaches_end()).then_some(Step::Missing)
        };
        let arrival = match step {
            None => return Ok(false),
            Some(Step::Surplus) => {
                self.pass_surplus();
                return Ok(true);
            }
            Some(Step::Missing) => None,
            Some(Step::Pair) => self.arrivals.pop_front(),
        };
        self.sent.pop().map_or(Ok(false), |slot| self.score_sent(slot, arrival).map(|()| true))
    }

    fn score_sent(&mut self, Slot { due, output, fate }: Slot, arrival: Option<Arrival>) -> Result<(), SizeMismatch> {
        // A decoder may drop what lies outside the segment, and what cannot be decoded even with no loss.
        let until = if let Video::Ended(until) = self.video { until } else { Nanos::MAX };
        let is_in_segment = due.stamp.time + due.stamp.duration / 2 > 0 && due.stamp.time < until;
        if arrival.is_none() && !(is_in_segment && output.decodable) {
            self.sent.forecaster.show(None, Some(&output), None);
            return Ok(());
        }
        let damage = arrival.as_ref().and_then(|arrival| arrival.damage.as_ref());
        if fate.needs_repair() && damage.is_some_and(|damage| damage.decodable) && self.pairing.is_certain {
            self.sent.note_repair();
        }
        let is_sound = output.decodable || !self.sent.feed.notes().contains(&Note::Overrun);
        let keyframe = output.source.as_ref().is_some_and(|source| predict::is_keyframe(source));
        let sent = SentFrame { loss_free: is_sound.then_some(due.frame), keyframe, packets: fate.packets };
        let original = self.originals.take(due.stamp).map(|original| original.picture);
        self.score(&Row { stamp: due.stamp, arrival, original, sent: Some(sent) }, Some(&output))
    }

    /// Takes a step with the reference, if there is one, for the list of what was sent.
    fn step_by_reference(&mut self) -> Result<bool, SizeMismatch> {
        let Some(arrival) = self.arrivals.front() else {
            let is_trailing = matches!(self.video, Video::Ended(_))
                && !self.originals.queue.is_empty()
                && self.trailing < MAX_TRAILING_FRAMES;
            if is_trailing {
                self.trailing += 1;
                self.miss_original()?;
            }
            return Ok(is_trailing);
        };
        let stamp = arrival.stamp;
        match self.originals.relate(stamp, &*arrival.picture) {
            None if self.originals.supply == Supply::Flowing => return Ok(false),
            Some(Ordering::Greater) => self.miss_original()?,
            Some(Ordering::Less) => self.pass_surplus(),
            Some(Ordering::Equal) | None => {
                let (arrival, original) = (self.arrivals.pop_front(), self.originals.take(stamp));
                let stamp = original.as_ref().map_or(stamp, |original| original.stamp);
                let original = original.map(|original| original.picture);
                self.score(&Row { stamp, arrival, original, sent: None }, None)?;
            }
        }
        Ok(true)
    }

    fn miss_original(&mut self) -> Result<(), SizeMismatch> {
        let Some(Original { stamp, picture }) = self.originals.queue.pop_front() else { return Ok(()) };
        self.score(&Row { stamp, arrival: None, original: Some(picture), sent: None }, None)
    }

    fn pass_surplus(&mut self) {
        self.surplus += 1;
        self.arrivals.pop_front().inspect(|arrival| self.scorer.show(arrival));
    }

    fn score(&mut self, row: &Row, loss_free: Option<&Output>) -> Result<(), SizeMismatch> {
        let record = self.scorer.score(row)?;
        let half_a_frame = record.duration / 2;
        self.sent.forecaster.show(Some(record), loss_free, row.original.as_deref());
        self.close_window(self.window.saturating_sub(half_a_frame));
        Ok(())
    }

    fn close_window(&mut self, duration: u64) {
        let window = self.scorer.close_window(duration).filter(|_| self.window > 0);
        self.windows.extend(window);
    }

    /// The records made since the last call.
    pub fn take_records(&mut self) -> (Vec<FrameRecord>, Vec<WindowRecord>) {
        (self.sent.forecaster.take_records(), std::mem::take(&mut self.windows))
    }

    pub fn worst(&self) -> &[Exhibit] {
        self.scorer.worst()
    }

    pub fn has_reference(&self) -> bool {
        self.originals.supply != Supply::Absent
    }

    fn notes(&self, summary: &Summary) -> Vec<String> {
        let scored = summary.observed.end_to_end.and_then(|mean| mean.frames).unwrap_or(0);
        let is_timed = !self.stamper.counted && !self.originals.stamper.counted;
        let notes = [
            (self.has_reference() && scored < summary.frames).then_some(Note::NoOriginal(summary.frames - scored)),
            (self.surplus > 0).then_some(Note::Surplus(self.surplus)),
            self.originals.suspected_shift.map(Note::Shifted),
            (self.has_reference() && self.basis == Some(Basis::Reference) && !is_timed).then_some(Note::Counted),
            (self.trailing == MAX_TRAILING_FRAMES).then_some(Note::EndlessReference(MAX_TRAILING_FRAMES)),
            self.gave_up_on_video.then_some(Note::GaveUpOnVideo),
            self.scorer.is_scaled().then_some(Note::Scaled),
            (summary.observed.channel.is_some() && summary.frames > summary.missing_frames && !self.pairing.recognised)
                .then_some(Note::Unrecognised),
            (summary.frames > 0 && summary.observed == Observed::default()).then_some(Note::NothingToMeasure),
            self.sent.forecaster.note.clone(),
        ];
        notes.iter().flatten().chain(&self.sent.notes).chain(self.sent.feed.notes()).map(Note::to_string).collect()
    }

    /// The summary but for its forecast and its notes, which take longer.
    pub fn figures(&self) -> Summary {
        Summary { packets: self.sent.feed.packets(), ..self.scorer.summary() }
    }

    pub fn summary(&self) -> Summary {
        let mut summary = Summary { forecast: self.sent.forecaster.forecast(), ..self.figures() };
        summary.setup.concealment = self.sent.feed.method().map(|method| method.name().into());
        summary.setup.mean_loss = self.sent.forecaster.model.map(|model| model.mean_loss());
        summary.notes.extend(self.notes(&summary));
        summary
    }
}
