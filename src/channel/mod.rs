//! Seeded loss processes, impairments and traces.
//!
//! A [`ChannelModel`] says what kind of channel it is, and is all that a predictor gets. A [`LossProcess`] is one run
//! of it. Whatever a seed's losses depend on goes through `libm`, whose results are the same on every machine.

mod drop_list;
mod dropper;
mod fading;
mod gilbert;
mod impairment;
mod model;
mod outage;
mod process;
mod random;
#[cfg(test)]
mod theory;
mod trace;

pub use drop_list::DropList;
pub use dropper::{Dropper, LossPlan};
pub use fading::{Jakes, decorrelation_time, doppler};
pub use gilbert::{Gilbert, LossTally};
pub use impairment::{Impairments, Network, Passage, Spread, airtime};
pub use model::{ChannelModel, MarkovStep, Packet};
pub use outage::Outage;
pub use process::LossProcess;
pub use random::{Random, Seed};
pub use trace::{RecordError, Trace, TraceWriter};
