//! What kind of channel it is, with nothing of how one run turns out.

use super::fading::{doppler, fade_rate};
use super::{Gilbert, LossProcess, Outage, Seed};

/// What a model may know of a packet.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Packet {
    /// When it goes on the air, in nanoseconds of stream time since the first packet. Never decreases.
    pub time: i64,
    pub bytes: u32,
    /// It moves the channel's state like any other, but is never lost.
    pub protected: bool,
    /// Its own transmit power in watts.
    pub power: Option<f64>,
}

impl Packet {
    /// An unprotected packet at the default power.
    pub fn new(time: i64, bytes: usize) -> Self {
        Self { time, bytes: bytes.try_into().unwrap_or(u32::MAX), protected: false, power: None }
    }
}

/// A loss model. It holds no seed and no trace: a trace appears as its fitted [`Gilbert`] chain.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ChannelModel {
    /// The bad state loses the packet.
    Gilbert(Gilbert),
    /// Each state has its own chance of loss.
    GilbertElliott { chain: Gilbert, loss_in_good: f64, loss_in_bad: f64 },
    /// The channel holds for `decorrelation_time` seconds, then is drawn afresh.
    BlockFading { loss_rate: f64, decorrelation_time: f64 },
    /// Packets are lost while a gain with the Jakes spectrum is in a fade.
    Rayleigh { loss_rate: f64, decorrelation_time: f64 },
    /// Independent loss that depends on each packet's power, which is `power` watts unless it has its own.
    Outage { link: Outage, power: f64 },
}

/// A model as a two-state chain over one packet: the state moves, then the packet is lost or not.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct MarkovStep {
    pub chain: Gilbert,
    pub loss_in_good: f64,
    pub loss_in_bad: f64,
}

impl MarkovStep {
    /// The chance that the packet is lost, if the state has moved to `bad`.
    pub fn loss_in(&self, bad: bool) -> f64 {
        if bad { self.loss_in_bad } else { self.loss_in_good }
    }
}

impl ChannelModel {
    pub const LOSSLESS: Self = Self::Gilbert(Gilbert::independent(0.0));

    /// The losses of simulated receiver number `receiver`, which are independent of every real run's.
    pub fn simulate(&self, receiver: u64) -> LossProcess {
        LossProcess::new(*self, Seed::Simulation(receiver))
    }

    /// The long-run share of packets lost, of those that are unprotected and have no power of their own.
    pub fn mean_loss(&self) -> f64 {
        self.loss_of(&Packet::default())
    }

    /// The chance that `packet` is lost, if nothing is known of the others.
    pub fn loss_of(&self, packet: &Packet) -> f64 {
        let MarkovStep { chain, loss_in_good, loss_in_bad } = self.step(None, packet);
        chain.good_to_bad * loss_in_bad + chain.bad_to_good * loss_in_good
    }

    /// In seconds, if the channel fades in time.
    pub fn decorrelation_time(&self) -> Option<f64> {
        match *self {
            Self::BlockFading { decorrelation_time, .. } | Self::Rayleigh { decorrelation_time, .. } => {
                Some(decorrelation_time)
            }
            _ => None,
        }
    }

    /// Whether [`Self::step`] is exact. Fading has a longer memory than two states hold.
    pub fn is_markov(&self) -> bool {
        self.decorrelation_time().is_none()
    }

    /// The step from `previous` to `packet`. With no `previous` it leads from either state to the stationary
    /// distribution.
    pub fn step(&self, previous: Option<&Packet>, packet: &Packet) -> MarkovStep {
        let chain = match previous {
            Some(previous) => self.chain(packet.time.saturating_sub(previous.time).max(0) as f64 * 1e-9, packet),
            None => Gilbert::independent(self.chain(f64::INFINITY, packet).bad_share()),
        };
        let (loss_in_good, loss_in_bad) = match *self {
            _ if packet.protected => (0.0, 0.0),
            Self::GilbertElliott { loss_in_good, loss_in_bad, .. } => (loss_in_good, loss_in_bad),
            _ => (0.0, 1.0),
        };
        MarkovStep { chain, loss_in_good, loss_in_bad }
    }

    fn chain(&self, seconds_apart: f64, packet: &Packet) -> Gilbert {
        let redrawn = |loss_rate: f64, chance: f64| Gilbert {
            good_to_bad: loss_rate * chance,
            bad_to_good: (1.0 - loss_rate) * chance,
        };
        match *self {
            Self::Gilbert(chain) | Self::GilbertElliott { chain, .. } => chain,
            Self::BlockFading { loss_rate, decorrelation_time } => {
                redrawn(loss_rate, (seconds_apart / decorrelation_time).min(1.0))
            }
            Self::Rayleigh { loss_rate, .. } if loss_rate <= 0.0 || loss_rate >= 1.0 => Gilbert::independent(loss_rate),
            // The chain in continuous time whose fades start as often.
            Self::Rayleigh { loss_rate, decorrelation_time } => {
                let redraws = fade_rate(loss_rate, doppler(decorrelation_time)) / (loss_rate * (1.0 - loss_rate));
                redrawn(loss_rate, -libm::expm1(-redraws * seconds_apart))
            }
            Self::Outage { link, power } => Gilbert::independent(link.loss(packet.power.unwrap_or(power))),
        }
    }
}
