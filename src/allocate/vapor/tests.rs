use std::io::Write;
use std::process::Command;

use super::*;
use crate::allocate::lagrangian::tests::brute_force;
use crate::channel::{Random, Seed};
use crate::conceal::{Method, Receiver};
use crate::transport::AccessUnit;

const BITRATE: u64 = 150_000;

fn encoder(width: usize, height: usize) -> Encoder {
    let size = FrameSize::covering(width, height);
    Encoder::new(StreamFormat {
        size,
        frame_rate: Some((30, 1)),
        pixel_aspect_ratio: None,
        colorimetry: None,
        bitrate: BITRATE,
    })
}

/// At the power that loses a fifth, and with the energy to send `bits` at that power.
fn plan(slice_size: usize, bits: f64) -> Plan {
    let link = Outage::new(6.0, 5e6, BITRATE as f64, 1.0);
    let power = link.power_for(0.2);
    let budget = Usage { bits, energy: power * bits / BITRATE as f64 };
    Plan { alpha: 0.5, link, power, varies_power: true, is_protected: false, slice_size, budget }
}

/// Waves that drift by (3, 1) a frame, under noise.
fn scene(size: FrameSize, number: usize, contrast: f64, noise: f64) -> Frame {
    let (mut frame, mut random) = (Frame::grey(size), Random::new(Seed::Run(number as u64), "noise"));
    for plane in &mut frame.planes {
        for y in 0..plane.height() {
            for (x, sample) in plane.row_mut(y).iter_mut().enumerate() {
                let (x, y) = ((x + 3 * number) as f64, (y + number) as f64);
                let wave = (x / 5.0 + y / 9.0).sin() * (y / 4.0 - x / 17.0).cos();
                *sample = (128.0 + contrast * wave + noise * (random.uniform() - 0.5)) as u8;
            }
        }
    }
    frame
}

fn packed(frame: &Frame) -> Vec<u8> {
    (0..3).flat_map(|plane| frame.visible(plane).rows().flatten().copied()).collect()
}

#[test]
fn ffmpeg_decodes_the_encoders_own_pictures() {
    let (mut encoder, mut file) = (encoder(60, 26), tempfile::NamedTempFile::new().unwrap());
    let (mut pictures, mut used) = (Vec::new(), std::collections::BTreeSet::new());
    for number in 0..90 {
        if [1, 2, 12].contains(&number) {
            encoder.request_keyframe();
        }
        let (contrast, noise) = [(60.0, 2.0), (100.0, 30.0), (2000.0, 0.0), (0.0, 2000.0), (0.0, 0.0)][number / 7 % 5];
        let source = scene(encoder.format.size, number, contrast, noise);
        let encoded = encoder.encode(&source, &plan(1 + number % 4, 400.0 * 2f64.powi(number as i32 % 9)));
        for nal in encoded.parameter_sets.iter().flatten().chain(encoded.packets.iter().map(|packet| &packet.nal)) {
            file.write_all(&[&[0, 0, 1], nal.bytes()].concat()).unwrap();
        }
        used.extend(encoded.packets.iter().map(|packet| (packet.mode as u8, packet.qp)));
        pictures.push(packed(&encoder.reference.frame));
    }
    let mut ffmpeg = Command::new("ffmpeg");
    let output = ffmpeg
        .args(["-v", "error", "-f", "h264", "-i"])
        .arg(file.path())
        .args(["-f", "rawvideo", "-"])
        .output()
        .unwrap();
    assert_eq!(String::from_utf8_lossy(&output.stderr), "");
    let wrong = output.stdout.chunks(pictures[0].len()).zip(&pictures).position(|(decoded, own)| decoded != own);
    assert_eq!((wrong, output.stdout.len()), (None, pictures.concat().len()));
    assert!(used.len() > 14, "most of the 19 codings were tried: {used:?}");
}

