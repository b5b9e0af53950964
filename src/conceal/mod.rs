//! The concealment methods, and the receiver that applies them.
