//! Interarrival jitter (RFC 3550, 6.4.1).

/// A change in transit time beyond this many seconds is a jump of the sender's clock.
const JUMP: f64 = 5.0;

#[derive(Clone, Copy, Debug, Default)]
pub struct Jitter {
    /// The estimate and its peak, in seconds.
    seconds: Option<(f64, f64)>,
}

impl Jitter {
    /// Takes the seconds from the packet before to this one, by the sender's clock and by arrival.
    pub fn push(&mut self, sent: f64, arrived: f64) {
        let change = (arrived - sent).abs();
        if change < JUMP {
            let (estimate, peak) = self.seconds.get_or_insert_default();
            *estimate += (change - *estimate) / 16.0;
            *peak = peak.max(*estimate);
        }
    }

    pub fn ms(self) -> Option<f64> {
        self.seconds.map(|(estimate, _)| estimate * 1e3)
    }

    pub fn max_ms(self) -> Option<f64> {
        self.seconds.map(|(_, peak)| peak * 1e3)
    }
}
