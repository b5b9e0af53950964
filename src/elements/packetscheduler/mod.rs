//! `packetscheduler` sends several RTP H.264 streams over one fading downlink, and decides slot by slot whose packets
//! go. Those that miss their deadline are lost; the others leave in their first order. Requesting `sink_N` makes
//! `src_N`, and each stream is published on the link that is named after its sink pad.
//!
//! ```sh
//! gst-launch-1.0 packetscheduler name=cell sink_1::gain=-10 \
//!   filesrc location=clip.mp4 ! qtdemux ! h264parse ! rtph264pay ! cell.sink_0 \
//!   filesrc location=clip.mp4 ! qtdemux ! h264parse ! rtph264pay ! cell.sink_1 \
//!   cell.src_0 ! rtph264depay ! h264concealdec link=sink_0 ! qualityprobe link=sink_0 silent=false ! fakesink \
//!   cell.src_1 ! rtph264depay ! h264concealdec link=sink_1 ! qualityprobe link=sink_1 silent=false ! fakesink
//! ```

mod hub;
mod imp;
mod intake;
mod pad;
mod settings;
mod stream;

use gst::glib;
use gst::prelude::*;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, glib::Enum)]
#[enum_type(name = "GstPacketSchedulerPolicy")]
pub enum Policy {
    #[default]
    #[enum_value(name = "Packets that save the most SSIM for each bit go first", nick = "ssim")]
    Ssim,
    #[enum_value(name = "Packets that save the most MSE for each bit go first", nick = "mse")]
    Mse,
    #[enum_value(name = "The longest queue is favoured", nick = "queue-length")]
    QueueLength,
    #[enum_value(name = "The best channel is favoured", nick = "best-channel")]
    BestChannel,
}

glib::wrapper! {
    pub struct PacketScheduler(ObjectSubclass<imp::PacketScheduler>)
        @extends gst::Element, gst::Object, @implements gst::ChildProxy;
}

glib::wrapper! {
    pub struct SinkPad(ObjectSubclass<pad::SinkPad>) @extends gst::Pad, gst::Object;
}

pub fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    gst::Element::register(Some(plugin), "packetscheduler", gst::Rank::NONE, PacketScheduler::static_type())
}
