//! `gob-ssim` beside the SSIM that is measured, on the paper's kind of stream: QCIF, one I-frame, a row of macroblocks
//! in each packet, constrained intra prediction and `median-mv`.
//!
//! The paper forces 15 macroblocks of each frame to be intra at random. x264 cannot, so a refresh of 7 frames stands in.

use std::path::Path;

use gstlosslab::report::PredictorKind::GobSsim;
use gstlosslab::report::{Expected, Summary};
use rayon::prelude::*;

use crate::common::{Clips, Original, QCIF, Result, Sample, heading, play};

const STREAMS: [(&str, &str); 2] = [
    ("intra refresh", "key-int-max=7 intra-refresh=true option-string=constrained-intra=1:ref=1"),
    ("keyframe every 30", "key-int-max=30 option-string=ref=3"),
];
const CHANNELS: [&str; 4] = ["loss-rate=0.01", "loss-rate=0.05", "loss-rate=0.15", "loss-rate=0.05 burst-length=4"];

pub fn run(video: &Path, clips: &Clips) -> Result<()> {
    let original = Original::new(video, QCIF, clips.frames)?;
    heading(&["Stream", "Channel", "Channel SSIM", "Predicted", "End-to-end SSIM", "Predicted"]);
    for (stream, options) in STREAMS {
        let x264 = format!("pass=quant quantizer=28 {options}:scenecut=0:bframes=0:slice-max-mbs=11");
        let clip = original.encode(30, &x264)?;
        for channel in CHANNELS {
            let run = |seed: u64, predictors: &str| -> Result<Summary> {
                let summary = play(&format!(
                    "{} ! rtph264pay ! lossychannel {channel} seed={seed} protect=headers+first-keyframe ! rtph264depay \
                     ! h264concealdec method=median-mv ! qualityprobe name=probe frame-messages=false ssim=box8 \
                     predictors={predictors} ! fakesink {} ! probe.reference",
                    clip.source(),
                    original.source(30)
                ))?;
                Ok(summary.ok_or("the probe posted no summary")?)
            };
            let runs: Vec<_> = (1..=clips.runs).into_par_iter().map(|seed| run(seed, "none")).collect::<Result<_>>()?;
            let predicted = run(0, "gob-ssim")?.forecast.predicted.remove(&GobSsim).ok_or("gob-ssim was left out")?;
            let channel_ssim = Sample(runs.iter().filter_map(|run| Some(run.observed.channel?.ssim)).collect());
            let end_to_end = Sample(runs.iter().filter_map(|run| Some(run.observed.end_to_end?.ssim)).collect());
            let cells = [beside(&channel_ssim, predicted.channel)?, beside(&end_to_end, predicted.end_to_end)?];
            println!("| {stream} | {channel} | {} |", cells.join(" | "));
        }
    }
    Ok(())
}

fn beside(observed: &Sample, expected: Option<Expected>) -> Result<String> {
    let ssim = expected.and_then(|expected| expected.ssim).ok_or("no SSIM was predicted")?;
    Ok(format!("{observed:.3} | {ssim:.3} ({:+.3})", ssim - observed.mean()))
}
