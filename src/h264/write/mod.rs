//! From samples to bytes: a small part of Constrained Baseline, in which every slice stands alone.
//!
//! A slice lies within one row of macroblocks, so only the macroblock to the left is ever available. It is wholly
//! intra or wholly inter, at one quantiser. There is one reference frame, and no deblocking.

mod bits;
mod cavlc;
mod intra;
mod levels;
mod parameter_sets;
mod slice;

pub use intra::{IntraPredictor, sad};
pub use levels::{Levels, MAX_QP, MIN_QP, Transformed};
pub use parameter_sets::{INITIAL_QP, StreamFormat};
pub use slice::{MbSyntax, PictureSyntax, Prediction, SliceSyntax};
