//! Whatever happens to packets, nothing that reads them panics or breaks its invariants. `fuzz/` goes further.

use gstlosslab::internals::{Carriage, exercise_transport};
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::{RngSeed, TestRunner};

use crate::packets::{Packets, bytes_of};
use crate::rig::Clip;

/// Flips a bit of a header, cuts a packet short, repeats one, or swaps two.
fn spoil(buffers: &mut Vec<Vec<u8>>, (kind, which, place): (u8, Index, Index)) {
    let (index, count) = (which.index(buffers.len()), buffers.len());
    let length = buffers[index].len();
    match kind {
        0..5 => buffers[index][place.index(length.min(32))] ^= 1 << which.index(8),
        5 => buffers[index].truncate(1 + place.index(length)),
        6 => buffers.insert(place.index(count), buffers[index].clone()),
        _ => buffers.swap(index, place.index(count)),
    }
}

#[test]
fn spoilt_packets_break_no_invariant() {
    let clip = Clip::encoded(96, 64, 8, "-qp 30 -x264-params keyint=4:slices=2");
    let ts = Packets::ts(&clip);
    for packets in [Packets::rtp(&clip, "mtu=100"), ts.in_rtp(3), ts, Packets::unbounded_ts(&clip)] {
        let carriage = Carriage::of(&packets.caps).unwrap();
        let config = ProptestConfig {
            cases: 300,
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        };
        let faults = prop::collection::vec((0..8u8, any::<Index>(), any::<Index>()), 0..12);
        let outcome = TestRunner::new(config).run(&(any::<[u64; 2]>(), faults), |([key, mask], faults)| {
            let mut buffers: Vec<_> = packets.buffers.iter().map(|buffer| bytes_of(buffer)).collect();
            faults.into_iter().for_each(|fault| spoil(&mut buffers, fault));
            let mut input = (key & mask).to_le_bytes().to_vec();
            for buffer in buffers {
                input.extend((buffer.len() as u16).to_be_bytes().into_iter().filter(|_| carriage != Carriage::Ts));
                input.extend(buffer);
            }
            exercise_transport(carriage, &input);
            Ok(())
        });
        outcome.unwrap();
    }
}

#[test]
fn a_pes_packet_that_fits_one_ts_packet_may_follow_a_hole() {
    let start = Packets::unbounded_ts(&Clip::new(1, "slices=1")).without(|index| index > 12).bytes();
    for counter in 0..16 {
        let mut whole = vec![0x47, 0x41, 0, 0x10 | counter, 0, 0, 1, 0xe0, 0, 178, 0x80, 0, 0, 0, 0, 1, 0x41, 0x9a];
        whole.resize(188, 7);
        exercise_transport(Carriage::Ts, &[&[0; 8], &start[..], &whole].concat());
    }
}
