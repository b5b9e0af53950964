//! When a buffer of packets came.

use crate::transport::Nanos;

/// A source stamps the time of arrival, and a payloader the PTS that its timestamps follow. Only a segment in time
/// gives either a meaning.
pub fn time_of(buffer: &gst::BufferRef) -> Option<Nanos> {
    // A quarter of the range leaves room for sums, and is still 73 years.
    buffer.pts().or(buffer.dts()).map(|time| time.nseconds().min(1 << 61) as Nanos)
}
