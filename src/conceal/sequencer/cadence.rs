//! How far apart frames usually are, in time and in picture order count.

use std::collections::VecDeque;

use crate::transport::Nanos;

/// How many intervals between frames are remembered.
const WINDOW: usize = 16;

/// Frames further apart than a minute keep no beat.
const MAX_DURATION: Nanos = 60_000_000_000;

/// Learns from pairs of frames shown in succession. A loss between them only lengthens the interval, so the short
/// ones are believed.
#[derive(Clone, Default)]
pub struct Cadence {
    /// From the container.
    pub stated_duration: Option<Nanos>,
    /// From the sequence parameter set.
    pub coded_duration: Option<Nanos>,
    steps: VecDeque<i64>,
    durations: VecDeque<Nanos>,
}

fn remember(window: &mut VecDeque<i64>, value: Option<i64>) {
    if let Some(value @ 1..) = value {
        window.truncate(WINDOW - 1);
        window.push_front(value);
    }
}

fn lower_quartile(window: &VecDeque<i64>) -> Option<i64> {
    let mut sorted = Vec::from_iter(window.iter().copied());
    sorted.sort_unstable();
    sorted.get(sorted.len() / 4).copied()
}

impl Cadence {
    pub fn learn(&mut self, step: Option<i64>, duration: Option<Nanos>) {
        remember(&mut self.steps, step);
        remember(&mut self.durations, duration.filter(|&duration| duration <= MAX_DURATION));
    }

    pub fn is_learnt(&self) -> bool {
        !self.durations.is_empty()
    }

    /// The difference in order count from one frame to the next.
    pub fn step(&self) -> i64 {
        // Nearly every encoder counts fields.
        let learnt = lower_quartile(&self.steps).unwrap_or(2);
        if self.steps.len() < WINDOW / 4 { learnt.min(2) } else { learnt.min(1 << 16) }
    }

    fn usual_durations(&self) -> impl Iterator<Item = Nanos> {
        let usual = lower_quartile(&self.durations).unwrap_or(0);
        self.durations.iter().copied().filter(move |duration| (duration - usual).abs() <= usual / 4)
    }

    pub fn duration(&self) -> Option<Nanos> {
        let (sum, count) =
            self.usual_durations().fold((0i64, 0), |(sum, count), duration| (sum.saturating_add(duration), count + 1));
        let (learnt, nominal) = (
            sum.checked_div(count),
            self.stated_duration.filter(|&stated| stated <= MAX_DURATION).or(self.coded_duration),
        );
        // Timestamps are rounded, and the stated rate is not.
        match (learnt, nominal) {
            (Some(learnt), Some(nominal)) if (learnt - nominal).abs() <= nominal / 32 => Some(nominal),
            _ => learnt.or(nominal),
        }
    }

    /// The duration, if frames keep to it well enough for a hole in time to be taken for a loss.
    pub fn steady_duration(&self) -> Option<Nanos> {
        let duration = self.duration()?;
        // Whole multiples are losses that nothing reported.
        let on_the_beat =
            |interval: &&Nanos| **interval > duration / 2 && (**interval + duration / 4) % duration <= duration / 2;
        let regular = 8 * self.durations.iter().filter(on_the_beat).count() >= 7 * self.durations.len();
        (regular && 2 * self.usual_durations().count() >= self.durations.len()).then_some(duration)
    }
}

/// `interval / unit`, rounded.
pub fn beats(interval: i64, unit: i64) -> i64 {
    interval.saturating_add(unit / 2).div_euclid(unit)
}
