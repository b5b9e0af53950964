//! The radio link that the streams share: HSDPA, as the paper has it.

use std::f64::consts::LN_2;

use super::allocation::{Budget, Grant};
use crate::channel::Outage;
use crate::transport::Nanos;

/// Of one spreading code: 3.84 Mchip/s at a spreading factor of 16.
const SYMBOLS_A_SECOND: f64 = 240_000.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Downlink {
    pub slot: Nanos,
    pub budget: Budget,
    /// How closely the gain in a slot follows its estimate.
    pub nakagami_m: f64,
    /// Of the Rayleigh fading of the estimates, in seconds.
    pub decorrelation_time: f64,
    /// From the end of a slot to its NACK.
    pub feedback_delay: Nanos,
    /// From a packet's time to the last moment at which it is of use.
    pub deadline: Nanos,
}

impl Downlink {
    fn symbols_a_slot(&self) -> f64 {
        SYMBOLS_A_SECOND * self.slot as f64 * 1e-9
    }

    /// So many bits in a slot, in the unit of [`Grant::capacity`].
    pub fn nats_a_symbol(&self, bits: f64) -> f64 {
        bits * LN_2 / self.symbols_a_slot()
    }

    /// What a grant carries in a slot if the gain is just as estimated.
    pub fn bits(&self, grant: Grant) -> f64 {
        grant.capacity() / LN_2 * self.symbols_a_slot()
    }

    /// The chance that the true gain is too low for `bits`.
    pub fn loss(&self, grant: Grant, bits: f64) -> f64 {
        let needed = libm::expm1(self.nats_a_symbol(bits) / f64::from(grant.codes));
        Outage { threshold: needed, nakagami_m: self.nakagami_m }.loss(grant.sinr)
    }
}
