//! How far the picture moves away from itself in so many frames.

use super::{Sketch, change};

/// Lags of 1, 2, 4 ... 256 frames.
const LAGS: usize = 9;
/// A lag's mean weighs about this many frames of video, or its last few values.
const MEMORY_FRAMES: f64 = 600.0;
const MEMORY_VALUES: f64 = 16.0;
/// Beyond the lags that have been seen, MSE grows as this power of the lag: between a random walk and no growth.
const GROWTH: f64 = 0.5;

#[derive(Default)]
struct Lag {
    /// A picture that is compared, and replaced, when it is this lag old or more.
    kept: Option<(u64, Sketch)>,
    count: f64,
    mean_frames: f64,
    mean_mse: f64,
}

#[derive(Default)]
pub struct Drift([Lag; LAGS]);

impl Drift {
    pub fn learn(&mut self, frame: u64, sketch: &Sketch) {
        let mut compared = None;
        for index in 0..LAGS {
            match self.0[index].kept.take() {
                Some(kept) if frame - kept.0 < 1 << index => self.0[index].kept = Some(kept),
                kept => {
                    if let Some((then, old)) = kept.filter(|&(then, _)| compared.replace(then) != Some(then)) {
                        let sum: f64 = old.iter().zip(sketch.iter()).map(|(a, b)| f64::from(change(a, b))).sum();
                        self.add(frame - then, sum / sketch.len() as f64);
                    }
                    self.0[index].kept = Some((frame, sketch.clone()));
                }
            }
        }
    }

    fn add(&mut self, frames: u64, mse: f64) {
        let lag = &mut self.0[(frames.ilog2() as usize).min(LAGS - 1)];
        lag.count = (lag.count + 1.0).min(MEMORY_VALUES.max(MEMORY_FRAMES / frames as f64));
        lag.mean_frames += (frames as f64 - lag.mean_frames) / lag.count;
        lag.mean_mse += (mse - lag.mean_mse) / lag.count;
    }

    /// The MSE to expect between pictures this many frames apart.
    pub fn over(&self, frames: u64) -> f64 {
        let frames = frames as f64;
        let mut below = (0.0, 0.0);
        for lag in self.0.iter().filter(|lag| lag.count > 0.0) {
            if lag.mean_frames >= frames {
                return below.1 + (lag.mean_mse - below.1) * (frames - below.0) / (lag.mean_frames - below.0);
            }
            below = (lag.mean_frames, lag.mean_mse);
        }
        below.1 * (frames.min(f64::from(1 << LAGS)) / below.0.max(1.0)).powf(GROWTH)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_steady_fade_is_learnt_at_every_lag() {
        let mut drift = Drift::default();
        (0..200).for_each(|frame| drift.learn(frame, &Sketch::from([[frame as u8; 16]])));
        assert_eq!([1, 4, 64].map(|frames| drift.over(frames)), [1.0, 16.0, 4096.0]);
        assert_eq!(drift.over(6), (16.0 + 64.0) / 2.0);
    }
}
