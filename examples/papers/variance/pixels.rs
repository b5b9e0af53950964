//! The standard deviation over runs of each pixel's squared error.

use crate::common::{QCIF, Result};

/// Runs are summed in this many groups, and the confidence interval comes from leaving out each in turn.
pub const GROUPS: u64 = 5;

/// Student's t for a 95% interval from five groups.
const T_95: f64 = 2.776;

const LUMA: usize = (QCIF.0 * QCIF.1) as usize;

/// For every luma pixel of a clip, the sums over runs of `D` and of its square.
#[derive(Default)]
pub struct PixelSums {
    runs: usize,
    sums: Vec<[f32; 2]>,
}

impl PixelSums {
    /// Each original is set beside the last screen that was due by its time.
    pub fn add(&mut self, screens: &[gst::Buffer], originals: &[gst::Buffer]) -> Result<()> {
        self.runs += 1;
        self.sums.resize(LUMA * originals.len(), [0.0; 2]);
        for (sums, original) in self.sums.chunks_mut(LUMA).zip(originals) {
            let due = original.pts().map(|pts| pts + gst::ClockTime::MSECOND);
            let screen = screens.iter().rfind(|screen| screen.pts() <= due).ok_or("the first frame is missing")?;
            let (screen, original) = (screen.map_readable()?, original.map_readable()?);
            for (sum, (seen, original)) in sums.iter_mut().zip(screen.iter().zip(original.iter())) {
                let distortion = f32::from(seen.abs_diff(*original)).powi(2);
                *sum = [sum[0] + distortion, sum[1] + distortion * distortion];
            }
        }
        Ok(())
    }
}

/// The mean over pixels of `Std[D]`, and half the width of its interval by the jackknife.
pub fn deviation(groups: &[PixelSums]) -> (f64, f64) {
    let without = |left_out: usize| {
        let kept = groups.iter().enumerate().filter(|&(index, group)| index != left_out && group.runs > 0);
        mean_deviation(&kept.map(|(_, group)| group).collect::<Vec<_>>())
    };
    let (partial, count): (Vec<_>, _) = ((0..groups.len()).map(without).collect(), groups.len() as f64);
    let mean = partial.iter().sum::<f64>() / count;
    let variance = partial.iter().map(|value| (value - mean).powi(2)).sum::<f64>() * (count - 1.0) / count;
    (without(groups.len()), T_95 * variance.sqrt())
}

fn mean_deviation(groups: &[&PixelSums]) -> f64 {
    let (runs, pixels) = (groups.iter().map(|group| group.runs as f64).sum::<f64>(), groups[0].sums.len());
    let deviation = |pixel: usize| {
        let [sum, squares] =
            [0, 1].map(|order| groups.iter().map(|group| f64::from(group.sums[pixel][order])).sum::<f64>());
        ((squares - sum * sum / runs).max(0.0) / (runs - 1.0)).sqrt()
    };
    (0..pixels).map(deviation).sum::<f64>() / pixels as f64
}
