//! What the channel did to the packets of each frame.

use std::collections::VecDeque;

use super::pairing::Loss;
use crate::report::Packets;
use crate::transport::{Carrier, Delivery, Nal, Rule, SentUnit};

/// Units that complete no frame are merged beyond this many.
const MAX_OPEN_UNITS: usize = 16;

/// The fate of one frame, or of one unit of it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Fate {
    pub packets: Packets,
    slices: usize,
    /// Slices that the depayloader hands on as they were sent.
    whole_slices: usize,
    /// Packets that hold bytes of a slice.
    slice_packets: Packets,
}

impl Fate {
    pub fn loss(self) -> Loss {
        match self.slice_packets {
            _ if self.whole_slices == self.slices => Loss::Nothing,
            Packets { sent, lost } if sent == lost => Loss::All,
            _ => Loss::Part,
        }
    }

    /// Whether it takes repair for the frame to arrive whole, whatever the depayloader.
    pub fn needs_repair(self) -> bool {
        self.slice_packets.lost > 0
    }

    fn merged(mut self, other: Self) -> Self {
        self.packets += other.packets;
        self.slice_packets += other.slice_packets;
        Self { slices: self.slices + other.slices, whole_slices: self.whole_slices + other.whole_slices, ..self }
    }
}

/// The fates of the units whose frames are still being decoded.
pub struct Ledger {
    delivery: Delivery,
    last_was_lost: bool,
    /// With the identities of their slices.
    open: VecDeque<(Vec<u64>, Fate)>,
}

impl Ledger {
    pub fn new(rule: Rule) -> Self {
        Self { delivery: Delivery::new(rule), last_was_lost: false, open: VecDeque::new() }
    }

    /// Enters the next unit, and returns the identities of its slices.
    pub fn enter(&mut self, sent: &SentUnit, lost: &[bool]) -> &[u64] {
        let slices = || sent.unit.nals.iter().zip(&sent.spans).filter(|(nal, _)| nal.is_slice());
        let spans = slices().flat_map(|(_, spans)| spans).filter(|span| !span.bytes.is_empty());
        let is_lost = |carrier| if let Carrier::Own(index) = carrier { lost[index] } else { self.last_was_lost };
        let slice_packets = Packets::count(spans.map(|span| is_lost(span.carrier)));
        self.last_was_lost = lost.last().copied().unwrap_or(self.last_was_lost);

        let delivered = self.delivery.deliver(sent, lost);
        let mut delivered = delivered.iter().flat_map(|unit| &unit.nals);
        let mut is_whole = |slice: &Nal| match delivered.clone().position(|nal| nal == slice) {
            Some(index) => delivered.nth(index).is_some(),
            None => false,
        };
        let fate = Fate {
            packets: Packets::count(lost.iter().copied()),
            slices: slices().count(),
            whole_slices: slices().filter(|(slice, _)| is_whole(slice)).count(),
            slice_packets,
        };
        if self.open.len() == MAX_OPEN_UNITS
            && let Some((_, oldest)) = self.open.pop_front()
        {
            self.open[0].1.packets += oldest.packets;
        }
        &self.open.push_back_mut((slices().map(|(slice, _)| slice.identity()).collect(), fate)).0
    }

    /// Closes the units of the frame that ends with this slice, and any before them.
    pub fn close(&mut self, last_slice: Option<u64>) -> Fate {
        let last = self.open.iter().position(|(slices, _)| last_slice.is_some_and(|slice| slices.contains(&slice)));
        self.open.drain(..last.map_or(0, |last| last + 1)).map(|(_, fate)| fate).fold(Fate::default(), Fate::merged)
    }
}
