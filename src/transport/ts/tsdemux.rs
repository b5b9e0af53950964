//! What the stock `tsdemux` of GStreamer 1.22 makes of the packets of a video PID.

use std::collections::VecDeque;

use super::{PesStart, Table, TsPacket};
use crate::transport::clock::Unwrapper;
use crate::transport::collector::{Collector, MAX_UNIT_BYTES, Received};
use crate::transport::{Nal, split_annex_b};

/// It waits half a second for a PCR, which is about this many frames.
const MAX_WAITING_UNITS: u8 = 15;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TsDemux {
    has_pat: bool,
    has_pmt: bool,
    counter: Option<u8>,
    /// The PES packet so far; empty while the start of one is awaited.
    pes: Vec<u8>,
    clock: Unwrapper<33>,
    units: Collector,
    /// Whether a PCR has come since the last drain, if this PID has any.
    has_pcr: Option<bool>,
    /// How many units wait for a timestamp, which takes a PCR and then a PES header.
    waiting: Option<u8>,
    released: VecDeque<Received>,
}

impl TsDemux {
    pub fn table(&mut self, table: Table) {
        match table {
            Table::Pat => self.has_pat = true,
            Table::Pmt => self.has_pmt |= self.has_pat,
        }
    }

    pub fn push(&mut self, packet: TsPacket) {
        self.has_pcr = packet.pcr().map(|_| true).or(self.has_pcr);
        if !self.has_pmt || packet.payload().is_empty() {
            return;
        }
        if packet.starts_unit() {
            self.end_pes();
            self.waiting = self
                .waiting
                .map(|units| units + 1)
                .filter(|&units| self.has_pcr == Some(false) && units < MAX_WAITING_UNITS);
            self.release();
        }
        let counter = packet.counter();
        if self.counter.replace(counter).is_some_and(|last| (last + 1) % 16 != counter) {
            self.pes.clear();
        }
        if packet.starts_unit() || !self.pes.is_empty() {
            self.pes.extend(packet.payload());
        }
        if self.pes.len() >= PesStart::stated_size(&self.pes).unwrap_or(MAX_UNIT_BYTES) {
            self.end_pes();
        }
    }

    /// A buffer flagged DISCONT, as `rtpmp2tdepay` flags the one after a lost packet, drains it. What still
    /// waits for a timestamp since the last drain is dropped.
    pub fn discont(&mut self) {
        self.end_pes();
        while self.units.pop().is_some() {}
        self.units.hole();
        (self.has_pcr, self.waiting) = (self.has_pcr.and(Some(false)), Some(0));
    }

    /// Hands on the open PES packet as it is, with no sign that it may be short.
    pub fn end_pes(&mut self) {
        let pes = std::mem::take(&mut self.pes);
        let Some(header) = PesStart::parse(&pes) else { return };
        self.units.stamp(header.pts.map(|pts| self.clock.time(pts)), None);
        split_annex_b(&pes[header.header_size..]).for_each(|nal| self.units.add(Nal::new(nal)));
        self.units.end_unit();
        self.release();
    }

    fn release(&mut self) {
        if self.waiting.is_none() {
            self.released.extend(std::iter::from_fn(|| self.units.pop()));
        }
    }

    pub fn pop(&mut self) -> Option<Received> {
        self.released.pop_front()
    }
}
