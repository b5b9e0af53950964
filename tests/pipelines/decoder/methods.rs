//! What each method puts in the hole.

use super::{IPP, PYRAMID, ROWS, Sent, Shown};
use crate::rig::{Clip, packed};

/// A texture that moves 4 samples left and 2 up each frame, coded with whole-sample vectors and one slice a macroblock.
fn pan() -> Sent {
    let scene = "-vf loop=-1:1,noise=alls=60:all_seed=2,crop=176:144:4*n:2*n";
    let x264 = "bframes=0:ref=1:subme=0:weightp=0:no-deblock=1:partitions=none:slice-max-mbs=1";
    let mut clip = Clip::encoded(240, 176, 5, &format!("{scene} -qp 20 -x264-params {x264}"));
    (clip.width, clip.height) = (176, 144);
    Sent::of(&clip, 1400)
}

fn macroblock(frame: &Shown, (x, y): (usize, usize)) -> Vec<u8> {
    frame.pixels.chunks(176).skip(y).take(16).flat_map(|row| row[x..x + 16].to_vec()).collect()
}

#[test]
fn the_textbook_methods_move_the_previous_picture_as_defined() {
    let sent = pan();
    let slices = sent.slices_of(3);
    let (own, left, above) = (slices[4 * 11 + 5], slices[4 * 11 + 4], slices[3 * 11 + 5]);
    for (method, lost, moves) in [
        ("copy", vec![own], false),
        ("left-mv", vec![own, above], true),
        ("left-mv", vec![own, left], false),
        ("median-mv", vec![own, left], true),
        ("median-mv", vec![own, above], false),
    ] {
        let shown = sent.received(&lost, method);
        assert!(
            macroblock(&shown[3], (80, 64)) == macroblock(&shown[2], if moves { (84, 66) } else { (80, 64) }),
            "{method} {lost:?}"
        );
    }
}

#[test]
fn auto_beats_copy_and_ffmpeg_on_lost_slices_and_frames() {
    for (x264, frame, slices) in
        [(ROWS, 7, 3..5), (ROWS, 30, 8..12), (IPP, 7, 0..1), (IPP, 30, 0..1), (PYRAMID, 8, 0..1), (PYRAMID, 6, 0..1)]
    {
        let sent = Sent::new(36, x264);
        let lost = &sent.slices_of(frame)[slices];
        let [auto, copy] = ["auto", "copy"].map(|method| sent.mse(&sent.received(lost, method)));
        assert!(auto < 0.8 * copy, "{x264}, frame {frame}: {auto} against {copy}");
        let stock =
            sent.packets.without(|index| lost.contains(&index)).through("rtph264depay ! avdec_h264 max-threads=1");
        let on_screen = |number| {
            let sample = stock.iter().rfind(|sample| sent.number_of(sample.buffer().unwrap()) <= number).unwrap();
            Shown { number, pixels: packed(sample), corrupted: false, map: Vec::new() }
        };
        let stock = sent.mse(&Vec::from_iter((0..36).map(on_screen)));
        assert!(auto < stock, "{x264}, frame {frame}: {auto} against avdec_h264's {stock}");
    }
}

#[test]
fn auto_does_no_harm_on_a_still_camera() {
    let sent = Sent::of(
        &Clip::encoded(176, 144, 36, &format!("-vf loop=-1:1,noise=alls=6:allf=t -qp 26 -x264-params {ROWS}")),
        1400,
    );
    for lost in [sent.slices_of(5), sent.slices_of(9)[3..6].to_vec(), sent.slices_of(30)[2..4].to_vec()] {
        let [auto, copy] = ["auto", "copy"].map(|method| sent.mse(&sent.received(&lost, method)));
        assert!(auto <= 1.02 * copy + 0.001, "{auto} against {copy}");
    }
}

#[test]
fn after_a_cut_auto_interpolates_rather_than_show_the_old_scene() {
    let cut = "-vf negate=enable=gte(n\\,30),vflip=enable=gte(n\\,30)";
    let sent = Sent::of(&Clip::encoded(176, 144, 33, &format!("{cut} -qp 26 -x264-params {ROWS}")), 1400);
    let [auto, copy] = ["auto", "copy"].map(|method| sent.mse(&sent.received(&sent.slices_of(30)[4..5], method)));
    assert!(auto < copy / 3.0, "{auto} against {copy}");
}
