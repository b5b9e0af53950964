//! The GStreamer elements, and the link through which they find each other.

mod caps;
mod link;
mod qualityprobe;

use gst::glib;

pub fn register(_plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    Ok(())
}
