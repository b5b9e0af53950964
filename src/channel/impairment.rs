//! What a network does to the packets that it does not lose: it queues, delays, reorders and duplicates them.
//!
//! Times are nanoseconds of stream time. Each impairment has its own random numbers and draws for every packet, lost
//! or not, so that no setting moves what another does.

use std::f64::consts::TAU;

use super::random::Random;
use super::{Packet, Seed};

/// How long `bytes` take at `bitrate` bits a second.
pub fn airtime(bytes: u32, bitrate: u64) -> i64 {
    (f64::from(bytes) * 8e9 / bitrate as f64) as i64
}

/// How the delay spreads between its least and its greatest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Spread {
    #[default]
    Uniform,
    /// The ends are three standard deviations out.
    Normal,
    /// Shape 2, with its mean a quarter of the way up.
    Gamma,
}

impl Spread {
    /// From −1 to 1.
    fn draw(self, random: &mut Random) -> f64 {
        let (first, second) = (1.0 - random.uniform(), 1.0 - random.uniform());
        let drawn = match self {
            Self::Uniform => 2.0 * first - 1.0,
            Self::Normal => (-2.0 * libm::log(first)).sqrt() * libm::cos(TAU * second) / 3.0,
            Self::Gamma => -libm::log(first * second) / 4.0 - 1.0,
        };
        drawn.clamp(-1.0, 1.0)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Impairments {
    pub delay: i64,
    /// The delay varies by up to this much either way, but is never negative.
    pub jitter: i64,
    pub spread: Spread,
    /// A late packet holds up those behind it.
    pub keep_order: bool,
    pub reorder_probability: f64,
    /// What a reordered packet is held back by.
    pub reorder_delay: i64,
    pub duplicate_probability: f64,
    /// In bit/s; 0 for no limit.
    pub max_bitrate: u64,
    pub max_queue_time: i64,
}

impl Impairments {
    pub fn are_on(&self) -> bool {
        self.take_time() || self.duplicate_probability > 0.0
    }

    pub fn take_time(&self) -> bool {
        self.latency() > 0 || self.max_bitrate > 0
    }

    /// Whether packets may arrive twice, unevenly or out of order.
    pub fn may_disorder(&self) -> bool {
        self.jitter > 0 || self.reorder_probability > 0.0 || self.duplicate_probability > 0.0
    }

    /// The longest that a packet takes.
    pub fn latency(&self) -> i64 {
        let reordering = if self.reorder_probability > 0.0 { self.reorder_delay } else { 0 };
        let queueing = if self.max_bitrate > 0 { self.max_queue_time } else { 0 };
        self.delay + self.jitter + reordering + queueing
    }
}

/// What becomes of a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Passage {
    Arrives {
        time: i64,
        twice: bool,
    },
    /// The rate limit's queue was full.
    Overflows,
}

/// One run of the impairments.
#[derive(Clone, Debug)]
pub struct Network {
    jitter: Random,
    reordering: Random,
    duplication: Random,
    /// When the rate limit will have let out all that it holds.
    queue_empty: i64,
    latest_in_order: i64,
    /// Nothing overtakes the first packet: receivers count from it, and would take what came before for stale.
    first_arrival: Option<i64>,
}

impl Network {
    pub fn new(seed: Seed) -> Self {
        let [jitter, reordering, duplication] = ["jitter", "reordering", "duplication"].map(|it| Random::new(seed, it));
        Self { jitter, reordering, duplication, queue_empty: i64::MIN, latest_in_order: i64::MIN, first_arrival: None }
    }

    /// Carries a packet, or only draws for one that is already lost. An empty queue takes a packet of any size, and a
    /// full one still takes a protected packet.
    pub fn carry(&mut self, impairments: &Impairments, packet: Option<&Packet>) -> Option<Passage> {
        let swing = impairments.spread.draw(&mut self.jitter) * impairments.jitter as f64;
        let is_reordered = self.reordering.chance(impairments.reorder_probability) && self.first_arrival.is_some();
        let twice = self.duplication.chance(impairments.duplicate_probability);
        let packet = packet?;

        let mut leaves = packet.time;
        if impairments.max_bitrate > 0 {
            leaves = leaves.max(self.queue_empty).saturating_add(airtime(packet.bytes, impairments.max_bitrate));
            let is_full = leaves.saturating_sub(packet.time) > impairments.max_queue_time;
            if is_full && self.queue_empty > packet.time && !packet.protected {
                return Some(Passage::Overflows);
            }
        }
        self.queue_empty = leaves;

        let mut time = leaves.saturating_add((impairments.delay + swing as i64).max(0));
        if impairments.keep_order {
            time = time.max(self.latest_in_order);
        }
        self.latest_in_order = time;
        let first = *self.first_arrival.get_or_insert(time);
        let time = time.saturating_add(if is_reordered { impairments.reorder_delay } else { 0 }).max(first);
        Some(Passage::Arrives { time, twice })
    }

