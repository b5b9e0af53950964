//! The elements, driven from outside as a user's program would.

mod rig;
