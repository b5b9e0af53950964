//! The payloads of RFC 6184's non-interleaved mode.

use crate::transport::{Nal, split_length_prefixed};

const STAP_A: u8 = 24;
const FU_A: u8 = 28;

/// A NAL unit, or a fragment of one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Part<'a> {
    pub header: u8,
    pub body: &'a [u8],
    pub is_first: bool,
    pub is_last: bool,
}

impl<'a> Part<'a> {
    pub fn whole(unit: &'a [u8]) -> Option<Self> {
        unit.split_first().map(|(&header, body)| Self { header, body, is_first: true, is_last: true })
    }
}

/// What a single NAL unit packet, a STAP-A or an FU-A holds. Other packets hold nothing that we can use.
pub fn parts(payload: &[u8]) -> impl Iterator<Item = Part<'_>> {
    let (single, aggregated) = match (Nal::type_of(payload), payload) {
        (1..STAP_A, _) => (Part::whole(payload), &[][..]),
        (STAP_A, [_, units @ ..]) => (None, units),
        (FU_A, [indicator, fu, body @ ..]) => {
            let header = indicator & 0xe0 | fu & 0x1f;
            (Some(Part { header, body, is_first: fu & 0x80 != 0, is_last: fu & 0x40 != 0 }), &[][..])
        }
        _ => (None, &[][..]),
    };
    single.into_iter().chain(split_length_prefixed(aggregated, 2).filter_map(Part::whole))
}
