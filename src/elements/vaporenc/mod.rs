//! `vaporenc` encodes H.264 for a fading radio link, choosing each packet's mode, quantiser and transmit power.
//!
//! It minimises a mix of the mean and the standard deviation of each pixel's distortion at a receiver that conceals
//! by `left-mv`, within each frame's budgets of delay and energy. The powers reach `lossychannel` over the link.
//!
//! ```sh
//! gst-launch-1.0 videotestsrc num-buffers=90 pattern=ball ! video/x-raw,width=176,height=144 ! vaporenc loss-rate=0.1 \
//!   ! rtph264pay ! lossychannel model=outage protect=headers ! rtph264depay ! h264concealdec method=left-mv \
//!   ! qualityprobe predictors=moments silent=false ! fakesink
//! ```

mod imp;
mod settings;
mod statistics;
mod video;

use gst::glib;
use gst::prelude::*;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, glib::Enum)]
#[enum_type(name = "GstVaporEncPowerMode")]
pub enum PowerMode {
    #[enum_value(name = "Every packet has the nominal power", nick = "fixed")]
    Fixed,
    #[default]
    #[enum_value(name = "Each packet has its own power, within the same energy", nick = "variable")]
    Variable,
}

glib::wrapper! {
    pub struct VaporEnc(ObjectSubclass<imp::VaporEnc>) @extends gst_video::VideoEncoder, gst::Element, gst::Object;
}

pub fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    gst::Element::register(Some(plugin), "vaporenc", gst::Rank::NONE, VaporEnc::static_type())
}
