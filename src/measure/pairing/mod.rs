//! Which sent frame each received frame is.
//!
//! A frame is recognised by its content where it can be. The frames between two that were recognised are placed by
//! their number if that fits, and else by time. Where the evidence is thin, the earlier of two places is taken: the
//! next frame to be recognised puts that right, whereas a frame once passed over has been scored.

#[cfg(test)]
mod tests;

use std::cell::OnceCell;
use std::cmp::Ordering;
use std::sync::Arc;

use super::clock::{Clock, MAX_SHIFT, SECOND, Stamp};
use super::damage::Damage;
use super::picture::{self, Picture};
use crate::picture::Frame;
use crate::transport::Nanos;

/// How many received frames wait for a later one to be recognised before time alone places them.
const MAX_UNPLACED: usize = 16;
/// How many sent frames are searched for a received one.
const SEARCH_WINDOW: usize = 40;

/// What tells one frame from another.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Identity {
    /// Of the slices that it was decoded from. These survive damage.
    Slices(Vec<u64>),
    /// The hash of its picture.
    Picture(u64),
}

/// A frame as it reached the probe.
#[derive(Clone)]
pub struct Arrival {
    pub stamp: Stamp,
    /// `None` for a frame that was made up, or that repeats the one before.
    pub identity: Option<Identity>,
    pub picture: Arc<dyn Picture>,
    pub damage: Option<Damage>,
}

/// How much of a frame's slices the channel took.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Loss {
    Nothing,
    Part,
    All,
}

/// A frame as it was sent.
pub struct Due {
    pub stamp: Stamp,
    pub loss: Loss,
    pub frame: Arc<Frame>,
    slices: Vec<u64>,
    hash: OnceCell<u64>,
}

impl Due {
    pub fn new(stamp: Stamp, loss: Loss, frame: Arc<Frame>, slices: Vec<u64>) -> Self {
        Self { stamp, loss, frame, slices, hash: OnceCell::new() }
    }

    fn hash(&self) -> u64 {
        *self.hash.get_or_init(|| picture::hash(&*self.frame))
    }

    fn has(&self, identity: &Identity) -> bool {
        match identity {
            Identity::Slices(slices) => slices.iter().any(|slice| self.slices.contains(slice)),
            Identity::Picture(hash) => *hash == self.hash(),
        }
    }
}

/// The sent frames that are not yet scored, in display order.
pub trait Timeline {
    /// The frame `index` places from the first, if it has been sent. It is decoded only when asked for.
    fn due(&mut self, index: usize) -> Option<&Due>;

    /// Whether any frame of this time or later has been sent.
    fn reaches(&mut self, time: Nanos) -> bool;
}

/// What to do with the first of the frames that are due and the first of those that arrived.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// They are one frame.
    Pair,
    /// Nothing came for the frame that is due.
    Missing,
    /// The arrival is none of the frames that are due.
    Surplus,
}

#[derive(Default)]
pub struct Pairing {
    /// `None` until the first pair.
    clock: Option<Clock>,
    /// Whether any frame has been paired by its content.
    pub recognised: bool,
    /// Whether the last pair was.
    pub is_certain: bool,
}

impl Pairing {
    /// The next step, which the caller must take; or `None` if it depends on what is still to come.
    pub fn step(&mut self, sent: &mut impl Timeline, arrivals: &[Arrival], more_to_come: bool) -> Option<Step> {
        let arrival = arrivals.first()?;
        let may_wait = more_to_come && arrivals.len() <= MAX_UNPLACED;
        let Some(due) = sent.due(0).map(|due| due.stamp) else {
            return (!may_wait).then_some(Step::Surplus);
        };
        let mut waiting = arrivals.iter().take(MAX_UNPLACED + 1).enumerate();
        let anchor = waiting.find_map(|(before, arrival)| Some((before, self.recognise(sent, arrival)?)));
        let step = match anchor {
            Some((before, index)) => self.before_anchor(sent, &arrivals[..=before], index)?,
            None if may_wait => return None,
            None => self.by_time(sent, arrival)?,
        };
        if step == Step::Pair {
            let clock = self.clock.get_or_insert(Clock::between(arrival.stamp, due));
            self.is_certain = anchor == Some((0, 0));
            if self.is_certain {
                clock.lock(arrival.stamp, due);
                self.recognised = true;
            } else {
                clock.follow(arrival.stamp, due);
            }
        }
        Some(step)
    }

    /// Forgets the clock, as after a flush.
    pub fn restart(&mut self) {
        self.clock = None;
    }

