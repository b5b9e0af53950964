//! Stock repair works behind the channel, and the probe measures what is left.

use gst::prelude::*;
use gstlosslab::report::Summary;

use crate::rig::{Clip, Launched, packed};

/// The summary, and the frames that differ from FFmpeg's loss-free decode.
fn behind_ulpfec(clip: &Clip, depayloader: &str, drop_list: &str) -> (Summary, Vec<usize>) {
    let pipeline = Launched::new(&format!(
        "{} ! rtph264pay mtu=400 ! rtpulpfecenc pt=122 percentage=100 multipacket=true \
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
    (summary, (0..clean.len()).filter(|&number| frames[number] != clean[number]).collect())
}

#[test]
fn ulpfec_repairs_what_the_channel_loses_and_the_summary_says_that_predictions_leave_it_out() {
    let clip = Clip::new(8, "keyint=4:bframes=0");
    for depayloader in ["rtph264depay", "salvagedepay"] {
        let (summary, damaged) = behind_ulpfec(&clip, depayloader, "5");
        assert_eq!((summary.packets.unwrap().lost, damaged), (1, vec![]), "{depayloader}");
        assert_eq!(summary.observed.channel.unwrap().mse, 0.0);
        assert!(summary.notes.iter().any(|note| note.contains("repair")), "{:?}", summary.notes);
    }
}
