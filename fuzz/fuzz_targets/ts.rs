//! A transport stream in any chunking.

#![no_main]

use gstlosslab::internals::{Carriage, exercise_transport};

libfuzzer_sys::fuzz_target!(|input: &[u8]| exercise_transport(Carriage::Ts, input));
