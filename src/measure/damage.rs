//! What `h264concealdec` says of a frame, without the pictures that its output keeps alive.

use crate::conceal::{DamageMap, Method, Output};
use crate::h264::SliceKind;
use crate::picture::FrameSize;

#[derive(Clone)]
pub struct Damage {
    pub map: DamageMap,
    pub size: FrameSize,
    pub decodable: bool,
    pub frozen: bool,
    /// Nothing of it arrived.
    pub is_made_up: bool,
    pub is_b_picture: bool,
    /// Its concealment searches for the motion.
    pub follows_motion: bool,
}

impl Damage {
    pub fn new(output: &Output, method: Method) -> Self {
        Self {
            map: output.damage.clone(),
            size: output.frame.size(),
            decodable: output.decodable,
            frozen: output.frozen,
            is_made_up: output.source.is_none(),
            is_b_picture: output.source.as_ref().is_some_and(|source| source.kind() == SliceKind::B),
            follows_motion: method == Method::Auto,
        }
    }
}
