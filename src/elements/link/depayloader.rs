//! What a depayloader tells the probes.

use super::Link;
use crate::transport::Rule;

/// The default stands for a stock element, which tells nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Depayloader {
    pub rule: Rule,
    /// The programme that it was told to take from a transport stream.
    pub program: Option<u16>,
}

impl Link {
    /// Settled by the time that a frame reaches a probe.
    pub fn depayloader(&self) -> Depayloader {
        *self.0.depayloader.lock().unwrap()
    }

    pub fn set_depayloader(&self, depayloader: Depayloader) {
        *self.0.depayloader.lock().unwrap() = depayloader;
    }
}
