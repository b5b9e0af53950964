//! The GStreamer elements, and the link through which they find each other.

mod caps;
mod damage_meta;
mod h264concealdec;
mod link;
mod qualityprobe;
mod salvagedepay;

use gst::glib;

pub fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    qualityprobe::register(plugin)?;
    damage_meta::register();
    h264concealdec::register(plugin)?;
    salvagedepay::register(plugin)?;
    Ok(())
}
