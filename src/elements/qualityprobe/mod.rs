//! `qualityprobe`.

mod message;
