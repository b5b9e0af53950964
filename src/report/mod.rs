//! The records that `qualityprobe` posts and writes.
