//! The work of a probe: pairing what arrived with what was sent, and scoring it.

mod clock;
mod damage;
mod estimate;
mod fate;
mod forecaster;
mod loss_free;
mod note;
mod originals;
mod pairing;
mod picture;
mod scorer;
mod session;
mod worst;

pub use loss_free::{Carried, Fed, Feed};
pub use note::Note;
pub use originals::Supply;
pub use picture::{Component, Picture};
pub use scorer::SizeMismatch;
pub use session::{Input, Session, Settings, Side};
pub use worst::Exhibit;
