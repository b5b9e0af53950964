//! One stream's queue and radio channel.

use std::collections::VecDeque;

use super::allocation::Grant;
use super::{Downlink, Job};
use crate::channel::{Jakes, Random, Seed, doppler};
use crate::transport::Nanos;

/// Rates tried in the line search.
const RATE_STEPS: u32 = 24;
/// The highest rate tried, over the capacity at the estimated gain. Beyond it hardly anything gets through.
const MAX_OVERREACH: f64 = 1.2;
/// A packet that saves no distortion is still sent when nothing else waits.
const LEAST_WORTH: f64 = 1e-9;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct UserStats {
    pub packets: u64,
    pub lost: u64,
    /// Slots in which it was served, and those of them that were lost.
    pub slots: u64,
    pub nacks: u64,
    /// In joules.
    pub energy: f64,
}

impl std::ops::Add for UserStats {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            packets: self.packets + other.packets,
            lost: self.lost + other.lost,
            slots: self.slots + other.slots,
            nacks: self.nacks + other.nacks,
            energy: self.energy + other.energy,
        }
    }
}

struct Entry {
    job: Job,
    /// Bits that can be sent now.
    unsent: u64,
    /// Bits that were lost, each with the time at which the sender learns of it.
    nacks: VecDeque<(Nanos, u64)>,
    lost: Option<bool>,
}

impl Entry {
    /// The first moment at which it has something to send.
    fn ready(&self) -> Option<Nanos> {
        let ready = if self.unsent > 0 { Some(self.job.time) } else { self.nacks.front().map(|&(time, _)| time) };
        ready.filter(|_| self.lost.is_none())
    }
}

/// A packet that can be sent in this slot.
#[derive(Clone, Copy, Debug)]
pub struct Candidate {
    index: usize,
    pub bits: u64,
    /// Its worth for each bit still to send.
    pub slope: f64,
}

pub struct User {
    /// The mean SINR that one watt gives on one code.
    pub gain: f64,
    pub stats: UserStats,
    /// In sending order, from the first that is undecided.
    queue: VecDeque<Entry>,
    fates: VecDeque<bool>,
    fading: Jakes,
    faded_until: Nanos,
    outages: Random,
}

impl User {
    pub fn new(seed: Seed, number: u32) -> Self {
        Self {
            gain: 1.0,
            stats: UserStats::default(),
            queue: VecDeque::new(),
            fates: VecDeque::new(),
            fading: Jakes::new(Random::new(seed, &format!("paths of user {number}"))),
            faded_until: 0,
            outages: Random::new(seed, &format!("outages of user {number}")),
        }
    }

    /// Jobs come in order of time.
    pub(super) fn push(&mut self, job: Job) {
        let lost = (job.protected || job.bits == 0).then_some(false);
        self.queue.push_back(Entry { job, unsent: job.bits, nacks: VecDeque::new(), lost });
        self.settle();
    }

    /// Whether the next packet in sending order was lost, once that is decided.
    pub fn pop_fate(&mut self) -> Option<bool> {
        self.fates.pop_front()
    }

    pub(super) fn ready(&self) -> Option<Nanos> {
        let mut earliest = None;
        for entry in &self.queue {
            if earliest.is_some_and(|earliest| earliest <= entry.job.time) {
                break;
            }
            earliest = entry.ready().into_iter().chain(earliest).min();
        }
        earliest
    }

    /// Takes in the NACKs that have come by the start of a slot, gives up what that slot is too late for, and lists
    /// the rest in sending order.
    pub(super) fn candidates(&mut self, start: Nanos, downlink: &Downlink) -> Vec<Candidate> {
        for entry in self.queue.iter_mut().take_while(|entry| entry.job.time <= start) {
            let known = entry.nacks.partition_point(|&(time, _)| time <= start);
            entry.unsent += entry.nacks.drain(..known).map(|(_, bits)| bits).sum::<u64>();
            if start - entry.job.time + downlink.slot > downlink.deadline {
                entry.lost.get_or_insert(true);
            }
        }
        self.settle();
        let begun = self.queue.iter().take_while(|entry| entry.job.time <= start).enumerate();
        let candidate = |(index, entry): (usize, &Entry)| {
            let missing = entry.unsent + entry.nacks.iter().map(|&(_, bits)| bits).sum::<u64>();
            Candidate { index, bits: entry.unsent, slope: entry.job.worth.max(LEAST_WORTH) / missing as f64 }
        };
        begun.filter(|(_, entry)| entry.lost.is_none() && entry.unsent > 0).map(candidate).collect()
    }

    /// The gain that the base station expects in the slot at `start`.
    pub(super) fn estimate(&mut self, start: Nanos, downlink: &Downlink) -> f64 {
        let seconds = (start - std::mem::replace(&mut self.faded_until, start)) as f64 * 1e-9;
        let (real, imaginary) = self.fading.advance(seconds * doppler(downlink.decorrelation_time));
        self.gain * (real * real + imaginary * imaginary).max(f64::EPSILON)
    }

    /// Sends from the front of `candidates` in the slot at `start`.
    pub(super) fn transmit(&mut self, candidates: &[Candidate], grant: Grant, start: Nanos, downlink: &Downlink) {
        let mut bits = best_rate(candidates, grant, downlink);
        let is_lost = self.outages.chance(downlink.loss(grant, bits as f64));
        self.stats.slots += 1;
        self.stats.nacks += u64::from(is_lost);
        for candidate in candidates {
            let (entry, fragment) = (&mut self.queue[candidate.index], candidate.bits.min(bits));
            bits -= fragment;
            entry.unsent -= fragment;
            if is_lost && fragment > 0 {
                let nack = start + downlink.slot + downlink.feedback_delay;
                entry.nacks.push_back((nack, fragment));
            } else if entry.unsent == 0 && entry.nacks.is_empty() {
                entry.lost = Some(false);
            }
        }
        self.settle();
    }

    /// Gives up the packets whose deadline is before `time`, though they still wait for a NACK.
    pub(super) fn expire(&mut self, time: Nanos, downlink: &Downlink) {
        for entry in self.queue.iter_mut().take_while(|entry| entry.job.time + downlink.deadline < time) {
            entry.lost.get_or_insert(true);
        }
        self.settle();
    }

    fn settle(&mut self) {
        while let Some(lost) = self.queue.front().and_then(|entry| entry.lost) {
            self.queue.pop_front();
            self.fates.push_back(lost);
            self.stats.packets += 1;
            self.stats.lost += u64::from(lost);
        }
    }
}

/// The bits to send for the greatest expected worth: more bits are worth more, but are more often lost.
fn best_rate(candidates: &[Candidate], grant: Grant, downlink: &Downlink) -> u64 {
    let backlog: u64 = candidates.iter().map(|candidate| candidate.bits).sum();
    let most = backlog.min((downlink.bits(grant) * MAX_OVERREACH) as u64);
    let expected_worth = |bits: u64| {
        let (worth, _) = candidates.iter().fold((0.0, bits), |(worth, left), candidate| {
            let fragment = candidate.bits.min(left);
            (worth + candidate.slope * fragment as f64, left - fragment)
        });
        worth * (1.0 - downlink.loss(grant, bits as f64))
    };
    let rates = (1..=RATE_STEPS).map(|step| (most * u64::from(step)).div_ceil(RATE_STEPS.into()));
    rates.map(|bits| (bits, expected_worth(bits))).max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(bits, _)| bits)
}
