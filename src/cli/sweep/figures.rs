//! What a sweep keeps of each run, and their means with confidence intervals.

use serde::{Deserialize, Serialize};

use crate::metrics::psnr;
use crate::report::{PredictorKind, Summary};

/// Of luma. What the run did not measure is absent.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Figures {
    pub kbps: Option<f64>,
    pub frames: u64,
    pub packets_sent: u64,
    pub packets_lost: u64,
    pub channel_mse: Option<f64>,
    pub channel_ssim: Option<f64>,
    pub end_to_end_mse: Option<f64>,
    pub end_to_end_ssim: Option<f64>,
    pub decodable_ratio: Option<f64>,
    pub frozen_ms: Option<f64>,
    /// A prediction is the same for every seed, so only the first has one.
    pub predictor: Option<PredictorKind>,
    pub predicted_mse: Option<f64>,
}

impl Figures {
    pub fn new(summary: &Summary, kbps: Option<f64>) -> Self {
        let (observed, packets, headline) =
            (summary.observed, summary.packets.unwrap_or_default(), summary.forecast.headline());
        Self {
            kbps,
            frames: summary.frames,
            packets_sent: packets.sent,
            packets_lost: packets.lost,
            channel_mse: observed.channel.map(|mean| mean.mse),
            channel_ssim: observed.channel.map(|mean| mean.ssim),
            end_to_end_mse: observed.end_to_end.map(|mean| mean.mse),
            end_to_end_ssim: observed.end_to_end.map(|mean| mean.ssim),
            decodable_ratio: observed.decodable_ratio,
            frozen_ms: observed.freezes.map(|freezes| freezes.total_ms),
            predictor: headline.map(|(kind, _)| kind),
            predicted_mse: headline.and_then(|(_, expected)| expected.mse),
        }
    }
}

/// A mean over seeds. With two or more, `low` and `high` are Student's 95% confidence interval of it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Mean {
    pub mean: f64,
    pub low: Option<f64>,
    pub high: Option<f64>,
}

impl Mean {
    /// Of figures that lie from 0 to `most`; `None` if there are none.
    pub fn of(values: &[f64], most: f64) -> Option<Self> {
        let (mean, margin) = mean_and_margin(values)?;
        Some(Self { mean, low: margin.map(|by| (mean - by).max(0.0)), high: margin.map(|by| (mean + by).min(most)) })
    }

    /// With the interval of the mean's logarithm. A few bad runs make up most of a mean MSE, so the truth is more
    /// often far above it than far below, and a symmetric interval would reach zero.
    pub fn of_mse(values: &[f64]) -> Option<Self> {
        let (mean, margin) = mean_and_margin(values)?;
        let factor = margin.map(|by| if mean > 0.0 { libm::exp(by / mean) } else { 1.0 });
        Some(Self { mean, low: factor.map(|by| mean / by), high: factor.map(|by| mean * by) })
    }

    /// The same interval of a mean MSE, in decibels.
    pub fn as_psnr(self) -> Self {
        let decibels = |mse| psnr(mse, 8);
        Self { mean: decibels(self.mean), low: self.high.map(decibels), high: self.low.map(decibels) }
    }
}

fn mean_and_margin(values: &[f64]) -> Option<(f64, Option<f64>)> {
    let count = values.len() as f64;
    let mean = values.iter().copied().reduce(|sum, value| sum + value)? / count;
    let squares: f64 = values.iter().map(|value| (value - mean) * (value - mean)).sum();
    Some((mean, (values.len() > 1).then(|| student_95(values.len() - 1) * (squares / (count - 1.0) / count).sqrt())))
}

/// The 97.5th percentile of Student's t: from a table, and then by Abramowitz and Stegun's expansion 26.7.5.
fn student_95(degrees_of_freedom: usize) -> f64 {
    const TABLE: [f64; 4] = [12.7062, 4.3027, 3.1824, 2.7764];
    const EXPANSION: [f64; 5] = [1.959_964, 2.372_271, 2.822_499, 2.555_850, 1.589_534];
    let expanded = || EXPANSION.iter().rev().fold(0.0, |sum, term| sum / degrees_of_freedom as f64 + term);
    TABLE.get(degrees_of_freedom - 1).copied().unwrap_or_else(expanded)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_those_of_the_printed_tables() {
        for (degrees_of_freedom, t) in [(1, 12.706), (4, 2.776), (5, 2.571), (9, 2.262), (30, 2.042), (120, 1.980)] {
            assert!((student_95(degrees_of_freedom) - t).abs() < 1e-3, "{degrees_of_freedom}");
        }
    }

    #[test]
    fn students_sleep_data_give_his_interval() {
        let mean = Mean::of(&[1.2, 2.4, 1.3, 1.3, 0.0, 1.0, 1.8, 0.8, 4.6, 1.4], f64::MAX).unwrap();
        assert!((mean.low.unwrap() - 0.7001).abs() < 1e-3 && (mean.high.unwrap() - 2.4599).abs() < 1e-3);
    }

    #[test]
    fn an_interval_of_mse_is_even_in_decibels() {
        let Mean { mean, low, high } = Mean::of_mse(&[0.0, 0.0, 1.0, 0.0, 90.0]).unwrap().as_psnr();
        assert!(((high.unwrap() - mean) - (mean - low.unwrap())).abs() < 1e-9 && high < Some(60.0));
        assert_eq!(Mean::of_mse(&[0.0, 0.0]), Some(Mean { mean: 0.0, low: Some(0.0), high: Some(0.0) }));
    }

    #[test]
    fn an_interval_needs_two_runs_and_keeps_to_what_is_possible() {
        assert_eq!(Mean::of(&[], 1.0), None);
        assert_eq!(Mean::of(&[0.5], 1.0), Some(Mean { mean: 0.5, low: None, high: None }));
        assert_eq!(Mean::of(&[0.0, 1.0], 1.0), Some(Mean { mean: 0.5, low: Some(0.0), high: Some(1.0) }));
    }
}