/// What the real receiver shows last when it loses the packets whose bits are set in `pattern`.
fn last_screen(frames: &[Encoded], mut pattern: u32) -> (std::sync::Arc<Frame>, f64) {
    let (mut receiver, mut chance) = (Receiver::new(Method::LeftMv), 1.0);
    for (number, frame) in (0..).zip(frames) {
        let mut nals: Vec<_> = frame.parameter_sets.iter().flatten().cloned().collect();
        for packet in frame.packets.iter() {
            let is_lost = packet.loss > 0.0 && pattern & 1 == 1;
            pattern >>= u32::from(packet.loss > 0.0);
            chance *= if is_lost { packet.loss } else { 1.0 - packet.loss };
            nals.extend((!is_lost).then(|| packet.nal.clone()));
        }
        receiver.push(&AccessUnit { nals, pts: Some(number * 33_333_333), discont: false }).unwrap();
    }
    receiver.drain();
    (std::iter::from_fn(|| receiver.pop()).last().unwrap().frame, chance)
}

#[test]
fn its_outlook_is_that_of_every_loss_pattern_at_the_real_receiver() {
    let mut encoder = encoder(80, 16);
    let sources: Vec<_> = (0..4).map(|number| scene(encoder.format.size, number, 30.0, 4.0)).collect();
    let plan = |number| Plan { is_protected: number == 0, ..plan(2, if number == 0 { 8000.0 } else { 500.0 }) };
    let frames: Vec<_> =
        sources.iter().enumerate().map(|(number, source)| encoder.encode(source, &plan(number))).collect();
    assert!(frames[3].packets[..2].iter().any(|packet| packet.mode == Mode::Inter));
    let mut sums = [[0.0; 2]; 80 * 16];
    for (screen, chance) in (0..1 << 9).map(|pattern| last_screen(&frames, pattern)) {
        for (sum, (seen, source)) in sums.iter_mut().zip(packed(&screen).into_iter().zip(packed(&sources[3]))) {
            let distortion = f64::from(seen.abs_diff(source)).powi(2);
            *sum = [sum[0] + chance * distortion, sum[1] + chance * distortion * distortion];
        }
    }
    let mse = sums.iter().map(|[mean, _]| mean).sum::<f64>() / 1280.0;
    let deviation = sums.iter().map(|[mean, square]| (square - mean * mean).max(0.0).sqrt()).sum::<f64>() / 1280.0;
    let outlook = frames[3].outlook;
    assert!((outlook.mse / mse - 1.0).abs() < 1e-4, "{outlook:?} for {mse}");
    assert!((outlook.pixel_deviation / deviation - 1.0).abs() < 1e-4, "{outlook:?} for {deviation}");
}

#[test]
fn a_tiny_frame_is_allocated_nearly_as_by_brute_force() {
    let mut encoder = encoder(32, 16);
    let size = encoder.format.size;
    encoder.encode(&scene(size, 0, 60.0, 6.0), &Plan { is_protected: true, ..plan(1, 4000.0) });
    let mut excesses = Vec::new();
    for number in 1..=12 {
        let (source, plan) = (scene(size, number, 60.0, 6.0), plan(1, 100.0 * (1 + number) as f64));
        let all = brute_force(&encoder.stages(&encoder.segments(&source, &plan), &plan.powers(), &plan));
        let within = all.iter().filter(|allocation| allocation.usage.is_within(plan.budget));
        let best = within.map(|allocation| allocation.distortion).fold(f64::INFINITY, f64::min);
        let Encoded { usage, outlook, .. } = encoder.encode(&source, &plan);
        assert!(usage.is_within(plan.budget));
        excesses.push(outlook.mse.midpoint(outlook.pixel_deviation) / best - 1.0);
    }
    assert!(excesses.iter().all(|&excess| excess > -1e-4), "the table and the outlook disagree: {excesses:?}");
    assert!(excesses.iter().sum::<f64>() / 12.0 < 0.03, "{excesses:?}");
}

#[test]
fn a_budget_too_small_for_any_coding_gets_the_smallest() {
    let (mut encoder, plan) = (encoder(32, 32), plan(1, 100.0));
    let source = scene(encoder.format.size, 0, 60.0, 6.0);
    assert!(!encoder.encode(&source, &plan).usage.is_within(plan.budget));
    let encoded = encoder.encode(&source, &plan);
    assert!(encoded.usage.bits > 100.0 && encoded.usage.bits <= 4.0 * 32.0, "{:?}", encoded.usage);
}
