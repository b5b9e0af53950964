//! Planes, frames and motion vectors.

mod frame;
mod motion;
mod plane;

pub use frame::{Frame, FramePool, FrameSize, Rect};
pub use motion::Mv;
pub use plane::{Plane, PlaneView};
