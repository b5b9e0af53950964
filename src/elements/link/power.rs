//! The transmit power that an encoder chose for each slice. A meta cannot say it: one buffer holds many slices.

use std::collections::VecDeque;

use super::Link;

/// Slices that may be on their way from the encoder to the channel. Older ones are forgotten.
const MAX_POWERS: usize = 1 << 16;

/// `Nal::identity` and watts, in sending order: small slices repeat, so that their names alone do not tell them apart.
pub(super) type Powers = VecDeque<(u64, f64)>;

impl Link {
    /// Announces the next slices by their `Nal::identity`, each with its power in watts, before they are pushed.
    pub fn announce_powers(&self, slices: impl IntoIterator<Item = (u64, f64)>) {
        let mut powers = self.0.powers.lock().unwrap();
        powers.extend(slices);
        let excess = powers.len().saturating_sub(MAX_POWERS);
        powers.drain(..excess);
    }

    /// For an encoder that starts again.
    pub fn forget_powers(&self) {
        self.0.powers.lock().unwrap().clear();
    }

    pub fn has_powers(&self) -> bool {
        !self.0.powers.lock().unwrap().is_empty()
    }

    /// The power of a slice. Those announced before it never came, and are forgotten.
    pub fn take_power(&self, identity: u64) -> Option<f64> {
        let mut powers = self.0.powers.lock().unwrap();
        let position = powers.iter().position(|&(announced, _)| announced == identity)?;
        powers.drain(..=position).next_back().map(|(_, watts)| watts)
    }
}
