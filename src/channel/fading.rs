//! Channels that change with time, not with the count of packets.

use std::f64::consts::{PI, TAU};

use once_cell::sync::Lazy;

use super::random::Random;

/// A receiver decorrelates when it has moved this share of a wavelength.
const DECORRELATION_WAVELENGTHS: f64 = 0.4;

/// In seconds, for a speed in m/s and a carrier frequency in Hz.
pub fn decorrelation_time(speed: f64, carrier_frequency: f64) -> f64 {
    const SPEED_OF_LIGHT: f64 = 299_792_458.0;
    DECORRELATION_WAVELENGTHS * SPEED_OF_LIGHT / carrier_frequency / speed
}

/// The greatest Doppler shift in Hz, for a decorrelation time in seconds.
pub fn doppler(decorrelation_time: f64) -> f64 {
    DECORRELATION_WAVELENGTHS / decorrelation_time
}

/// The level that a Rayleigh gain of mean 1 stays below for the share `loss_rate` of the time.
pub fn fade_level(loss_rate: f64) -> f64 {
    -libm::log1p(-loss_rate)
}

/// How many fades start in a second.
pub fn fade_rate(loss_rate: f64, doppler: f64) -> f64 {
    (TAU * fade_level(loss_rate)).sqrt() * doppler * (1.0 - loss_rate)
}

/// One uniform number for each block of time. Blocks with no packet use theirs up too, so that streams with other
/// packets meet the same fades.
#[derive(Clone, Debug)]
pub struct Blocks {
    random: Random,
    /// How far the present block has run, from 0 to 1.
    phase: f64,
    level: f64,
}

impl Blocks {
    pub fn new(mut random: Random) -> Self {
        Self { phase: random.uniform(), level: random.uniform(), random }
    }

    /// Moves on by `blocks` decorrelation times, and gives the number of the block reached.
    pub fn advance(&mut self, blocks: f64) -> f64 {
        self.phase += blocks;
        if self.phase >= 1.0 {
            self.random.skip(self.phase as u64 - 1);
            self.level = self.random.uniform();
            self.phase = self.phase.fract();
        }
        self.level
    }
}

/// With this many paths the gain's distribution is within 1% of Rayleigh's.
const PATHS: usize = 64;

/// Each path's share of the greatest Doppler shift. Even angles give the Jakes spectrum within one run, and the
/// quarter step keeps any two paths from mirroring each other.
static SHIFTS: Lazy<[f64; PATHS]> =
    Lazy::new(|| std::array::from_fn(|path| libm::cos(PI * (path as f64 + 0.25) / PATHS as f64)));

/// A complex gain of mean power 1, as a sum of paths with random phases.
#[derive(Clone, Debug)]
pub struct Jakes {
    /// In turns.
    phases: Box<[f64; PATHS]>,
    wavelengths: f64,
}

impl Jakes {
    pub fn new(mut random: Random) -> Self {
        Self { phases: Box::new(std::array::from_fn(|_| random.uniform())), wavelengths: 0.0 }
    }

    /// Moves the receiver on by `wavelengths`, and gives the real and imaginary part of the gain there.
    pub fn advance(&mut self, wavelengths: f64) -> (f64, f64) {
        self.wavelengths += wavelengths;
        let (mut real, mut imaginary) = (0.0, 0.0);
        for (shift, phase) in SHIFTS.iter().zip(self.phases.iter()) {
            let (sin, cos) = libm::sincos(TAU * (shift * self.wavelengths + phase).fract());
            real += cos;
            imaginary += sin;
        }
        let scale = (PATHS as f64).sqrt();
        (real / scale, imaginary / scale)
    }
}
