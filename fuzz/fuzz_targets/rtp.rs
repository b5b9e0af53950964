//! RTP with H.264 or a transport stream in it, and bare H.264.

#![no_main]

use gstlosslab::internals::{Carriage, exercise_transport};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    if let Some((kind, rest)) = input.split_first() {
        exercise_transport([Carriage::RtpH264, Carriage::RtpTs, Carriage::H264][usize::from(kind % 3)], rest);
    }
});
