//! The work of a probe: pairing what arrived with what was sent, and scoring it.

mod clock;
mod note;
mod originals;
mod pairing;
mod picture;
mod scorer;
mod session;
mod worst;

pub use originals::Supply;
pub use picture::{Component, Picture};
pub use scorer::SizeMismatch;
pub use session::{Input, Report, Session, Settings, Side};
pub use worst::Exhibit;
