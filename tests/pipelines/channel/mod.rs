//! `lossychannel`.

mod impairments;
mod lifecycle;
mod loss;
mod protection;
mod ts;

use gst::prelude::*;
use gst_check::Harness;

use crate::rig;

const MS: gst::ClockTime = gst::ClockTime::MSECOND;

/// A playing channel behind a source that is not live.
fn harness(settings: &str, caps: &str) -> Harness {
    rig::init();
    let channel = gst::parse::launch(&format!("lossychannel {settings}")).unwrap();
    channel.set_bus(Some(&gst::Bus::new()));
    let mut harness = Harness::with_element(&channel, Some("sink"), Some("src"));
    harness.set_live(false);
    harness.set_src_caps_str(caps);
    harness.play();
    harness
}

/// A channel for [`packet`]s.
fn channel(settings: &str) -> Harness {
    harness(settings, "application/x-numbers")
}

/// A buffer that holds its number, and is sent at that millisecond.
fn packet(number: u32) -> gst::Buffer {
    let mut buffer = gst::Buffer::from_slice(number.to_be_bytes());
    buffer.make_mut().set_pts(MS * u64::from(number));
    buffer
}

fn number(buffer: &gst::BufferRef) -> u32 {
    u32::from_be_bytes(buffer.map_readable().unwrap()[..].try_into().unwrap())
}

fn pulled(harness: &mut Harness) -> Vec<gst::Buffer> {
    std::iter::from_fn(|| harness.try_pull()).collect()
}

/// What comes out at once when these go in.
fn through(harness: &mut Harness, buffers: impl IntoIterator<Item = gst::Buffer>) -> Vec<gst::Buffer> {
    for buffer in buffers {
        harness.push(buffer).unwrap();
    }
    pulled(harness)
}

/// All that comes out when these go in and the stream ends.
fn to_the_end(harness: &mut Harness, buffers: impl IntoIterator<Item = gst::Buffer>) -> Vec<gst::Buffer> {
    let early = through(harness, buffers);
    assert!(harness.push_event(gst::event::Eos::new()));
    [early, pulled(harness)].concat()
}

fn numbers(buffers: &[gst::Buffer]) -> Vec<u32> {
    buffers.iter().map(|buffer| number(buffer)).collect()
}

/// The numbers that arrive of the first `count`, in the order of their arrival.
fn survivors(settings: &str, count: u32) -> Vec<u32> {
    numbers(&to_the_end(&mut channel(settings), (0..count).map(packet)))
}

fn joined(buffers: &[gst::Buffer]) -> Vec<u8> {
    buffers.iter().flat_map(|buffer| buffer.map_readable().unwrap().to_vec()).collect()
}

fn stat(channel: &gst::Element, name: &str) -> usize {
    channel.property::<gst::Structure>("stats").get::<u64>(name).unwrap() as usize
}

fn warnings(harness: &Harness) -> Vec<String> {
    let bus = harness.element().unwrap().bus().unwrap();
    let text = |message: gst::Message| match message.view() {
        gst::MessageView::Warning(warning) => Some(warning.error().to_string()),
        _ => None,
    };
    bus.iter().filter_map(text).collect()
}

fn error_of(settings: &str) -> String {
    rig::Launched::new(&format!("fakesrc num-buffers=10 ! lossychannel {settings} ! fakesink")).finish().unwrap_err()
}
