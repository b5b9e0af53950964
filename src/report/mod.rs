//! What `qualityprobe` reports: a [`FrameRecord`] for each frame sent, a [`WindowRecord`] at a set interval, and a
//! [`Summary`] at the end.
//!
//! The records have one shape as JSON and as bus messages. A [`Summary`] displays as the probe's table.
//!
//! ```no_run
//! use gstlosslab::report::Summary;
//!
//! fn on_message(message: &gst::Message) {
//!     if let Some(summary) = Summary::from_message(message) {
//!         println!("{summary}");
//!     }
//! }
//! ```

mod gate;
mod record;
mod table;
mod tally;

pub use gate::{Gate, GateResult};
pub use record::{
    Distortion, Estimate, FrameObserved, FrameRecord, Freezes, Observed, Packets, PlaneDistortion, Reception, SCHEMA,
    Setup, Summary, WindowRecord, WorstFrame,
};
pub(crate) use tally::Tally;

pub use crate::metrics::SsimVariant;
pub use crate::predict::{
    Expected, Forecast, FrameForecast, FramePrediction, Prediction, PredictorKind, Risk, SlicePrediction,
};
pub use crate::transport::{
    BurstGap, FeedCounts, FeedRecord, GilbertFit, LossPattern, PidRecord, SourceRecord, TsRecord,
};
