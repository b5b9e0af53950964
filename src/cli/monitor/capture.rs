//! The UDP datagrams in a pcap or pcapng file.

use std::fs::File;
use std::io::{Read, Seek};
use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use std::time::Duration;

use etherparse::defrag::IpDefragPool;
use etherparse::{EtherType, IpNumber, LaxNetSlice, LaxSlicedPacket, SlicedPacket, UdpSlice};
use pcap_file::DataLink;
use pcap_file::pcap::PcapReader;
use pcap_file::pcapng::{Block, PcapNgReader};

const PCAPNG_MAGIC: [u8; 4] = [0x0a, 0x0d, 0x0d, 0x0a];
/// A datagram whose IP fragments have not all come within this many fragments is given up.
const FRAGMENTS_TO_WAIT: u64 = 256;

#[derive(Debug, thiserror::Error)]
pub enum CaptureError {
    #[error("{0}")]
    Io(#[from] std::io::Error),
    #[error("it is neither an SDP file nor a pcap or pcapng capture. Unpack it, if it is compressed")]
    Format,
    #[error("its link type is {0:?}. Capture on an Ethernet, loopback or raw IP interface, or on `any`")]
    LinkType(DataLink),
    #[error("it is cut off or damaged after {0} packets")]
    Damaged(u64),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Datagram {
    /// Since the first packet of the capture.
    pub time: Duration,
    pub destination: SocketAddr,
    pub payload: Vec<u8>,
    /// The capture's snap length has cut it short.
    pub is_truncated: bool,
}

enum Reader {
    Pcap(PcapReader<File>),
    PcapNg(PcapNgReader<File>),
}

pub struct Capture {
    reader: Reader,
    packets: u64,
    start: Option<Duration>,
    fragments: IpDefragPool<u64>,
    fragment_count: u64,
}

impl Capture {
    pub fn open(path: &Path) -> Result<Self, CaptureError> {
        let (mut file, mut magic) = (File::open(path)?, Vec::new());
        file.by_ref().take(4).read_to_end(&mut magic)?;
        file.rewind()?;
        let reader = match magic == PCAPNG_MAGIC {
            true => PcapNgReader::new(file).map(Reader::PcapNg).ok(),
            false => PcapReader::new(file).map(Reader::Pcap).ok(),
        };
        let reader = reader.ok_or(CaptureError::Format)?;
        Ok(Self { reader, packets: 0, start: None, fragments: IpDefragPool::new(), fragment_count: 0 })
    }

    /// `None` at the end of the file.
    pub fn next_datagram(&mut self) -> Result<Option<Datagram>, CaptureError> {
        while let Some((link, time, frame)) = self.next_frame()? {
            self.packets += 1;
            let time = time.saturating_sub(*self.start.get_or_insert(time));
            if let Some(datagram) = ip_packet(link, &frame)?.and_then(|packet| self.datagram(packet, time)) {
                return Ok(Some(datagram));
            }
        }
        Ok(None)
    }

    fn next_frame(&mut self) -> Result<Option<(DataLink, Duration, Vec<u8>)>, CaptureError> {
        let damaged = CaptureError::Damaged(self.packets);
        match &mut self.reader {
            Reader::Pcap(reader) => {
                let link = reader.header().datalink;
                let packet = reader.next_packet().transpose().or(Err(damaged))?;
                Ok(packet.map(|packet| (link, packet.timestamp(), packet.data().to_vec())))
            }
            Reader::PcapNg(reader) => loop {
                let (interface, time, frame) = match reader.next_block() {
                    None => return Ok(None),
                    Some(Err(_)) => return Err(damaged),
                    Some(Ok((Block::EnhancedPacket(packet), _))) => {
                        (packet.interface_id, packet.timestamp, packet.data.to_vec())
                    }
                    Some(Ok((Block::SimplePacket(packet), _))) => (0, Duration::ZERO, packet.data.to_vec()),
                    Some(Ok(_)) => continue,
                };
                return Ok(Some((reader.interfaces().get(interface as usize).ok_or(damaged)?.linktype, time, frame)));
            },
        }
    }

    fn datagram(&mut self, ip_packet: &[u8], time: Duration) -> Option<Datagram> {
        let net = LaxSlicedPacket::from_ip(ip_packet).ok()?.net?;
        let address: IpAddr = match &net {
            LaxNetSlice::Ipv4(packet) => packet.header().destination_addr().into(),
            LaxNetSlice::Ipv6(packet) => packet.header().destination_addr().into(),
            LaxNetSlice::Arp(_) => return None,
        };
        let contents = net.ip_payload_ref().filter(|contents| contents.ip_number == IpNumber::UDP)?;
        let joined = if contents.fragmented { Some(self.join(ip_packet)?) } else { None };
        let udp = UdpSlice::from_slice_lax(joined.as_deref().unwrap_or(contents.payload)).ok()?;
        let destination = SocketAddr::new(address, udp.destination_port());
        Some(Datagram { time, destination, payload: udp.payload().to_vec(), is_truncated: contents.incomplete })
    }

    /// The payload that this fragment completes.
    fn join(&mut self, fragment: &[u8]) -> Option<Vec<u8>> {
        self.fragment_count += 1;
        let now = self.fragment_count;
        self.fragments.retain(|last| now - last < FRAGMENTS_TO_WAIT);
        Some(self.fragments.process_sliced_packet(&SlicedPacket::from_ip(fragment).ok()?, now, ()).ok()??.payload)
    }
}

/// The IP packet in a frame, behind any VLAN tags.
fn ip_packet(link: DataLink, frame: &[u8]) -> Result<Option<&[u8]>, CaptureError> {
    let (type_at, header_size) = match link {
        DataLink::ETHERNET => (12, 14),
        DataLink::LINUX_SLL => (14, 16),
        DataLink::LINUX_SLL2 => (0, 20),
        DataLink::NULL | DataLink::LOOP => return Ok(frame.get(4..)),
        DataLink::RAW | DataLink::IPV4 | DataLink::IPV6 => return Ok(Some(frame)),
        other => return Err(CaptureError::LinkType(other)),
    };
    let Some(contents) = frame.get(header_size..) else { return Ok(None) };
    let ether_type = EtherType(u16::from_be_bytes([frame[type_at], frame[type_at + 1]]));
    let untagged = LaxSlicedPacket::from_ether_type(ether_type, contents).ether_payload();
    Ok(untagged
        .filter(|inner| [EtherType::IPV4, EtherType::IPV6].contains(&inner.ether_type))
        .map(|inner| inner.payload))
}
