//! `protect`, on a channel that loses all else.

use super::*;

/// Three keyframes, each of three slices.
fn clip() -> rig::Clip {
    rig::Clip::new(12, "keyint=4:min-keyint=4:scenecut=0:bframes=0:slices=3")
}

#[test]
fn keyframes_get_through_in_every_carriage() {
    let clip = clip();
    let clean = clip.frames();
    for (send, receive) in [
        ("rtph264pay mtu=200 config-interval=-1", "rtph264depay"),
        ("rtph264pay mtu=9000 aggregate-mode=max-stap", "rtph264depay"),
        ("video/x-h264,stream-format=byte-stream,alignment=au", "identity"),
        ("video/x-h264,stream-format=avc", "identity"),
        ("mpegtsmux", "salvagedepay"),
    ] {
        for (protect, expected) in [("first-keyframe", &[Some(0)][..]), ("keyframes", &[0, 4, 8].map(Some))] {
            let path = format!("{send} ! lossychannel loss-rate=1 protect=headers+{protect} ! {receive}");
            let frames = rig::samples_of(&format!("{} ! {path} ! avdec_h264", clip.source()));
            let numbers = frames.iter().map(rig::packed).map(|frame| clean.iter().position(|clean| *clean == frame));
            assert_eq!(Vec::from_iter(numbers), expected, "{path}");
        }
    }
}

#[test]
fn headers_are_the_parameter_sets_alone() {
    let source = clip();
    let got = rig::samples_of(&format!(
        "{} ! rtph264pay config-interval=-1 ! lossychannel loss-rate=1 protect=headers drop-list=0",
        source.source()
    ));
    let types = got.iter().map(|sample| sample.buffer().unwrap().map_readable().unwrap()[12] & 0x1f);
    let sent = rig::samples_of(&format!("{} ! rtph264pay config-interval=-1", source.source()));
    let sent = sent.iter().skip(1).map(|sample| sample.buffer().unwrap().map_readable().unwrap()[12] & 0x1f);
    assert!(got.len() >= 5 && types.eq(sent.filter(|kind| [7, 8].contains(kind))));
}

#[test]
fn protection_moves_no_other_loss() {
    let clip = clip();
    for send in ["rtph264pay mtu=200 config-interval=-1", "mpegtsmux", "mpegtsmux ! rtpmp2tpay"] {
        let record = |settings: &str| {
            let path = clip.scratch("record");
            let channel = format!("lossychannel {settings} record-location={}", path.display());
            rig::samples_of(&format!("{} ! {send} ! {channel}", clip.source()));
            Vec::from_iter(std::fs::read(path).unwrap().iter().map(|&fate| fate == b'1'))
        };
        let (bare, exposed) = (record("loss-rate=0.4 burst-length=2"), record("loss-rate=1 protect=headers+keyframes"));
        assert!(exposed.contains(&false) && exposed.contains(&true), "{send}");
        let both = Vec::from_iter(bare.iter().zip(exposed).map(|(&lost, is_exposed)| lost && is_exposed));
        assert_eq!(record("loss-rate=0.4 burst-length=2 protect=headers+keyframes"), both, "{send}");
    }
}
