//! H.264: bytes to coded pictures, and coded pictures to pixels. Clause and table numbers are those of ITU-T H.264.
//!
//! [`parse`] turns slices into an immutable [`CodedPicture`] without touching a sample, [`references`] keeps the
//! decoded picture buffer, and [`reconstruct`] turns a coded picture and any set of reference frames into pixels.
//! [`write`] codes slices.

mod coded;
pub mod kernels;
pub mod parse;
pub mod reconstruct;
pub mod references;
pub mod write;

pub use coded::*;
pub use parse::{Sequence, Unsupported};
