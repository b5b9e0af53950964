//! The times of frames, and how those of one stream map to those of another.

use std::cmp::Ordering;

use super::picture::{self, Picture};
use crate::transport::Nanos;

pub const SECOND: Nanos = 1_000_000_000;
/// Times this close are one time, rounded to milliseconds or to 90 kHz on the way.
const ROUNDING: Nanos = 2_000_000;
/// How far a demuxer or a jitter buffer may have moved a stream's times.
pub const MAX_SHIFT: Nanos = SECOND / 2;
/// Far from overflow, whatever a stream claims.
const MAX_TIME: Nanos = Nanos::MAX / 8;

/// When a frame is due, and for how long.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    pub time: Nanos,
    pub duration: Nanos,
}

impl Stamp {
    /// Whether a whole number of frames lies between the two.
    pub fn is_in_step_with(self, other: Self) -> bool {
        let step = self.duration.min(other.duration);
        let rest = (self.time - other.time).rem_euclid(step);
        rest.min(step - rest) <= ROUNDING
    }
}

/// Gives every frame of a stream a time and a duration, whatever it came with.
#[derive(Default)]
pub struct Stamper {
    last: Option<Stamp>,
    last_given: Option<Nanos>,
    /// Added to the given times, so that they carry on where they jumped back.
    shift: Nanos,
    /// Some frame came with no time of its own.
    pub counted: bool,
}

impl Stamper {
    const USUAL_DURATION: Nanos = SECOND / 30;

    pub fn stamp(&mut self, time: Option<Nanos>, duration: Option<Nanos>) -> Stamp {
        let next = self.last.map_or(0, |last| last.time + last.duration);
        let given = time.map(|time| time.clamp(-MAX_TIME, MAX_TIME)).filter(|&time| Some(time) != self.last_given);
        let interval = given.zip(self.last_given).map(|(given, last)| given - last);
        if let Some(given) = given.filter(|_| interval.is_some_and(|interval| interval < -SECOND)) {
            self.shift = next - given;
        }
        let duration = (duration.filter(|&duration| duration > 0).map(|duration| duration.min(3600 * SECOND)))
            .or(interval.filter(|interval| (1..=SECOND).contains(interval)))
            .unwrap_or(self.last.map_or(Self::USUAL_DURATION, |last| last.duration));
        self.counted |= given.is_none();
        self.last_given = given.or(self.last_given);
        let time = given.map_or(next, |given| given + self.shift).clamp(-MAX_TIME, MAX_TIME);
        *self.last.insert(Stamp { time, duration })
    }
}

/// Maps the times at which frames arrive to the times at which they were due.
#[derive(Clone, Copy, Debug)]
pub struct Clock {
    pub offset: Nanos,
    /// How many more frames must come just when they are expected before the clock is steady.
    probation: u8,
}

impl Clock {
    /// Enough that jitter does not pass by chance.
    const PROBATION: u8 = 5;

    /// Takes times as they are, though nothing has shown that they are exact.
    pub const UNPROVEN: Self = Self { offset: 0, probation: Self::PROBATION };

    /// The clock by which `arrival` is the frame that was `due`.
    pub fn between(arrival: Stamp, due: Stamp) -> Self {
        let clock = Self { offset: arrival.time - due.time, probation: 0 };
        Self { probation: if clock.is_shifted() { Self::PROBATION } else { 0 }, ..clock }
    }

    /// The frame of `candidates` that `picture` is most like, the earliest of equals, and its distance.
    pub fn closest<'a>(
        picture: &dyn Picture,
        candidates: impl Iterator<Item = (Stamp, &'a dyn Picture)>,
    ) -> Option<(Stamp, f64)> {
        candidates.map(|(stamp, other)| (stamp, picture::distance(picture, other))).min_by(|a, b| a.1.total_cmp(&b.1))
    }

    /// `arrival` in the time of the frames that are due.
    pub fn map(self, arrival: Stamp) -> Stamp {
        Stamp { time: arrival.time - self.offset, ..arrival }
    }

    /// Whether `arrival` is for a frame before `due`, for that frame, or for a later one.
    pub fn relate(self, arrival: Stamp, due: Stamp) -> Ordering {
        let (lateness, half) = (self.map(arrival).time - due.time, arrival.duration.min(due.duration) / 2);
        if lateness.abs() <= half { Ordering::Equal } else { lateness.cmp(&0) }
    }

    pub fn is_steady(self) -> bool {
        self.probation == 0
    }

    pub fn is_shifted(self) -> bool {
        self.offset.abs() > ROUNDING
    }

    /// Takes note of a pair that is known to be right.
    pub fn lock(&mut self, arrival: Stamp, due: Stamp) {
        let lateness = self.map(arrival).time - due.time;
        self.offset += lateness;
        self.probation = if lateness.abs() <= ROUNDING { self.probation.saturating_sub(1) } else { Self::PROBATION };
    }

    /// Takes note of a pair made by time. Going half way keeps up with drift and smooths jitter.
    pub fn follow(&mut self, arrival: Stamp, due: Stamp) {
        let before = self.offset;
        self.lock(arrival, due);
        self.offset = before.midpoint(self.offset);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MS: Nanos = 1_000_000;

    fn times(given: &[Option<Nanos>]) -> Vec<Nanos> {
        let mut stamper = Stamper::default();
        given.iter().map(|time| stamper.stamp(time.map(|ms| ms * MS), Some(40 * MS)).time / MS).collect()
    }

    #[test]
    fn frames_with_no_time_of_their_own_are_counted() {
        assert_eq!(times(&[None, None, Some(200), None, Some(200), Some(400)]), [0, 40, 200, 240, 280, 400]);
    }

    #[test]
    fn time_carries_on_where_it_wraps_and_keeps_its_gaps() {
        assert_eq!(times(&[Some(9000), Some(9040), Some(0), Some(120)]), [9000, 9040, 9080, 9200]);
    }

    #[test]
    fn a_missing_duration_is_the_last_interval() {
        let mut stamper = Stamper::default();
        let durations = [0, 20, 40, 60_000].map(|ms| stamper.stamp(Some(ms * MS), None).duration);
        assert_eq!(durations, [SECOND / 30, 20 * MS, 20 * MS, 20 * MS]);
    }

    #[test]
    fn extreme_times_do_not_overflow() {
        let mut stamper = Stamper::default();
        for time in [Nanos::MAX, Nanos::MIN].into_iter().cycle().take(40) {
            let stamp = stamper.stamp(Some(time), Some(Nanos::MAX));
            assert!(stamp.time.abs() <= MAX_TIME);
        }
    }
}
