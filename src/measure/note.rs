//! What the reader of a summary must know to trust its figures.

use crate::transport::Nanos;

#[derive(Debug, thiserror::Error)]
pub enum Note {
    #[error("The reference had no frame for {0} of the frames, which the end-to-end figures leave out.")]
    NoOriginal(u64),
    #[error("{0} frames came that were none of those sent, by content or by running time, and were not scored.")]
    Surplus(u64),
    #[error(
        "Frames were paired by running time, but the first looks more like the reference {ms} ms earlier. If a demuxer \
         delays the video, delay the reference as much.",
        ms = .0 / 1_000_000
    )]
    Shifted(Nanos),
    #[error("Some frames had no time of their own and were counted, so a missing one puts the reference out of step.")]
    Counted,
    #[error("The reference outlasts the video. Only its next {0} frames count as missing.")]
    EndlessReference(u64),
    #[error("The video fell further behind the reference than the probe holds, so late frames count as missing.")]
    GaveUpOnVideo,
    #[error(
        "The video was scaled after it was decoded, so channel distortion is not measured. Put the probe straight \
         behind the decoder."
    )]
    Scaled,
}
