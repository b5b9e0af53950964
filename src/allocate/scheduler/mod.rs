//! Several streams on one fading downlink, served slot by slot.
//!
//! In each slot the policy orders every user's queue and gives the user a weight. Codes and power go where they make
//! the greatest weighted sum of rates. Each user then sends at the rate of least expected distortion. A fragment that
//! is lost is sent again after its NACK, while the deadline allows, and a packet needs all its fragments.

mod allocation;
mod appraiser;
mod downlink;
#[cfg(test)]
mod tests;
mod user;

use std::collections::BTreeMap;

pub use allocation::Budget;
use allocation::{Bid, Grant, allocate};
pub use appraiser::{Appraiser, Unappraisable};
pub use downlink::Downlink;
use user::Candidate;
pub use user::{User, UserStats};

use crate::channel::Seed;
use crate::transport::Nanos;

/// A user asks for this many times the capacity that would just empty its queue, so that it can send safely. It asks
/// for the next while everyone's demand is met.
const HEADROOMS: [f64; 3] = [1.5, 4.0, 16.0];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Policy {
    /// By the SSIM that a packet saves for each bit.
    SsimSlope,
    /// By the MSE that it saves for each bit.
    MseSlope,
    /// First in, first out; a user weighs as much as its backlog.
    QueueLength,
    /// First in, first out; users weigh the same, so the best channel wins.
    BestChannel,
}

impl Policy {
    fn is_content_aware(self) -> bool {
        matches!(self, Self::SsimSlope | Self::MseSlope)
    }

    /// Puts a user's packets in the order of sending, and gives its weight.
    fn rank(self, candidates: &mut [Candidate]) -> f64 {
        if self.is_content_aware() {
            candidates.sort_by(|a, b| b.slope.total_cmp(&a.slope));
            return candidates[0].slope;
        }
        candidates.iter_mut().for_each(|candidate| candidate.slope = 1.0);
        if self == Self::QueueLength { backlog(candidates) } else { 1.0 }
    }
}

fn backlog(candidates: &[Candidate]) -> f64 {
    candidates.iter().map(|candidate| candidate.bits as f64).sum()
}

/// A packet to be sent.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Job {
    pub time: Nanos,
    pub bits: u64,
    /// The distortion that it saves, in the policy's measure.
    pub worth: f64,
    /// It arrives by another way, and takes nothing from the downlink.
    pub protected: bool,
}

/// The base station and its users.
pub struct Cell {
    downlink: Downlink,
    policy: Policy,
    seed: Seed,
    users: BTreeMap<u32, User>,
    /// Every slot that starts before this has been served.
    served: Nanos,
}

impl Cell {
    pub fn new(downlink: Downlink, policy: Policy, seed: Seed) -> Self {
        Self { downlink, policy, seed, users: BTreeMap::new(), served: Nanos::MIN }
    }

    /// The user of this number, which joins if it is new.
    pub fn user(&mut self, number: u32) -> &mut User {
        self.users.entry(number).or_insert_with(|| User::new(self.seed, number))
    }

    pub fn remove(&mut self, number: u32) {
        self.users.remove(&number);
    }

    /// Lets time start again, as after a seek.
    pub fn rewind(&mut self) {
        self.served = Nanos::MIN;
    }

    /// A job whose time has been served already gets its whole deadline from now.
    pub fn push(&mut self, user: u32, job: Job) {
        let time = job.time.max(self.served);
        self.user(user).push(Job { time, ..job });
    }

    /// Serves the slots that start before `limit`; all jobs before it must have been pushed. With no limit it decides
    /// every job. Idle slots cost nothing.
    pub fn run_until(&mut self, limit: Option<Nanos>) {
        while let Some(ready) = self.users.values().filter_map(User::ready).min() {
            let earliest = ready.max(self.served);
            let start = earliest + (-earliest).rem_euclid(self.downlink.slot);
            if limit.is_some_and(|limit| start >= limit) {
                break;
            }
            self.serve(start);
            self.served = start + 1;
        }
        if let Some(limit) = limit {
            self.users.values_mut().for_each(|user| user.expire(limit, &self.downlink));
        }
    }

    fn serve(&mut self, start: Nanos) {
        let downlink = &self.downlink;
        let (mut waiting, mut bids) = (Vec::new(), Vec::new());
        for user in self.users.values_mut() {
            let mut candidates = user.candidates(start, downlink);
            if !candidates.is_empty() {
                let (weight, gain) = (self.policy.rank(&mut candidates), user.estimate(start, downlink));
                bids.push(Bid { weight, gain, demand: downlink.nats_a_symbol(backlog(&candidates)) });
                waiting.push((user, candidates));
            }
        }
        for (((user, candidates), grant), bid) in waiting.into_iter().zip(grants(&bids, &downlink.budget)).zip(bids) {
            if downlink.bits(grant) >= 1.0 {
                user.stats.energy += grant.power(bid.gain) * downlink.slot as f64 * 1e-9;
                user.transmit(&candidates, grant, start, downlink);
            }
        }
    }
}

/// The grants at the greatest headroom that leaves nobody with less than the one before gave.
fn grants(bids: &[Bid], budget: &Budget) -> Vec<Grant> {
    let at = |headroom: f64| {
        allocate(&Vec::from_iter(bids.iter().map(|&bid| Bid { demand: bid.demand * headroom, ..bid })), budget)
    };
    let meets = |grants: &[Grant], headroom: f64| {
        grants.iter().zip(bids).all(|(grant, bid)| grant.capacity() >= bid.demand * headroom * (1.0 - 1e-6))
    };
    let mut grants = at(HEADROOMS[0]);
    for pair in HEADROOMS.windows(2) {
        match meets(&grants, pair[0]).then(|| at(pair[1])) {
            Some(safer) if meets(&safer, pair[0]) => grants = safer,
            _ => break,
        }
    }
    grants
}
