//! What the encoder tells the application: totals, and each frame's decisions.

use gst::prelude::*;

use crate::allocate::lagrangian::Usage;
use crate::allocate::vapor::{Encoded, Mode, Packet};

/// Sums over frames, or for `losses` over packets.
#[derive(Default)]
pub struct Statistics {
    pub frames: u64,
    pub frames_over_budget: u64,
    /// By [`Mode`].
    packets: [u64; 3],
    losses: f64,
    usage: Usage,
    mse: f64,
    expected_mse: f64,
    pixel_deviation: f64,
}

impl Statistics {
    pub fn add(&mut self, frame: &Encoded, budget: Usage) {
        self.frames += 1;
        self.frames_over_budget += u64::from(!frame.usage.is_within(budget));
        for packet in &frame.packets {
            self.packets[packet.mode as usize] += 1;
            self.losses += packet.loss;
        }
        self.usage = self.usage + frame.usage;
        self.mse += frame.mse;
        self.expected_mse += frame.outlook.mse;
        self.pixel_deviation += frame.outlook.pixel_deviation;
    }

    pub fn structure(&self, name: &str) -> gst::Structure {
        let (frames, packets) = (self.frames.max(1) as f64, self.packets.iter().sum::<u64>());
        gst::Structure::builder(name)
            .field("frames", self.frames)
            .field("frames-over-budget", self.frames_over_budget)
            .field("packets", packets)
            .field("intra-packets", self.packets[Mode::Intra as usize])
            .field("inter-packets", self.packets[Mode::Inter as usize])
            .field("skip-packets", self.packets[Mode::Skip as usize])
            .field("bits", self.usage.bits as u64)
            .field("energy", self.usage.energy)
            .field("expected-loss-rate", self.losses / packets.max(1) as f64)
            .field("loss-free-mse", self.mse / frames)
            .field("expected-mse", self.expected_mse / frames)
            .field("pixel-deviation", self.pixel_deviation / frames)
            .build()
    }
}

/// The statistics of one frame, with an array for each of the decisions about its packets.
pub fn frame_message(frame: &Encoded, budget: Usage, running_time: Option<gst::ClockTime>) -> gst::Structure {
    let mut statistics = Statistics::default();
    statistics.add(frame, budget);
    let mut structure = statistics.structure("vaporenc-frame");
    let each = |value: fn(&Packet) -> gst::glib::SendValue| frame.packets.iter().map(value).collect::<gst::Array>();
    structure.set("running-time", running_time);
    structure.set("modes", each(|packet| ["intra", "inter", "skip"][packet.mode as usize].to_send_value()));
    structure.set("quantisers", each(|packet| u32::from(packet.qp).to_send_value()));
    structure.set("watts", each(|packet| packet.watts.to_send_value()));
    structure
}
