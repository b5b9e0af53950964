//! The 90 kHz timestamps of RTP video and of PES headers.

use super::Nanos;

const TICKS_A_SECOND: i128 = 90_000;
const NANOS_A_SECOND: i128 = 1_000_000_000;

/// Extends a timestamp of `BITS` bits past its wraps.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Unwrapper<const BITS: u32>(Option<i64>);

impl<const BITS: u32> Unwrapper<BITS> {
    /// The time of the count that ends in `ticks` and lies nearest to the one before.
    pub fn time(&mut self, ticks: u64) -> Nanos {
        let last = self.0.unwrap_or(ticks as i64);
        let step = (ticks as i64).wrapping_sub(last) << (64 - BITS) >> (64 - BITS);
        // Only a stream made to do so leaps far enough to overflow the sums made of its times.
        let count = Some(last + step).filter(|count| count.abs() < 1 << 46).unwrap_or(ticks as i64);
        self.0 = Some(count);
        (i128::from(count) * NANOS_A_SECOND).div_euclid(TICKS_A_SECOND) as Nanos
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn time_runs_on_through_a_wrap_in_both_directions() {
        let mut clock = Unwrapper::<33>::default();
        let before = clock.time((1 << 33) - 4500);
        assert_eq!(clock.time(4500) - before, 100_000_000);
        assert_eq!(clock.time((1 << 33) - 4500), before);
    }
}
