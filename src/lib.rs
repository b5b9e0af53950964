//! A GStreamer plugin that loses packets of real H.264 streams as real channels do, conceals the loss at the decoder,
//! and measures the picture beside what published models predict.
//!
//! Call [`plugin_register_static`] to use the elements without installing the plugin.

mod allocate;
mod channel;
#[cfg(feature = "cli")]
mod cli;
mod conceal;
mod elements;
mod h264;
mod measure;
mod metrics;
mod picture;
mod predict;
pub mod report;
mod transport;

/// What benchmarks, fuzz targets and tests cannot reach through the elements. It may change in any release.
#[doc(hidden)]
pub mod internals {
    pub use crate::channel::{ChannelModel, Packet, Trace};
    #[cfg(feature = "cli")]
    pub use crate::cli::main;
    pub use crate::conceal::{Method, Output, Receiver};
    pub use crate::predict::{REFERENCE_CURVES, RateCurve, TestEncode};
    pub use crate::predict::{Script, Sent, Setup, Shown, Viewer};
    pub use crate::transport::{AccessUnit, Carriage, Carrier, Delivery, Depacketiser, Format, Nal, Rule};
    pub use crate::transport::{SentUnit, exercise_transport, split_annex_b};
}

use elements::register as plugin_init;

gst::plugin_define!(
    losslab,
    env!("CARGO_PKG_DESCRIPTION"),
    plugin_init,
    concat!(env!("CARGO_PKG_VERSION"), "-", env!("COMMIT_ID")),
    "MPL-2.0",
    env!("CARGO_PKG_NAME"),
    env!("CARGO_PKG_NAME"),
    "losslab",
    env!("BUILD_REL_DATE")
);
