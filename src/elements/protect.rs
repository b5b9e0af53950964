//! The `protect` property of the channels.

use gst::glib;

use crate::transport::Contents;

#[glib::flags(name = "GstLossLabProtect")]
pub enum Protect {
    #[flags_value(name = "SPS, PPS, PAT and PMT", nick = "headers")]
    HEADERS = 1,
    #[flags_value(name = "The first keyframe", nick = "first-keyframe")]
    FIRST_KEYFRAME = 2,
    #[flags_value(name = "Every keyframe", nick = "keyframes")]
    KEYFRAMES = 4,
    #[flags_value(name = "Nothing", nick = "none")]
    NONE = 0,
}

impl Protect {
    pub fn covers(self, contents: Contents) -> bool {
        contents.headers && self.contains(Self::HEADERS)
            || contents.first_keyframe && self.contains(Self::FIRST_KEYFRAME)
            || contents.keyframe && self.contains(Self::KEYFRAMES)
    }
}
