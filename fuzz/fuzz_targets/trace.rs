//! A loss trace in any encoding.

#![no_main]

use gstlosslab::internals::Trace;

libfuzzer_sys::fuzz_target!(|input: &[u8]| match Trace::read(input, 4000) {
    Ok(trace) => {
        let tally = trace.tally();
        assert_eq!((0..2 * tally.packets).filter(|&index| trace.loses(index)).count() as u64, 2 * tally.lost);
        assert!(tally.lost as usize <= input.iter().filter(|&&byte| byte == b'1').count());
        let chain = tally.fit();
        assert!([chain.good_to_bad, chain.bad_to_good].iter().all(|chance| (0.0..=1.0).contains(chance)));
    }
    Err(error) => assert!(!error.to_string().is_empty()),
});
