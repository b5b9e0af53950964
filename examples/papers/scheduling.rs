//! The paper's cell: five QCIF streams at about 35 dB, a macroblock row to a packet, under the four policies.

use gstlosslab::report::{Distortion, Summary};
use rayon::prelude::*;

use crate::common::{Clips, Encoded, NORMAL_95, Original, QCIF, Result, Sample, heading, play, watch};

const USERS: usize = 5;
const TARGET_PSNR: f64 = 35.0;
const POLICIES: [&str; 4] = ["ssim", "mse", "queue-length", "best-channel"];
/// Every user's mean gain in dB, from a cell that loses packets only in fades to one that is far overloaded.
const GAINS: [i32; 3] = [0, -6, -12];
/// A column of intra macroblocks that crosses the picture in 7 frames stands in for the paper's 15 random ones.
const X264: &str = "bframes=0 ref=1 aud=false intra-refresh=true key-int-max=7 \
                    option-string=slice-max-mbs=11:constrained-intra=1:scenecut=0";
const PROBE: &str = "qualityprobe frame-messages=false predictors=none ssim=box8";

struct User {
    original: Original,
    clip: Encoded,
    loss_free: Distortion,
}

/// Encodes at the coarsest quantiser that reaches the target.
fn user(original: Original) -> Result<User> {
    let encode = |quantizer: u32| -> Result<_> {
        let clip = original.encode(30, &format!("pass=quant quantizer={quantizer} {X264}"))?;
        let (coded, raw) = (clip.source(), original.source(30));
        let summary = play(&format!("{coded} ! h264concealdec ! {PROBE} name=p ! fakesink {raw} ! p.reference"))?;
        Ok((clip, summary.and_then(|summary| summary.observed.end_to_end).ok_or("the probe measured nothing")?))
    };
    let (mut fine, mut coarse) = (16, 48);
    while coarse - fine > 1 {
        let middle = (fine + coarse) / 2;
        if encode(middle)?.1.psnr >= TARGET_PSNR { fine = middle } else { coarse = middle }
    }
    let (clip, loss_free) = encode(fine)?;
    Ok(User { original, clip, loss_free })
}

/// The mean over the users of PSNR, of SSIM, and of the percentage of packets lost.
fn one_run(users: &[User], policy: &str, gain: i32, seed: u64) -> Result<[f64; 3]> {
    let (mut gains, mut branches) = (String::new(), String::new());
    for (n, User { original, clip, .. }) in users.iter().cycle().take(USERS).enumerate() {
        gains += &format!(" sink_{n}::gain={gain}");
        branches += &format!(
            " {} ! rtph264pay ! cell.sink_{n} cell.src_{n} ! rtph264depay \
             ! h264concealdec method=median-mv link=sink_{n} ! {PROBE} name=p{n} link=sink_{n} ! fakesink {} ! p{n}.reference",
            clip.source(),
            original.source(30)
        );
    }
    let pipeline =
        gst::parse::launch(&format!("packetscheduler name=cell policy={policy} seed={seed} {gains} {branches}"))?;
    let mut summaries = Vec::new();
    watch(&pipeline, |message| summaries.extend(Summary::from_message(message)))?;
    let mut means = [0.0; 3];
    for summary in summaries {
        let (seen, packets) = summary.observed.end_to_end.zip(summary.packets).ok_or("a probe measured nothing")?;
        let figures = [seen.psnr, seen.ssim, 100.0 * packets.lost as f64 / packets.sent as f64];
        means.iter_mut().zip(figures).for_each(|(mean, figure)| *mean += figure / USERS as f64);
    }
    Ok(means)
}

fn interval(values: impl Iterator<Item = f64>, digits: usize) -> String {
    let sample = Sample(values.collect());
    format!("{:.digits$} ± {:.digits$}", sample.mean(), NORMAL_95 * sample.standard_error())
}

/// The videos are the users; fewer than five are used again.
pub fn run(clips: &Clips) -> Result<()> {
    let users = clips.videos.iter().take(USERS).map(|video| user(Original::new(video, QCIF, clips.frames)?));
    let users = users.collect::<Result<Vec<_>>>()?;
    heading(&["Video", "kb/s", "Loss-free PSNR", "SSIM"]);
    for (video, User { clip, loss_free, .. }) in clips.videos.iter().zip(&users) {
        println!("| {} | {:.0} | {:.2} | {:.4} |", video.display(), clip.kbps, loss_free.psnr, loss_free.ssim);
    }
    println!();
    heading(&["Gain, dB", "Policy", "Lost, %", "PSNR", "SSIM", "PSNR less `mse`'s", "SSIM less `mse`'s"]);
    for gain in GAINS {
        let runs_of =
            |policy| (1..=clips.runs).into_par_iter().map(|seed| one_run(&users, policy, gain, seed)).collect();
        let results = POLICIES.into_iter().map(runs_of).collect::<Result<Vec<Vec<_>>>>()?;
        for (policy, runs) in POLICIES.iter().zip(&results) {
            let mean = |figure: usize, digits| interval(runs.iter().map(|run| run[figure]), digits);
            // A seed gives every policy the same fades, so differences are taken seed by seed.
            let lead = |figure: usize, digits| {
                interval(runs.iter().zip(&results[1]).map(|(a, b)| a[figure] - b[figure]), digits)
            };
            let columns = [mean(2, 1), mean(0, 2), mean(1, 4), lead(0, 2), lead(1, 4)];
            println!("| {gain} | `{policy}` | {} |", columns.join(" | "));
        }
    }
    Ok(())
}
