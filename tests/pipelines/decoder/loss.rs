//! Finding what was lost from what arrives.

use super::{IPP, PYRAMID, ROWS, Sent, corrupted, is_grey};
use crate::packets::{Packets, bytes_of};
use crate::rig::{Clip, Launched};

#[test]
fn one_loss_in_a_long_live_gop_neither_stalls_nor_greys() {
    let sent = Sent::new(156, "keyint=150:scenecut=0:bframes=0");
    let lost = [sent.slices_of(20)[0]];
    let receiver = "rtpjitterbuffer mode=none do-lost=true latency=20 ! rtph264depay ! h264concealdec";
    let pipeline = Launched::new(&format!("appsrc name=in is-live=true format=time ! {receiver} ! fakesink name=out"));
    let samples = pipeline.collect("out");
    sent.packets.without(|index| lost.contains(&index)).feed(&pipeline);
    pipeline.finish().unwrap();
    let live: Vec<_> = samples.lock().unwrap().iter().map(|sample| sent.shown(sample)).collect();
    assert_eq!(corrupted(&live), Vec::from_iter(20..150));
    assert!(!live.iter().any(is_grey));
    assert!(live == sent.received(&lost, "auto"), "a live run differs from a file run");
}

#[test]
fn losing_the_last_slices_marks_all_that_depends_on_them() {
    let sent = Sent::new(34, ROWS);
    let lost = sent.slices_of(10).split_off(sent.slices_of(10).len() - 3);
    assert_eq!(corrupted(&sent.received(&lost, "copy")), Vec::from_iter(10..30));
    for frame in sent.received(&lost, "freeze") {
        assert!(frame.pixels == sent.clean[if (10..30).contains(&frame.number) { 9 } else { frame.number }]);
    }
}

#[test]
fn pictures_keep_moving_when_no_idr_follows() {
    let sent = Sent::new(40, "keyint=infinite:scenecut=0:bframes=0");
    let shown = sent.received(&sent.slices_of(5), "copy");
    assert!(shown[6..].windows(2).all(|pair| pair[0].pixels != pair[1].pixels));
}

#[test]
fn intra_refresh_heals_the_picture_and_clears_the_flag() {
    let sent = Sent::new(50, "intra-refresh=1:keyint=12:scenecut=0:bframes=0:ref=1");
    for method in ["auto", "freeze"] {
        let damaged = corrupted(&sent.received(&sent.slices_of(14), method));
        assert!(damaged[0] == 14 && damaged.last() < Some(&38), "{method}: {damaged:?}");
    }
}

#[test]
fn a_stream_joined_midway_moves_at_once_and_heals() {
    for (x264, healed) in [(IPP, 30), (PYRAMID, 30), ("intra-refresh=1:keyint=12:scenecut=0:bframes=0:ref=1", 38)] {
        let sent = Sent::new(44, x264);
        let shown = sent.through(&Vec::from_iter(0..sent.slices_of(8)[0]), "rtph264depay ! h264concealdec");
        assert!(shown.len() >= 36 && shown.windows(2).all(|pair| pair[1].number == pair[0].number + 1), "{x264}");
        assert!(shown[0].corrupted && shown[4].pixels != shown[5].pixels, "{x264}");
        assert!(
            shown
                .iter()
                .filter(|frame| frame.number >= healed)
                .all(|frame| !frame.corrupted && frame.pixels == sent.clean[frame.number])
        );
    }
}

#[test]
fn any_one_frame_may_be_lost_whole() {
    for x264 in [
        "keyint=9:scenecut=0:bframes=0",
        "keyint=17:scenecut=0:bframes=0",
        "keyint=9:scenecut=0:bframes=3:b-adapt=0",
        "keyint=1",
    ] {
        let sent = Sent::of(&Clip::encoded(64, 48, 21, &format!("-qp 26 -x264-params {x264}")), 1400);
        for frame in 1..19 {
            assert!(corrupted(&sent.received(&sent.slices_of(frame), "auto")).contains(&frame), "{x264}: {frame}");
        }
    }
}

#[test]
fn any_run_of_frames_may_be_lost() {
    for x264 in [
        "keyint=16:scenecut=0:bframes=0",
        "keyint=5:scenecut=0:bframes=3:b-adapt=0",
        "keyint=21:scenecut=0:bframes=2:b-adapt=0:open-gop=1",
    ] {
        let sent = Sent::of(&Clip::encoded(48, 32, 50, &format!("-qp 30 -x264-params {x264}")), 1400);
        let mut starts: Vec<_> = (0..50).map(|frame| sent.slices_of(frame)[0]).collect();
        starts.sort_unstable();
        for (first, length) in (5..22).flat_map(|first| [2, 3, 16, 19].map(|length| (first, length))).step_by(3) {
            sent.received(&Vec::from_iter(starts[first]..starts[first + length]), "copy");
        }
    }
}

#[test]
fn a_lost_b_frame_harms_no_other() {
    let sent = Sent::new(12, PYRAMID);
    assert_eq!(corrupted(&sent.received(&sent.slices_of(5), "auto")), [5]);
}

#[test]
fn without_its_first_idr_a_stream_starts_grey_and_the_same_every_time() {
    let sent = Sent::new(33, IPP);
    let shown = sent.received(&sent.slices_of(0), "auto");
    assert!(is_grey(&shown[0]) && shown == sent.received(&sent.slices_of(0), "auto"));
    let chroma = &shown[1].pixels[176 * 144..];
    assert!((chroma.iter().map(|&sample| f64::from(sample)).sum::<f64>() / chroma.len() as f64 - 128.0).abs() < 24.0);
    assert_eq!(corrupted(&shown), Vec::from_iter(0..30));
}

