//! What was concealed, in the terms of RFC 7867.

use super::Output;
use crate::transport::Nanos;

/// Totals over the frames shown.
#[derive(Clone, Copy, Debug, Default)]
pub struct Statistics {
    pub frames: u64,
    /// Nothing of them arrived.
    pub lost_frames: u64,
    /// With concealed or inherited damage.
    pub impaired_frames: u64,
    /// With macroblocks of their own concealed.
    pub concealed_frames: u64,
    pub frozen_frames: u64,
    /// Runs of frozen frames.
    pub freezes: u64,
    pub impaired_duration: Nanos,
    pub concealed_duration: Nanos,
    pub frozen_duration: Nanos,
    missing_shares: f64,
    damaged_shares: f64,
    concealed_shares: f64,
    is_frozen: bool,
}

impl Statistics {
    pub fn add(&mut self, output: &Output) {
        let (impaired, concealed) = (output.damage.damaged_share(), output.damage.concealed_share());
        let duration = output.duration.unwrap_or(0);
        for (applies, frames, total) in [
            (impaired > 0.0, &mut self.impaired_frames, &mut self.impaired_duration),
            (concealed > 0.0, &mut self.concealed_frames, &mut self.concealed_duration),
            (output.frozen, &mut self.frozen_frames, &mut self.frozen_duration),
        ] {
            if applies {
                (*frames, *total) = (*frames + 1, total.saturating_add(duration));
            }
        }
        self.frames += 1;
        self.lost_frames += u64::from(output.source.is_none());
        self.freezes += u64::from(output.frozen && !self.is_frozen);
        self.is_frozen = output.frozen;
        self.missing_shares += output.source.as_ref().map_or(1.0, |source| source.damage.concealed_share());
        self.damaged_shares += impaired;
        self.concealed_shares += concealed;
    }

    /// The share of all macroblocks that were concealed or inherited damage.
    pub fn mean_damaged_frame_proportion(&self) -> f64 {
        self.damaged_shares / self.frames.max(1) as f64
    }

    /// MIFP: the share of all macroblocks that did not arrive.
    pub fn mean_impaired_frame_proportion(&self) -> f64 {
        self.missing_shares / self.frames.max(1) as f64
    }

    /// MCFP: the share of all macroblocks that were concealed.
    pub fn mean_concealed_frame_proportion(&self) -> f64 {
        self.concealed_shares / self.frames.max(1) as f64
    }

    /// FFSC.
    pub fn fraction_of_frames_subject_to_concealment(&self) -> f64 {
        self.concealed_frames as f64 / self.frames.max(1) as f64
    }

    pub fn mean_frame_freeze_duration(&self) -> Nanos {
        self.frozen_duration / self.freezes.max(1) as Nanos
    }
}
