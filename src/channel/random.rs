//! Random numbers that outlive upgrades: nothing but PCG's raw output and XXH3, both of which are frozen.

use rand_pcg::Pcg64;
use rand_pcg::rand_core::Rng;

/// Where a run's random numbers come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Seed {
    /// The `seed` property of an element.
    Run(u64),
    /// The number of a simulated receiver, which shares nothing with the run of the same number.
    Simulation(u64),
}

/// One stream of random numbers.
#[derive(Clone, Debug)]
pub struct Random(Pcg64);

impl Random {
    /// Streams of one seed are independent if their `purpose` differs. Its spelling is part of what a seed means.
    pub fn new(seed: Seed, purpose: &str) -> Self {
        let (number, stream) = match seed {
            Seed::Run(number) => (number, 0),
            Seed::Simulation(number) => (number, 1),
        };
        let key = [&number.to_le_bytes(), &[stream][..], purpose.as_bytes()].concat();
        Self(Pcg64::new(xxhash_rust::xxh3::xxh3_128(&key), stream.into()))
    }

    /// Uniform on [0, 1).
    pub fn uniform(&mut self) -> f64 {
        (self.0.next_u64() >> 11) as f64 / (1u64 << 53) as f64
    }

    pub fn chance(&mut self, probability: f64) -> bool {
        self.uniform() < probability
    }

    /// Skips `draws` uniform numbers in logarithmic time.
    pub fn skip(&mut self, draws: u64) {
        self.0.advance(draws.into());
    }
}
