//! Bursts and gaps as RFC 3611, 4.7.2 defines them.

use super::BurstGap;

/// This many packets received in a row end a burst.
const GMIN: u64 = 16;

#[derive(Clone, Copy, Debug, Default)]
struct Stretch {
    packets: u64,
    lost: u64,
}

impl Stretch {
    fn add(&mut self, packets: u64, lost: u64) {
        self.packets += packets;
        self.lost += lost;
    }

    fn density(self) -> f64 {
        self.lost as f64 / self.packets.max(1) as f64
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Bursts {
    all: Stretch,
    in_bursts: Stretch,
    bursts: u64,
    /// The gaps that a burst has ended.
    gaps: u64,
    /// From the first to the last of the losses that may yet grow. One alone is part of a gap.
    open: Stretch,
    received_since_loss: u64,
}

impl Bursts {
    pub fn push(&mut self, lost: bool) {
        if lost {
            self.open.add(1 + if self.open.lost > 0 { self.received_since_loss } else { 0 }, 1);
        }
        self.all.add(1, lost.into());
        self.received_since_loss = if lost { 0 } else { self.received_since_loss + 1 };
        if self.received_since_loss == GMIN {
            self.close();
        }
    }

    /// Returns whether the open losses were a burst.
    fn close(&mut self) -> bool {
        let open = std::mem::take(&mut self.open);
        if open.lost > 1 {
            self.gaps += u64::from(self.all.packets > open.packets + self.received_since_loss);
            self.bursts += 1;
            self.in_bursts.add(open.packets, open.lost);
        }
        open.lost > 1
    }

    /// The figures so far, for packets this far apart.
    pub fn figures(mut self, spacing_ms: Option<f64>) -> BurstGap {
        let ends_in_burst = self.close() && self.received_since_loss == 0;
        let in_gaps =
            Stretch { packets: self.all.packets - self.in_bursts.packets, lost: self.all.lost - self.in_bursts.lost };
        let mean_ms = |stretch: Stretch, count: u64| Some(spacing_ms? * stretch.packets as f64 / count.max(1) as f64);
        BurstGap {
            bursts: self.bursts,
            burst_density: self.in_bursts.density(),
            gap_density: in_gaps.density(),
            burst_duration_ms: mean_ms(self.in_bursts, self.bursts),
            gap_duration_ms: mean_ms(in_gaps, self.gaps + u64::from(!ends_in_burst)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn figures(pattern: &str) -> BurstGap {
        let mut bursts = Bursts::default();
        pattern.chars().for_each(|fate| bursts.push(fate == 'x'));
        bursts.figures(Some(10.0))
    }

    #[test]
    fn the_example_of_rfc_3611_has_a_burst_of_120_ms_between_gaps_of_230_and_290() {
        let pattern = format!("....x{}x...x.x....x{}x{}", ".".repeat(18), ".".repeat(18), ".".repeat(10));
        let expected = BurstGap {
            bursts: 1,
            burst_density: 4.0 / 12.0,
            gap_density: 2.0 / 52.0,
            burst_duration_ms: Some(120.0),
            gap_duration_ms: Some(260.0),
        };
        assert_eq!(figures(&pattern), expected);
    }

    #[test]
    fn sixteen_received_packets_part_two_losses_and_fifteen_do_not() {
        let bursts = |between| figures(&format!("x{}x", ".".repeat(between))).bursts;
        assert_eq!((bursts(15), bursts(16)), (1, 0));
    }
}