#[test]
fn frames_are_not_merged_when_their_border_is_lost() {
    let sent = Sent::new(12, ROWS);
    let (marker, first) = (*sent.slices_of(5).last().unwrap(), sent.slices_of(6)[0]);
    for lost in [&[marker][..], &[first], &[marker, first]] {
        let shown = sent.received(lost, "copy");
        let concealed: usize = shown.iter().map(|frame| frame.map.iter().filter(|&&state| state == 2).count()).sum();
        assert_eq!(concealed, 11 * lost.len());
        // A depayloader that gathers access units does merge them.
        assert!(
            shown == sent.through(lost, "rtph264depay ! video/x-h264,alignment=au ! h264concealdec method=copy"),
            "{lost:?}"
        );
    }
}

#[test]
fn a_slice_with_a_lost_fragment_is_never_spliced() {
    for x264 in [IPP, "keyint=30:scenecut=0:bframes=0:cabac=0", "keyint=30:scenecut=0:bframes=0:tff=1"] {
        let sent = Sent::new(32, x264);
        let fragments = sent.slices_of(30);
        let without_slice = sent.received(&fragments, "copy");
        for (place, &lost) in fragments
            .iter()
            .enumerate()
            .filter(|(place, _)| [0, fragments.len() / 2, fragments.len() - 1].contains(place))
        {
            assert!(sent.received(&[lost], "copy") == without_slice);
            let salvaged = &sent.through(&[lost], "salvagedepay ! h264concealdec method=copy")[30];
            let kept = salvaged.map.iter().take_while(|&&state| state == 0).count();
            assert_eq!(kept > 0, place > 0, "{x264}: {:?}", salvaged.map);
            assert_damage_is_mapped(&sent, salvaged);
        }
    }
}

fn assert_damage_is_mapped(sent: &Sent, frame: &super::Shown) {
    for (index, _) in
        frame.pixels.iter().zip(&sent.clean[frame.number]).enumerate().filter(|(_, (ours, clean))| ours != clean)
    {
        let (sample, width, side) = if index < 176 * 144 { (index, 176, 16) } else { (index % (88 * 72), 88, 8) };
        let macroblock = sample / width / side * 11 + sample % width / side;
        assert!(frame.map[macroblock] > 0, "frame {}, macroblock {macroblock}", frame.number);
    }
}

#[test]
fn the_damage_map_covers_every_wrong_sample_and_not_the_whole_picture() {
    for x264 in [ROWS, "keyint=30:slice-max-mbs=7:partitions=all", "keyint=30:slice-max-mbs=22:tff=1"] {
        let sent = Sent::new(20, x264);
        for frame in [1, 4, 8] {
            let shown = sent.received(&[sent.slices_of(frame)[0]], "auto");
            shown.iter().for_each(|frame| assert_damage_is_mapped(&sent, frame));
            assert!(shown[frame].map.contains(&0), "{x264}");
        }
    }
}

#[test]
fn lost_parameter_sets_are_reported_and_waited_for() {
    let sent = Sent::new(65, IPP);
    let is_set = |index: &usize| matches!(bytes_of(&sent.packets.buffers[*index])[12] & 31, 7 | 8);
    let (first, repeats): (Vec<_>, Vec<_>) =
        (0..sent.packets.buffers.len()).filter(is_set).partition(|&index| index < sent.slices_of(1)[0]);
    assert_eq!(corrupted(&sent.received(&repeats, "auto")), [0; 0]);
    assert_eq!(corrupted(&sent.received(&first, "auto")), [0; 0], "the caps hold the sets");

    let mut bare: Packets = sent.packets.without(|index| first.contains(&index));
    bare.caps.make_mut().structure_mut(0).unwrap().remove_field("sprop-parameter-sets");
    let pipeline = Launched::new("appsrc name=in format=time ! rtph264depay ! h264concealdec ! fakesink name=out");
    let samples = pipeline.collect("out");
    bare.feed(&pipeline);
    let messages = pipeline.finish().unwrap();
    let is_warning = |message: &&gst::Message| matches!(message.view(), gst::MessageView::Warning(warning) if warning.error().to_string().contains("SPS and PPS"));
    assert_eq!(messages.iter().filter(is_warning).count(), 1);
    assert!(
        samples.lock().unwrap().iter().map(|sample| sent.shown(sample).pixels).eq(sent.clean[30..].iter().cloned())
    );
}

#[test]
fn whole_access_units_may_vanish_with_no_word_from_the_transport() {
    for x264 in [IPP, PYRAMID] {
        let clip = Clip::new(40, x264);
        let sent = Sent { packets: Packets::of(&clip.source()), clean: clip.frames() };
        let shown = sent.through(&[6, 7, 13, 29, 30], "h264concealdec");
        assert_eq!(Vec::from_iter(shown.iter().map(|frame| frame.number)), Vec::from_iter(0..40), "{x264}");
        assert!(shown.iter().all(|frame| frame.corrupted || frame.pixels == sent.clean[frame.number]), "{x264}");
    }
}

#[test]
fn a_varying_frame_rate_is_no_loss() {
    for bframes in [0, 2] {
        let uneven = "-vf select=gt(mod(n*n\\,7)\\,1)+lt(n\\,9) -fps_mode vfr";
        let clip = Clip::encoded(64, 48, 50, &format!("{uneven} -x264-params keyint=16:bframes={bframes}"));
        let sent = Sent::of(&clip, 1400);
        assert!(
            sent.through(&[], "rtph264depay ! h264concealdec").into_iter().map(|frame| frame.pixels).eq(clip.frames())
        );
    }
}
