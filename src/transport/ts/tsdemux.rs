//! What the stock `tsdemux` of GStreamer 1.22 makes of the packets of a video PID.

use super::{PesStart, Table, TsPacket};
use crate::transport::clock::Unwrapper;
use crate::transport::collector::{Collector, MAX_UNIT_BYTES, Received};
use crate::transport::{Nal, split_annex_b};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TsDemux {
    has_pat: bool,
    has_pmt: bool,
    counter: Option<u8>,
    /// The PES packet so far; empty while the start of one is awaited.
    pes: Vec<u8>,
    clock: Unwrapper<33>,
    units: Collector,
}

impl TsDemux {
    pub fn table(&mut self, table: Table) {
        match table {
            Table::Pat => self.has_pat = true,
            Table::Pmt => self.has_pmt |= self.has_pat,
        }
    }

    pub fn push(&mut self, packet: TsPacket) {
        if !self.has_pmt || packet.payload().is_empty() {
            return;
        }
        if packet.starts_unit() {
            self.end_pes();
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

    /// A buffer flagged DISCONT, as `rtpmp2tdepay` flags the one after a lost packet, drains it.
    pub fn discont(&mut self) {
        self.end_pes();
        self.units.hole();
    }

    /// Hands on the open PES packet as it is, with no sign that it may be short.
    pub fn end_pes(&mut self) {
        let pes = std::mem::take(&mut self.pes);
        let Some(header) = PesStart::parse(&pes) else { return };
        self.units.stamp(header.pts.map(|pts| self.clock.time(pts)), None);
        split_annex_b(&pes[header.header_size..]).for_each(|nal| self.units.add(Nal::new(nal)));
        self.units.end_unit();
    }

    pub fn pop(&mut self) -> Option<Received> {
        self.units.pop()
    }
}
