//! Decisions at the sender.

pub mod lagrangian;
pub mod scheduler;
pub mod vapor;
