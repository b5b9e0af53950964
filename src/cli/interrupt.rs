//! Ctrl-C and SIGTERM. The first asks the work to end in good order; a second ends the process.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use once_cell::sync::Lazy;
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

static REQUESTED: Lazy<Arc<AtomicBool>> = Lazy::new(Arc::default);

pub fn catch() -> std::io::Result<()> {
    // Only for Ctrl-C: `timeout` and GNU parallel send SIGTERM twice as a matter of course.
    flag::register_conditional_default(SIGINT, REQUESTED.clone())?;
    flag::register(SIGINT, REQUESTED.clone())?;
    flag::register(SIGTERM, REQUESTED.clone()).map(drop)
}

pub fn is_requested() -> bool {
    REQUESTED.load(Ordering::Relaxed)
}