    /// No packet that is yet to be carried arrives before this.
    pub fn horizon(&self, impairments: &Impairments) -> i64 {
        self.queue_empty.saturating_add((impairments.delay - impairments.jitter).max(0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MS: i64 = 1_000_000;

    /// For 1250-byte packets a millisecond apart, which is 10 Mb/s: each one's time on the way, and whether it is doubled.
    fn transits(impairments: Impairments) -> Vec<Option<(i64, bool)>> {
        let mut network = Network::new(Seed::Run(1));
        let transit = |number| {
            let packet = Packet { time: number * MS, bytes: 1250, ..Packet::default() };
            let horizon = network.horizon(&impairments);
            let Passage::Arrives { time, twice } = network.carry(&impairments, Some(&packet))? else { return None };
            assert!(time >= horizon && time - packet.time <= impairments.latency());
            Some((time - packet.time, twice))
        };
        (0..50_000).map(transit).collect()
    }

    #[test]
    fn each_spread_has_its_mean_and_deviation() {
        let expected =
            [(Spread::Uniform, 50.0, 30.0 / 3f64.sqrt()), (Spread::Normal, 50.0, 10.0), (Spread::Gamma, 35.0, 10.6)];
        for (spread, mean, deviation) in expected {
            let transits = transits(Impairments { delay: 50 * MS, jitter: 30 * MS, spread, ..Impairments::default() });
            let errors = || transits.iter().flatten().map(|&(time, _)| time as f64 / MS as f64 - mean);
            assert!((errors().sum::<f64>() / 5e4).abs() < 0.25, "{spread:?}");
            assert!(((errors().map(|it| it * it).sum::<f64>() / 5e4).sqrt() - deviation).abs() < 0.25, "{spread:?}");
        }
    }

    #[test]
    fn nothing_overtakes_the_first_packet() {
        let transits = transits(Impairments {
            delay: 50 * MS,
            jitter: 50 * MS,
            reorder_probability: 0.99,
            reorder_delay: 200 * MS,
            ..Impairments::default()
        });
        let arrivals = || transits.iter().zip(0..).map(|(transit, number)| number * MS + transit.unwrap().0);
        assert_eq!(arrivals().next(), arrivals().min());
    }

    #[test]
    fn jitter_can_keep_the_order() {
        let in_order = |keep_order| {
            let transits = transits(Impairments { jitter: 5 * MS, keep_order, ..Impairments::default() });
            transits.iter().zip(0..).map(|(transit, number)| number * MS + transit.unwrap().0).is_sorted()
        };
        assert!(in_order(true) && !in_order(false));
    }

    #[test]
    fn reordering_and_duplication_hit_their_shares_and_move_no_jitter() {
        let jitter = Impairments { delay: MS, jitter: MS, reorder_delay: 9 * MS, ..Impairments::default() };
        let all = transits(Impairments { reorder_probability: 0.1, duplicate_probability: 0.2, ..jitter });
        let (mut reordered, mut doubled) = (0i32, 0i32);
        for (&(time, twice), &(alone, _)) in all.iter().flatten().zip(transits(jitter).iter().flatten()).skip(2) {
            assert!(time == alone || time == alone + 9 * MS);
            reordered += i32::from(time != alone);
            doubled += i32::from(twice);
        }
        assert!((reordered - 5_000).abs() < 250 && (doubled - 10_000).abs() < 350, "{reordered} {doubled}");
    }

    #[test]
    fn a_rate_limit_fills_its_queue_and_then_drops_the_excess() {
        let limit = Impairments { max_bitrate: 2_500_000, max_queue_time: 100 * MS, ..Impairments::default() };
        let transits = transits(limit);
        // Packet n leaves at 4(n + 1) ms, so packet 33 is the first to need more than 100 ms.
        assert_eq!(transits.iter().position(Option::is_none), Some(33));
        assert_eq!(transits[1000..].iter().flatten().count(), 49_000 / 4);
    }
}
