//! Everything that decides which packets a run loses: the model or the trace, and the drop list.

use std::sync::Arc;

use super::{ChannelModel, DropList, LossProcess, Packet, Seed, Trace, airtime};

#[derive(Clone, Debug)]
pub struct LossPlan {
    pub model: ChannelModel,
    /// Replayed in place of `model`.
    pub trace: Option<Arc<Trace>>,
    pub drop_list: DropList,
    pub seed: Seed,
    /// Spaces packets that are ready at once, in bit/s.
    pub bitrate: u64,
}

/// One run of a plan.
#[derive(Clone, Debug)]
pub struct Dropper {
    plan: LossPlan,
    process: LossProcess,
    index: u64,
    free_at: i64,
}

impl Dropper {
    pub fn new(plan: LossPlan) -> Self {
        Self { process: LossProcess::new(plan.model, plan.seed), plan, index: 0, free_at: 0 }
    }

    /// Goes on under another plan, from the present packet.
    pub fn set_plan(&mut self, plan: LossPlan) {
        if plan.seed == self.plan.seed {
            self.process.set_model(plan.model);
        } else {
            self.process = LossProcess::new(plan.model, plan.seed);
        }
        self.plan = plan;
    }

    /// The next packet, which goes on the air at `ready` or as soon after as the one before it has gone.
    pub fn launch(&mut self, ready: i64, bytes: usize) -> Packet {
        let packet = Packet::new(ready.max(self.free_at), bytes);
        self.free_at = packet.time.saturating_add(airtime(packet.bytes, self.plan.bitrate));
        packet
    }

    /// When the last packet has gone.
    pub fn free_at(&self) -> i64 {
        self.free_at
    }

    /// The drop list names its packets outright, and so takes protected ones too.
    pub fn loses(&mut self, packet: &Packet) -> bool {
        let index = self.index;
        self.index += 1;
        let lost = match &self.plan.trace {
            Some(trace) => trace.loses(index) && !packet.protected,
            None => self.process.loses(packet),
        };
        lost || self.plan.drop_list.contains(index)
    }
}
