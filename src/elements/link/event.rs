//! What a channel tells the probes.

use std::sync::Arc;

use crate::channel::{ChannelModel, Packet};
use crate::transport::{Carriage, Nanos};

/// What holds for many buffers. A new one is made when the caps or the model change.
#[derive(Clone, Debug, PartialEq)]
pub struct Stream {
    pub carriage: Carriage,
    pub caps: Option<gst::Caps>,
    /// `None` if no model describes the channel, as behind a scheduler.
    pub model: Option<ChannelModel>,
    /// A sentence for the summary, if the channel does harm that the model leaves out.
    pub caveat: Option<&'static str>,
}

/// A buffer as it went into the channel.
#[derive(Clone, Debug)]
pub struct Sent {
    pub stream: Arc<Stream>,
    pub buffer: gst::Buffer,
    /// Of the buffer's PTS.
    pub running_time: Option<Nanos>,
    /// In order; their `bytes` add up to the buffer. Junk between TS packets is not published.
    pub packets: Vec<Packet>,
}

/// For each packet of a [`Sent`] buffer, whether this run lost it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Fates(pub Vec<bool>);

impl Fates {
    pub fn counts(&self) -> Counts {
        Counts { sent: self.0.len() as u64, lost: self.0.iter().filter(|&&lost| lost).count() as u64 }
    }
}

/// Numbers of packets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    pub sent: u64,
    pub lost: u64,
}

impl std::ops::AddAssign for Counts {
    fn add_assign(&mut self, other: Self) {
        self.sent += other.sent;
        self.lost += other.lost;
    }
}

#[derive(Clone, Debug)]
pub enum Event {
    /// Published before the channel pushes any of the buffer.
    Sent(Sent, Fates),
    /// The probe fell so far behind that these packets, which came next, were thrown away.
    Overrun(Counts),
    /// The channel was flushed or restarted: what came before has no sequel.
    Flush,
    /// Published before the channel pushes EOS.
    End,
}
