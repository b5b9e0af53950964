//! Each predictor against the mean of many runs, on QCIF at a fixed quantiser.

use std::path::Path;

use gstlosslab::report::PredictorKind::{self, Ensemble, Gop, Markov, Moments, Recursion};

use crate::common::{Clips, Original, QCIF, Result, Trial, heading, observed_mse, predicted_mse};

const IPP: &str = "key-int-max=15 option-string=scenecut=0:bframes=0";
const ROWS: &str = "key-int-max=30 option-string=scenecut=0:bframes=0:slice-max-mbs=11";
const B_FRAMES: &str = "key-int-max=30 option-string=bframes=3:b-pyramid=normal";

const BURSTS: &str = "loss-rate=0.03 burst-length=3";

struct Case {
    x264: &'static str,
    mtu: u32,
    channel: &'static str,
    method: &'static str,
    /// Each with properties of the probe.
    predictors: &'static [(PredictorKind, &'static str)],
}

const BY_RULE: &[(PredictorKind, &str)] = &[(Recursion, ""), (Moments, "")];
const ENSEMBLES: &[(PredictorKind, &str)] = &[(Ensemble, ""), (Ensemble, "ensemble-size=512")];

const CASES: &[Case] = &[
    Case { x264: IPP, mtu: 300, channel: "loss-rate=0.004", method: "freeze", predictors: &[(Markov, ""), (Gop, "")] },
    Case { x264: B_FRAMES, mtu: 300, channel: BURSTS, method: "freeze", predictors: &[(Markov, "")] },
    Case { x264: ROWS, mtu: 1400, channel: "loss-rate=0.05", method: "copy", predictors: BY_RULE },
    Case { x264: ROWS, mtu: 1400, channel: "loss-rate=0.05", method: "median-mv", predictors: BY_RULE },
    Case { x264: B_FRAMES, mtu: 1400, channel: "loss-rate=0.05", method: "copy", predictors: &[(Moments, "")] },
    Case { x264: B_FRAMES, mtu: 300, channel: BURSTS, method: "copy", predictors: ENSEMBLES },
    Case { x264: B_FRAMES, mtu: 300, channel: BURSTS, method: "auto", predictors: ENSEMBLES },
];

pub fn run(video: &Path, clips: &Clips) -> Result<()> {
    let original = Original::new(video, QCIF, clips.frames)?;
    heading(&["Predictor", "Stream", "Channel", "Method", "Observed MSE", "Predicted", "Runs in the band"]);
    for &Case { x264, mtu, channel, method, predictors } in CASES {
        let clip = original.encode(30, &format!("pass=quant quantizer=26 {x264}"))?;
        let sender = format!("rtph264pay config-interval=-1 mtu={mtu}");
        let receiver = format!("rtph264depay ! h264concealdec method={method}");
        let trial = Trial { clip: &clip, sender: &sender, channel: channel.to_owned(), receiver: &receiver };
        let observed = trial.observe(clips.runs, observed_mse)?;
        for &(kind, settings) in predictors {
            let prediction = trial.predict(kind, settings)?;
            let band = prediction.channel.and_then(|channel| Some(channel.mse_low?..=channel.mse_high?));
            let covered = band.map(|band| observed.0.iter().filter(|mse| band.contains(mse)).count());
            let covered =
                covered.map_or(String::new(), |runs| format!("{:.0}%", 100.0 * runs as f64 / clips.runs as f64));
            let predicted = observed.beside(predicted_mse(&prediction)?);
            println!("| {kind} {settings} | {x264} | {channel} | {method} | {observed} | {predicted} | {covered} |");
        }
    }
    Ok(())
}
