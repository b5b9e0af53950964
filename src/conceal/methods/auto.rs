use super::*;
pub fn conceal(picture: &CodedPicture, around: &Surroundings, frame: &mut Frame) -> Option<Flow> {
    super::conceal(Method::Copy, picture, around, frame)
}
pub fn lost_reference(_: &Surroundings, _: &Job, _: &FramePool) -> Option<(Frame, Flow)> {
    None
}
pub fn lost_frame(_: &Decoded, _: Hole, _: &FramePool) -> Option<Frame> {
    None
}
