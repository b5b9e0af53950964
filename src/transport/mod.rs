//! RTP and TS: which packet carries which NAL unit, and the accounting of loss.

mod nal;

pub use nal::{AccessUnit, Nal, Nanos, split_annex_b, split_length_prefixed};
