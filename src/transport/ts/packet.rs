//! The headers of TS and PES packets, and the continuity counter.

use mpeg2ts_reader::packet::Packet;
use mpeg2ts_reader::pes::{PesContents, PesHeader, PesLength, PtsDts};

pub const PACKET_SIZE: usize = 188;
pub const NULL_PID: u16 = 0x1fff;
pub const SYNC_BYTE: u8 = Packet::SYNC_BYTE;

/// The 188 bytes of a packet, which begin with the sync byte.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TsPacket<'a>(&'a [u8; PACKET_SIZE]);

/// The packets of an RTP payload.
pub fn packets_in(payload: &[u8]) -> impl Iterator<Item = TsPacket<'_>> {
    payload.chunks_exact(PACKET_SIZE).filter_map(TsPacket::new)
}

impl<'a> TsPacket<'a> {
    /// The packet at the start of `bytes`.
    pub fn new(bytes: &'a [u8]) -> Option<Self> {
        bytes.first_chunk().filter(|packet| packet[0] == SYNC_BYTE).map(Self)
    }

    pub fn bytes(self) -> &'a [u8; PACKET_SIZE] {
        self.0
    }

    fn fields(self) -> Packet<'a> {
        Packet::new(self.0)
    }

    pub fn pid(self) -> u16 {
        self.fields().pid().into()
    }

    pub fn counter(self) -> u8 {
        self.fields().continuity_counter().count()
    }

    /// `transport_error_indicator`: a demodulator could not correct it, so that not even its PID is sure.
    pub fn is_corrupt(self) -> bool {
        self.fields().transport_error_indicator()
    }

    pub fn is_scrambled(self) -> bool {
        self.fields().transport_scrambling_control().is_scrambled()
    }

    /// `payload_unit_start_indicator`
    pub fn starts_unit(self) -> bool {
        self.fields().payload_unit_start_indicator() && !self.payload().is_empty()
    }

    pub fn is_random_access(self) -> bool {
        self.fields().adaptation_field().is_some_and(|field| field.random_access_indicator())
    }

    /// `discontinuity_indicator`: its counter and its PCR may jump.
    pub fn is_discontinuous(self) -> bool {
        self.fields().adaptation_field().is_some_and(|field| field.discontinuity_indicator())
    }

    /// The programme clock reference, in 90 kHz ticks.
    pub fn pcr(self) -> Option<u64> {
        Some(self.fields().adaptation_field()?.pcr().ok()?.base())
    }

    pub fn payload(self) -> &'a [u8] {
        self.fields().payload().unwrap_or_default()
    }

    /// Whether the adaptation field only pads the payload out, as it does in the last packet of a PES packet.
    pub fn is_stuffed(self) -> bool {
        const PCR_FLAG: u8 = 0x10;
        let (length, flags) = (self.0[4], self.0[5]);
        self.fields().adaptation_control().has_adaptation_field()
            && (length == 0 || flags == 0 || flags == PCR_FLAG && length > 7)
    }
}

/// How a packet follows the one before it on its PID.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// The next packet, after this many missing, modulo 16.
    After(u8),
    /// The same packet again; a first copy is legal.
    Repeat { is_legal: bool },
}

/// The continuity counter of one PID.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Continuity {
    counter: Option<u8>,
    /// Tells a duplicate from the packet that follows 15 lost ones.
    payload_hash: u64,
    is_repeated: bool,
}

impl Continuity {
    pub fn follow(&mut self, packet: TsPacket) -> Step {
        let fields = packet.fields();
        let (counter, counts) = (packet.counter(), fields.adaptation_control().has_payload());
        let last = self.counter.replace(counter);
        if counts {
            let hash = xxhash_rust::xxh3::xxh3_64(packet.payload());
            if std::mem::replace(&mut self.payload_hash, hash) == hash && last == Some(counter) {
                return Step::Repeat { is_legal: !std::mem::replace(&mut self.is_repeated, true) };
            }
            self.is_repeated = false;
        }
        let missing = |last: u8| counter.wrapping_sub(last + u8::from(counts)) % 16;
        Step::After(last.filter(|_| !packet.is_discontinuous()).map_or(0, missing))
    }
}

/// The header of a PES packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PesStart {
    pub header_size: usize,
    /// In 90 kHz ticks.
    pub pts: Option<u64>,
    pub dts: Option<u64>,
}

impl PesStart {
    /// The size of the PES packet that starts with these bytes, header included. Video need not state one.
    pub fn stated_size(bytes: &[u8]) -> Option<usize> {
        match PesHeader::from_bytes(bytes)?.pes_packet_length() {
            PesLength::Bounded(length) => Some(usize::from(length.get()) + 6),
            PesLength::Unbounded => None,
        }
    }

    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let PesContents::Parsed(Some(contents)) = PesHeader::from_bytes(bytes)?.contents() else { return None };
        let (pts, dts) = match contents.pts_dts() {
            Ok(PtsDts::PtsOnly(pts)) => (pts.ok(), None),
            Ok(PtsDts::Both { pts, dts }) => (pts.ok(), dts.ok()),
            _ => (None, None),
        };
        let (pts, dts) = (pts.map(|time| time.value()), dts.map(|time| time.value()));
        Some(Self { header_size: bytes.len() - contents.payload().len(), pts, dts: dts.or(pts) })
    }
}
