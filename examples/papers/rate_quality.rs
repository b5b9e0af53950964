//! The paper's Figure 4: mean SSIM of Baseline CIF at 25 frames a second, against the curve that one encode picks.

use std::path::Path;

use gstlosslab::internals::{REFERENCE_CURVES, RateCurve, TestEncode};

use crate::common::{CIF, Clips, Original, Result, heading, play};

/// In kb/s. The first is the test encode.
const RATES: [u32; 7] = [100, 50, 150, 200, 300, 400, 500];

fn measure(original: &Original, kbps: u32) -> Result<TestEncode> {
    let clip =
        original.encode(25, &format!("bitrate={kbps} cabac=false dct8x8=false option-string=bframes=0:weightp=0"))?;
    let summary = play(&format!(
        "{} ! h264concealdec ! qualityprobe name=probe ssim=gaussian ! fakesink {} ! probe.reference",
        clip.source(),
        original.source(25)
    ))?;
    let quality = summary.and_then(|summary| summary.observed.end_to_end).ok_or("the probe measured nothing")?;
    Ok(TestEncode { kbps: clip.kbps, ssim: quality.ssim })
}

pub fn run(video: &Path, clips: &Clips) -> Result<()> {
    let original = Original::new(video, CIF, clips.frames)?;
    let encodes = RATES.iter().map(|&kbps| measure(&original, kbps)).collect::<Result<Vec<_>>>()?;
    let nearest = RateCurve::nearest(&REFERENCE_CURVES, encodes[0]).ok_or("there are no reference curves")?;
    heading(&["Curve", "Slope", "Intercept", "Mean error in SSIM", "Worst error in SSIM", "Worst error in rate"]);
    for (name, curve) in [*nearest, ("fitted to this clip", RateCurve::fit(&encodes)?)] {
        let errors = || encodes.iter().map(|encode| 100.0 * (curve.ssim(encode.kbps) / encode.ssim - 1.0).abs());
        let (mean, worst) = (errors().sum::<f64>() / encodes.len() as f64, errors().fold(0.0, f64::max));
        let factors = encodes.iter().map(|encode| (curve.kbps(encode.ssim) / encode.kbps).ln().abs().exp());
        let (RateCurve { slope, intercept }, factor) = (curve, factors.fold(1.0, f64::max));
        println!("| {name} | {slope:.4} | {intercept:.4} | {mean:.1}% | {worst:.1}% | {factor:.1} times |");
    }
    Ok(())
}
