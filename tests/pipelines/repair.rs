//! Stock repair works behind the channel, and the probe measures what is left.

use gst::prelude::*;
use gstlosslab::report::Summary;

use crate::rig::{Clip, Launched, packed};

/// The summary, and the mean luma MSE of the frames against FFmpeg's loss-free decode.
fn behind_ulpfec(clip: &Clip, depayloader: &str, drop_list: &str) -> (Summary, f64) {
    let pipeline = Launched::new(&format!(
        "{} ! rtph264pay mtu=400 ! rtpulpfecenc pt=122 percentage=30 multipacket=true \
         ! lossychannel drop-list={drop_list} ! rtpstorage name=storage size-time=60000000000 \
         ! rtpjitterbuffer name=jitter mode=none do-lost=true latency=20 ! rtpulpfecdec name=fec pt=122 \
         ! {depayloader} ! h264concealdec ! qualityprobe name=probe ! fakesink name=out",
        clip.source()
    ));
    let storage = pipeline.element("storage").property_value("internal-storage");
    pipeline.element("fec").set_property_from_value("storage", &storage);
    pipeline.element("jitter").connect("request-pt-map", false, |values| {
        let caps = gst::Caps::builder("application/x-rtp").field("payload", values[1].get::<u32>().unwrap() as i32);
        Some(caps.field("clock-rate", 90_000).build().to_value())
    });
    let samples = pipeline.collect("out");
    let summary = pipeline.finish().unwrap().iter().find_map(|message| Summary::from_message(message)).unwrap();
    let (frames, clean) = (Vec::from_iter(samples.lock().unwrap().iter().map(packed)), clip.frames());
    assert_eq!(frames.len(), clean.len());
    let luma = clip.width * clip.height;
    let pixels = frames.iter().zip(&clean).flat_map(|(frame, clean)| frame[..luma].iter().zip(clean));
    (summary, pixels.map(|(a, b)| f64::from(a.abs_diff(*b)).powi(2)).sum::<f64>() / (luma * clean.len()) as f64)
}

#[test]
fn ulpfec_mends_a_lone_loss_and_the_probe_measures_what_it_leaves_of_a_burst() {
    let clip = Clip::new(8, "keyint=4:bframes=0:slices=4");
    for depayloader in ["rtph264depay", "salvagedepay"] {
        for (drop_list, lost, is_mended) in [("5", 1, true), ("4-8", 5, false)] {
            let (summary, mse) = behind_ulpfec(&clip, depayloader, drop_list);
            assert_eq!((summary.packets.unwrap().lost, mse == 0.0), (lost, is_mended), "{depayloader}");
            assert!((summary.observed.channel.unwrap().mse - mse).abs() <= 1e-9 * mse, "{depayloader}");
            assert!(summary.notes.iter().any(|note| note.contains("repair")), "{:?}", summary.notes);
        }
    }
}
