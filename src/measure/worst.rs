//! The few worst frames of a run, with their pictures.

use std::sync::Arc;

use super::picture::{self, Picture};
use crate::picture::Frame;
use crate::report::FrameRecord;

/// Frames this close show one mishap, of which only the worst is kept.
const FRAMES_APART: u64 = 15;

#[derive(Clone)]
pub struct Exhibit {
    pub record: FrameRecord,
    pub shown: Arc<Frame>,
    /// What it was scored against.
    pub original: Arc<Frame>,
    psnr: f64,
}

pub struct Worst {
    count: usize,
    /// The worst first.
    exhibits: Vec<Exhibit>,
}

impl Worst {
    pub fn new(count: usize) -> Self {
        Self { count, exhibits: Vec::new() }
    }

    pub fn exhibits(&self) -> &[Exhibit] {
        &self.exhibits
    }

    pub fn offer(&mut self, record: &FrameRecord, shown: &dyn Picture, original: &dyn Picture) {
        let distortion = record.observed.end_to_end.or(record.observed.channel);
        let Some(psnr) = distortion.filter(|distortion| distortion.mse > 0.0).map(|distortion| distortion.psnr) else {
            return;
        };
        let is_near = |exhibit: &Exhibit| record.frame - exhibit.record.frame < FRAMES_APART;
        let rank = self.exhibits.partition_point(|exhibit| exhibit.psnr <= psnr);
        if rank >= self.count || self.exhibits[..rank].iter().any(is_near) {
            return;
        }
        self.exhibits.retain(|exhibit| !is_near(exhibit));
        let [shown, original] = [shown, original].map(|picture| Arc::new(picture::to_frame(picture)));
        self.exhibits.insert(rank, Exhibit { record: record.clone(), shown, original, psnr });
        self.exhibits.truncate(self.count);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::measure::picture::tests::flat;
    use crate::metrics::SsimVariant;

    #[test]
    fn each_mishap_is_shown_once_by_its_worst_frame() {
        let mut worst = Worst::new(2);
        for (frame, error) in [(0, 0), (3, 5), (4, 9), (5, 8), (40, 2), (80, 6), (81, 0)] {
            let mut record = FrameRecord { frame, ..FrameRecord::default() };
            record.observed.channel = Some(picture::distortion(&flat(error), &flat(0), SsimVariant::Ffmpeg));
            worst.offer(&record, &flat(error), &flat(0));
        }
        let kept: Vec<_> =
            worst.exhibits().iter().map(|kept| (kept.record.frame, kept.shown.planes[0].row(0)[0])).collect();
        assert_eq!(kept, [(4, 9), (80, 6)]);
    }
}
