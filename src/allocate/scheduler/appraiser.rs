//! What each packet of a stream is worth: the distortion that its loss would add to its picture.

use std::collections::HashMap;

use super::{Job, Policy};
use crate::conceal::{Method, Receiver};
use crate::h264::Unsupported;
use crate::predict::SliceScorer;
use crate::transport::{Carrier, Nal, SentUnit};

/// The paper fixes a chance of loss to rank packets by, before the rates that decide it are chosen.
const ASSUMED_LOSS: f64 = 0.1;

#[derive(Debug, thiserror::Error)]
pub enum Unappraisable {
    #[error(transparent)]
    Unsupported(#[from] Unsupported),
    #[error("interlaced slices cannot be ranked: deinterlace before the encoder, or set policy=queue-length")]
    Interlaced,
}

pub struct Appraiser {
    policy: Policy,
    receiver: Receiver,
    scorer: SliceScorer,
}

impl Appraiser {
    pub fn new(policy: Policy) -> Self {
        Self { policy, receiver: Receiver::new(Method::Copy), scorer: SliceScorer::default() }
    }

    /// A job for each packet of the next unit.
    pub fn appraise(&mut self, sent: &SentUnit) -> Result<Vec<Job>, Unappraisable> {
        let jobs = sent.packets.iter().map(|packet| Job {
            time: packet.time,
            bits: 8 * u64::from(packet.bytes),
            worth: 0.0,
            protected: packet.protected,
        });
        let mut jobs: Vec<_> = jobs.collect();
        if !self.policy.is_content_aware() {
            return Ok(jobs);
        }
        let slices = self.slice_worths(sent)?;
        let worth_of = |nal: &Nal| slices.get(&nal.identity()).copied().unwrap_or_default();
        let picture: f64 = sent.unit.nals.iter().map(worth_of).sum();
        for (nal, spans) in sent.unit.nals.iter().zip(&sent.spans) {
            let worth = if matches!(nal.unit_type(), Nal::SPS | Nal::PPS) { picture } else { worth_of(nal) };
            let carriers = || {
                spans.iter().filter_map(|span| if let Carrier::Own(index) = span.carrier { Some(index) } else { None })
            };
            // Shared by size, so that the fragments of a slice have one slope and go together.
            let bits: u64 = carriers().map(|index| jobs[index].bits).sum();
            carriers().for_each(|index| jobs[index].worth += worth * jobs[index].bits as f64 / bits as f64);
        }
        Ok(jobs)
    }

    /// By `Nal::identity`.
    fn slice_worths(&mut self, sent: &SentUnit) -> Result<HashMap<u64, f64>, Unappraisable> {
        self.receiver.push(&sent.unit)?;
        while self.receiver.pop().is_some() {}
        let mut worths = HashMap::new();
        for picture in self.receiver.take_decoded() {
            let slices = self.scorer.score(&picture);
            if slices.is_empty() && picture.info.sequence.interlaced {
                return Err(Unappraisable::Interlaced);
            }
            for slice in slices {
                let importance = slice.importance(ASSUMED_LOSS);
                let added = if self.policy == Policy::MseSlope { importance.mse } else { importance.ssim };
                worths.insert(slice.identity, added.max(0.0) * slice.share);
            }
        }
        Ok(worths)
    }
}
