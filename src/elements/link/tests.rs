//! The link, with a real channel at one end.

use super::*;
use crate::channel::ChannelModel;
use crate::transport::Carriage;

const RTP_H264: &str = "application/x-rtp,encoding-name=H264";

fn launch(description: &str) -> gst::Pipeline {
    static INIT: std::sync::Once = std::sync::Once::new();
    INIT.call_once(|| {
        gst::init().unwrap();
        crate::plugin_register_static().unwrap();
    });
    gst::parse::launch(description).unwrap().downcast().unwrap()
}

fn subscribe(pipeline: &gst::Pipeline, element: &str, link: &str) -> Subscription {
    Subscription::renew(None, &pipeline.by_name(element).unwrap(), link)
}

/// Plays to the end and goes back to READY. Returns the number of warnings.
fn play(pipeline: &gst::Pipeline) -> usize {
    use gst::MessageType::{Eos, Error, Warning};
    pipeline.set_state(gst::State::Playing).unwrap();
    let bus = pipeline.bus().unwrap();
    let messages = bus.iter_timed_filtered(gst::ClockTime::from_seconds(60), &[Eos, Error, Warning]);
    let warnings = messages.take_while(|message| message.type_() == Warning).count();
    pipeline.set_state(gst::State::Ready).unwrap();
    warnings
}

/// A character for each packet's fate, and a letter for each other event.
fn story(subscription: &Subscription) -> String {
    let tell = |event| match event {
        Event::Sent(_, fates) => fates.0.iter().map(|&lost| if lost { '1' } else { '0' }).collect(),
        Event::Overrun(counts) => format!("[{} of {}]", counts.lost, counts.sent),
        Event::Flush => "F".into(),
        Event::End => "E".into(),
    };
    std::iter::from_fn(|| subscription.pop()).map(tell).collect()
}

fn branch(caps: &str, settings: &str) -> String {
    format!("fakesrc num-buffers=4 sizetype=fixed sizemax=20 ! {caps} ! lossychannel {settings} ! fakesink async=false")
}

#[test]
fn every_probe_of_a_name_gets_everything_from_any_bin_and_after_a_restart() {
    let (first, other) = (branch(RTP_H264, "drop-list=1"), branch(RTP_H264, "drop-list=2-3 link=other"));
    let pipeline = launch(&format!("( {first} ) ( ( {other} name=deep ) ) fakesrc num-buffers=1 ! fakesink name=top"));
    let probes =
        [("deep", "default"), ("top", "default"), ("top", "other")].map(|(at, link)| subscribe(&pipeline, at, link));
    assert_eq!(play(&pipeline), 0);
    assert_eq!([story(&probes[0]), story(&probes[2])], ["0100E", "0011E"]);
    play(&pipeline);
    assert_eq!(probes.each_ref().map(story), ["F0100E", "F0100E", "F0011E"]);
    pipeline.set_state(gst::State::Null).unwrap();
}

#[test]
fn pipelines_share_nothing_and_nothing_is_kept_for_a_later_probe() {
    let [played, idle] = [(); 2].map(|()| launch(&format!("{} name=out", branch(RTP_H264, ""))));
    let stranger = subscribe(&idle, "out", "default");
    play(&played);
    assert_eq!([story(&stranger), story(&subscribe(&played, "out", "default"))], ["", ""]);
    assert!(!Link::find(&played, "default").has_probe());
    played.set_state(gst::State::Null).unwrap();
}

#[test]
fn audio_is_only_counted_and_a_second_video_channel_is_warned() {
    let (audio, video) = (branch("audio/x-opus", "drop-list=0"), branch(RTP_H264, ""));
    let pipeline = launch(&format!("{audio} {video} {video} name=out"));
    let probe = subscribe(&pipeline, "out", "default");
    assert_eq!(play(&pipeline), 1);
    assert_eq!((story(&probe), probe.take_opaque_counts()), ("0000E".into(), Counts { sent: 4, lost: 1 }));
    pipeline.set_state(gst::State::Null).unwrap();
}

#[test]
fn a_probe_that_falls_behind_is_told_what_it_missed() {
    gst::init().unwrap();
    let probe = Subscription::new(Link::default());
    let mut publisher = Publisher::new(probe.link().clone());
    let stream = Stream { carriage: Carriage::H264, caps: None, model: Some(ChannelModel::LOSSLESS), caveat: None };
    let buffer = gst::Buffer::with_size(subscription::MAX_BACKLOG_BYTES / 3).unwrap();
    let sent = Sent { stream: stream.into(), buffer, running_time: None, packets: Vec::new() };
    for lost in [true, false, false, false, true] {
        publisher.send(sent.clone(), Fates(vec![lost])).unwrap();
    }
    assert_eq!(story(&probe), "[1 of 3]01");
}
