//! One run of a probe. Frames go in as they come, in any interleaving, and the same records come out.

use std::cmp::Ordering;
use std::collections::VecDeque;
use std::sync::Arc;

use super::clock::Stamper;
use super::note::Note;
use super::originals::{Original, Originals, Supply};
use super::pairing::Arrival;
use super::picture::Picture;
use super::scorer::{Row, Scorer, SizeMismatch};
use super::worst::Exhibit;
use crate::metrics::SsimVariant;
use crate::report::{FrameRecord, Summary, WindowRecord};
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
}

pub struct Settings {
    pub ssim: SsimVariant,
    pub worst_frames: usize,
    pub predict: crate::predict::Settings,
}

pub enum Report {
    Frame(Box<FrameRecord>),
    Window(Box<WindowRecord>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Video {
    Flowing,
    /// What was due before this time, and did not come, is missing.
    Ended(Nanos),
    /// Nothing more comes, and what was on its way is not missing.
    Stopped,
}

pub struct Session {
    /// The frames in a window last this long; 0 for no windows.
    pub window: u64,
    video: Video,
    stamper: Stamper,
    arrivals: VecDeque<Arrival>,
    originals: Originals,
    scorer: Scorer,
    reports: Vec<Report>,
    /// Frames that came and were none of those due.
    surplus: u64,
    trailing: u64,
    gave_up_on_video: bool,
}

impl Session {
    pub fn new(settings: Settings) -> Self {
        Self {
            window: 0,
            video: Video::Flowing,
            stamper: Stamper::default(),
            arrivals: VecDeque::new(),
            originals: Originals::default(),
            scorer: Scorer::new(settings.ssim, settings.worst_frames),
            reports: Vec::new(),
            surplus: 0,
            trailing: 0,
            gave_up_on_video: false,
        }
    }

    pub fn set_reference(&mut self, supply: Supply) {
        self.originals.supply = supply;
    }

    pub fn push(&mut self, side: Side, Input { picture, running_time, duration }: Input) {
        match side {
            Side::Video => {
                let stamp = self.stamper.stamp(running_time, duration);
                self.arrivals.push_back(Arrival { stamp, identity: None, picture });
            }
            Side::Reference => {
                let stamp = self.originals.stamper.stamp(running_time, duration);
                self.originals.queue.push_back(Original { stamp, picture });
                self.originals.supply = Supply::Flowing;
            }
        }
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
            Video::Ended(_) if self.arrivals.is_empty() => self.trailing < MAX_TRAILING_FRAMES,
            _ => !self.arrivals.is_empty(),
        };
        is_wanted && self.originals.supply == Supply::Flowing
    }

    /// Makes room for the reference by taking its oldest frame to be missing from the video.
    pub fn give_up_on_video(&mut self) -> Result<(), SizeMismatch> {
        self.gave_up_on_video = true;
        self.miss_original()
    }

    /// Drops what one side holds. The totals go on.
    pub fn flush(&mut self, side: Side) {
        match side {
            Side::Video => {
                self.arrivals.clear();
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
        self.originals.queue.clear();
        self.close_window(0);
        result
    }

    /// Scores every frame whose fate is settled.
    pub fn advance(&mut self) -> Result<(), SizeMismatch> {
        while self.step_by_reference()? {}
        Ok(())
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
                self.score(&Row { stamp, arrival, original: original.map(|original| original.picture), sent: None })?;
            }
        }
        Ok(true)
    }

    fn miss_original(&mut self) -> Result<(), SizeMismatch> {
        let Some(Original { stamp, picture }) = self.originals.queue.pop_front() else { return Ok(()) };
        self.score(&Row { stamp, arrival: None, original: Some(picture), sent: None })
    }

    fn pass_surplus(&mut self) {
        self.surplus += 1;
        self.arrivals.pop_front().inspect(|arrival| self.scorer.show(arrival));
    }

    fn score(&mut self, row: &Row) -> Result<(), SizeMismatch> {
        let record = self.scorer.score(row)?;
        let half_a_frame = record.duration / 2;
        self.reports.push(Report::Frame(record.into()));
        self.close_window(self.window.saturating_sub(half_a_frame));
        Ok(())
    }

    fn close_window(&mut self, duration: u64) {
        let window = self.scorer.close_window(duration).filter(|_| self.window > 0);
        self.reports.extend(window.map(|window| Report::Window(window.into())));
    }

    /// The records made since the last call.
    pub fn take_reports(&mut self) -> Vec<Report> {
        std::mem::take(&mut self.reports)
    }

    pub fn worst(&self) -> &[Exhibit] {
        self.scorer.worst()
    }

    pub fn has_reference(&self) -> bool {
        self.originals.supply != Supply::Absent
    }

    fn notes(&self, summary: &Summary) -> Vec<String> {
        let scored = summary.observed.end_to_end.and_then(|mean| mean.frames).unwrap_or(0);
        let notes = [
            (self.has_reference() && scored < summary.frames).then_some(Note::NoOriginal(summary.frames - scored)),
            (self.surplus > 0).then_some(Note::Surplus(self.surplus)),
            self.originals.suspected_shift.map(Note::Shifted),
            (self.has_reference() && (self.stamper.counted || self.originals.stamper.counted)).then_some(Note::Counted),
            (self.trailing == MAX_TRAILING_FRAMES).then_some(Note::EndlessReference(MAX_TRAILING_FRAMES)),
            self.gave_up_on_video.then_some(Note::GaveUpOnVideo),
            self.scorer.is_scaled().then_some(Note::Scaled),
        ];
        notes.iter().flatten().map(Note::to_string).collect()
    }

    pub fn summary(&self) -> Summary {
        let mut summary = self.scorer.summary();
        summary.notes.extend(self.notes(&summary));
        summary
    }
}
