//! Seeded loss processes, impairments and traces.
//!
//! A [`ChannelModel`] says what kind of channel it is, and is all that a predictor gets. A [`LossProcess`] is one run
//! of it. Whatever a seed's losses depend on goes through `libm`, whose results are the same on every machine.

mod fading;
mod gilbert;
mod model;
mod outage;
mod process;
mod random;

pub use gilbert::{Gilbert, LossTally};
pub use model::{ChannelModel, MarkovStep, Packet};
pub use outage::Outage;
pub use process::LossProcess;
pub use random::{Random, Seed};
