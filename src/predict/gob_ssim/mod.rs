//! `gob-ssim`: the SSIM to expect of each slice, and what its loss would cost.

mod versions;

pub use versions::{SliceScorer, SliceScores};
