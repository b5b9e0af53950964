//! The probe's no-reference estimate of channel distortion beside the measurement, over a minute of video.

use std::path::Path;

use rayon::prelude::*;

use crate::common::{Clips, Original, QCIF, Result, Trial, heading};

const FRAMES_A_MINUTE: usize = 1800;
const METHODS: [&str; 3] = ["freeze", "copy", "auto"];
const STREAMS: [(&str, &str); 2] = [
    ("IPP, 3 slices", "key-int-max=30 bframes=0 option-string=slices=3"),
    ("B-frames, 1 slice", "key-int-max=60 bframes=3 b-pyramid=true"),
];

pub fn run(video: &Path, clips: &Clips) -> Result<()> {
    let original = Original::new(video, QCIF, clips.frames)?.back_and_forth(FRAMES_A_MINUTE)?;
    println!("Estimated MSE over measured MSE in dB, least and most of {} runs.\n", clips.runs);
    heading(&[&["Stream"][..], &METHODS].concat());
    for (name, x264) in STREAMS {
        let clip = original.encode(30, &format!("pass=quant quantizer=26 speed-preset=faster {x264}"))?;
        print!("| {name} |");
        for method in METHODS {
            let receiver = format!("rtph264depay ! h264concealdec method={method}");
            let (sender, channel) = ("rtph264pay config-interval=-1 mtu=400", "loss-rate=0.02 burst-length=2".into());
            let trial = Trial { clip: &clip, sender, channel, receiver: &receiver };
            let error = |seed| {
                let observed = trial.run(seed, "predictors=none")?.observed;
                let (measured, estimated) = observed.channel.zip(observed.estimated_channel).ok_or("no figures")?;
                Ok(measured.psnr - estimated.psnr)
            };
            let mut errors: Vec<f64> = (1..=clips.runs).into_par_iter().map(error).collect::<Result<_>>()?;
            errors.sort_by(f64::total_cmp);
            print!(" {:+.1} to {:+.1} |", errors[0], errors[errors.len() - 1]);
        }
        println!();
    }
    Ok(())
}
