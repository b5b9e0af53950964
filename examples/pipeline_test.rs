//! A test to copy into your own crate, which then needs `gst-plugin-losslab` and `gstreamer` (as `gst`) as
//! dev-dependencies. Put your encoder and receiver in place of these. A seed loses the same packets on every run, so
//! the test cannot flake.
//!
//! `cargo test --example pipeline_test`
#![cfg(test)]

use std::sync::Once;

use gst::prelude::*;
use gstlosslab::report::Summary;

/// Three seconds of video, with a keyframe every half second, over a channel with these properties.
fn send(channel: &str) -> Summary {
    static INIT: Once = Once::new();
    INIT.call_once(|| {
        gst::init().unwrap();
        gstlosslab::plugin_register_static().unwrap();
    });
    let pipeline = gst::parse::launch(&format!(
        "videotestsrc num-buffers=90 horizontal-speed=2 ! video/x-raw,format=I420,width=320,height=240,framerate=30/1 \
         ! x264enc tune=zerolatency threads=1 bitrate=400 key-int-max=15 ! rtph264pay config-interval=-1 \
         ! lossychannel {channel} ! rtph264depay ! h264concealdec method=freeze \
         ! qualityprobe name=probe predictors=none ! fakesink"
    ));
    let pipeline = pipeline.unwrap().downcast::<gst::Pipeline>().unwrap();
    pipeline.set_state(gst::State::Playing).unwrap();
    let endings = [gst::MessageType::Eos, gst::MessageType::Error];
    let ending = pipeline.bus().unwrap().timed_pop_filtered(gst::ClockTime::from_seconds(60), &endings);
    let stats = pipeline.by_name("probe").unwrap().property::<gst::Structure>("stats");
    pipeline.set_state(gst::State::Null).unwrap();
    assert_eq!(ending.as_ref().map(|message| message.type_()), Some(gst::MessageType::Eos), "{ending:?}");
    Summary::from_structure(&stats).unwrap()
}

#[test]
fn one_lost_packet_freezes_the_picture_for_at_most_half_a_second() {
    let summary = send("drop-list=40");
    let freezes = summary.observed.freezes.unwrap();
    assert!(freezes.count == 1 && freezes.longest_ms < 501.0, "{summary}");
}

#[test]
fn most_frames_survive_one_per_cent_of_loss_in_bursts() {
    for seed in 1..=3 {
        let summary = send(&format!("loss-rate=0.01 burst-length=3 seed={seed}"));
        assert!(summary.observed.decodable_ratio.unwrap() > 0.5, "seed {seed}:\n{summary}");
    }
}
