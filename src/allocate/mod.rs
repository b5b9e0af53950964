//! Decisions at the sender.

pub mod lagrangian;
pub mod vapor;
pub mod scheduler;
