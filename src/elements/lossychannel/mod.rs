//! `lossychannel` loses packets as a real channel does, and the same ones for the same seed. It can also delay,
//! reorder and duplicate them, and limit their rate. It takes any caps, and knows RTP, transport streams and H.264.
//!
//! ```sh
//! gst-launch-1.0 filesrc location=clip.mp4 ! qtdemux ! h264parse ! rtph264pay config-interval=-1 \
//!   ! lossychannel loss-rate=0.02 burst-length=4 seed=1 protect=headers ! rtph264depay ! avdec_h264 ! fakesink
//! ```

mod config;
mod imp;
mod outlet;
mod power;
mod run;
mod settings;
mod sniffer;
mod ts;

use gst::glib;
use gst::prelude::*;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, glib::Enum)]
#[enum_type(name = "GstLossyChannelModel")]
pub enum Model {
    #[default]
    #[enum_value(name = "Two states, of which the bad one loses the packet", nick = "gilbert")]
    Gilbert,
    #[enum_value(name = "Two states, each with its own chance of loss", nick = "gilbert-elliott")]
    GilbertElliott,
    #[enum_value(name = "Good or bad for one decorrelation time, then drawn afresh", nick = "block-fading")]
    BlockFading,
    #[enum_value(name = "Loses packets during the fades of a moving receiver", nick = "rayleigh")]
    Rayleigh,
    #[enum_value(name = "Independent loss that depends on each packet's transmit power", nick = "outage")]
    Outage,
    #[enum_value(name = "Replays a file of 0 and 1", nick = "trace")]
    Trace,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, glib::Enum)]
#[enum_type(name = "GstLossyChannelUnit")]
pub enum Unit {
    #[default]
    #[enum_value(name = "TS packets in a transport stream, or else buffers", nick = "auto")]
    Auto,
    #[enum_value(name = "Whole buffers", nick = "buffer")]
    Buffer,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, glib::Enum)]
#[enum_type(name = "GstLossyChannelJitterDistribution")]
pub enum JitterDistribution {
    #[default]
    #[enum_value(name = "Even over the whole range", nick = "uniform")]
    Uniform,
    #[enum_value(name = "Normal, with a standard deviation of a third of the jitter", nick = "normal")]
    Normal,
    #[enum_value(name = "Mostly short, with a long tail", nick = "gamma")]
    Gamma,
}

glib::wrapper! {
    pub struct LossyChannel(ObjectSubclass<imp::LossyChannel>) @extends gst::Element, gst::Object;
}

pub fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    power::register_meta();
    gst::Element::register(Some(plugin), "lossychannel", gst::Rank::NONE, LossyChannel::static_type())
}