    /// The index of the sent frame that has the arrival's identity. In a still scene many have.
    fn recognise(&self, sent: &mut impl Timeline, arrival: &Arrival) -> Option<usize> {
        let (identity, clock) = (arrival.identity.as_ref()?, self.clock.unwrap_or(Clock::UNPROVEN));
        let timely = is_timely(sent, clock, arrival);
        let mut too_early = Vec::new();
        for index in 0..SEARCH_WINDOW {
            let Some(due) = sent.due(index) else { return too_early.last().map(|&(index, _)| index) };
            if due.has(identity) {
                if !timely || !passes_over(clock, arrival, due) {
                    return Some(index);
                }
                too_early.push((index, due.loss));
            }
            if !too_early.is_empty() && clock.relate(arrival.stamp, due.stamp) != Ordering::Greater {
                return too_early.last().map(|&(index, _)| index);
            }
        }
        // Its time points beyond the window. A match that is unique, and that did arrive, says that the time jumped.
        if let [(index, Loss::Nothing)] = too_early[..] { Some(index) } else { None }
    }

    /// Places the first of `arrivals`, the last of which is the sent frame at `index`.
    fn before_anchor(&self, sent: &mut impl Timeline, arrivals: &[Arrival], index: usize) -> Option<Step> {
        let (first, before) = (arrivals.first()?, arrivals.len() - 1);
        let at_anchor = Clock::between(arrivals[before].stamp, sent.due(index)?.stamp);
        let mut clock = self.clock.unwrap_or(at_anchor);
        clock.offset += (at_anchor.offset - clock.offset) / arrivals.len() as Nanos;
        let wholly_lost = (0..index).filter(|&place| sent.due(place).is_some_and(|due| cannot_be(first, due))).count();
        let due = sent.due(0)?;
        let timing = clock.relate(first.stamp, due.stamp);
        // Time has a say only if the losses do not account for the frames that are short.
        let is_late = timing == Ordering::Greater && index > before + wholly_lost;
        Some(match index.cmp(&before) {
            Ordering::Greater if before == 0 || is_late || cannot_be(first, due) => Step::Missing,
            Ordering::Less if index == 0 || timing == Ordering::Less => Step::Surplus,
            _ => Step::Pair,
        })
    }

    fn by_time(&mut self, sent: &mut impl Timeline, arrival: &Arrival) -> Option<Step> {
        let clock = self.clock.or_else(|| first_clock(sent, arrival)).filter(|&clock| is_timely(sent, clock, arrival));
        let due = sent.due(0)?;
        let Some(clock) = clock else {
            self.clock = None;
            return Some(Step::Pair);
        };
        // With nothing paired yet, there is no order to prefer to time.
        let timing = clock.relate(arrival.stamp, due.stamp);
        let is_early = self.clock.is_none() && timing == Ordering::Greater;
        Some(if is_early || passes_over(clock, arrival, due) || cannot_be(arrival, due) {
            Step::Missing
        } else if timing == Ordering::Less
            && (clock.is_steady() || due.stamp.time - clock.map(arrival.stamp).time > SECOND)
        {
            Step::Surplus
        } else {
            Step::Pair
        })
    }
}

/// A clock for a first frame that was not recognised. Times that are in step are believed.
fn first_clock(sent: &mut impl Timeline, arrival: &Arrival) -> Option<Clock> {
    let first = sent.due(0)?.stamp;
    if arrival.stamp.is_in_step_with(first) || arrival.stamp.time - first.time > MAX_SHIFT {
        return Some(Clock::UNPROVEN);
    }
    let near: Vec<_> =
        (0..MAX_UNPLACED).map_while(|index| sent.due(index).map(|due| (due.stamp, due.frame.clone()))).collect();
    let (due, _) = Clock::closest(&*arrival.picture, near.iter().map(|(stamp, frame)| (*stamp, &**frame as _)))?;
    Some(Clock::between(arrival.stamp, due))
}

/// Whether the arrival's time can be believed: no frame arrives long before it is sent.
fn is_timely(sent: &mut impl Timeline, clock: Clock, arrival: &Arrival) -> bool {
    sent.reaches(clock.map(arrival.stamp).time - SECOND)
}

/// Whether time shows that `due` never came. A frame that lost nothing is given up only on good evidence, since
/// jitter makes frames late too.
fn passes_over(clock: Clock, arrival: &Arrival, due: &Due) -> bool {
    let expected = clock.map(arrival.stamp);
    let is_exact = clock.is_steady() && expected.is_in_step_with(due.stamp);
    clock.relate(arrival.stamp, due.stamp) == Ordering::Greater
        && (due.loss != Loss::Nothing || is_exact || expected.time - due.stamp.time > SECOND)
}

/// A new picture is not decoded from a frame of which nothing arrived.
fn cannot_be(arrival: &Arrival, due: &Due) -> bool {
    due.loss == Loss::All && arrival.identity.is_some()
}
