//! `h264concealdec`.

mod broken;
mod element;
mod exact;
mod loss;
mod methods;

use crate::packets::{Packets, bytes_of};
use crate::rig::{Clip, packed};

const FU_A: u8 = 28;

const IPP: &str = "keyint=30:scenecut=0:bframes=0";
const ROWS: &str = "keyint=30:scenecut=0:bframes=0:slice-max-mbs=11";
const PYRAMID: &str = "keyint=30:scenecut=0:bframes=3:b-adapt=0";

/// A frame as the decoder put it out.
#[derive(Clone, Debug, PartialEq)]
struct Shown {
    /// By its timestamp, from the first frame sent.
    number: usize,
    pixels: Vec<u8>,
    corrupted: bool,
    /// From the meta, a byte for each macroblock; empty for a clean frame.
    map: Vec<u8>,
}

/// A clip in RTP packets, with FFmpeg's loss-free frames.
struct Sent {
    packets: Packets,
    clean: Vec<Vec<u8>>,
}

impl Sent {
    fn new(frames: usize, x264: &str) -> Self {
        Self::of(&Clip::new(frames, x264), 400)
    }

    fn of(clip: &Clip, mtu: usize) -> Self {
        Self { packets: Packets::rtp(clip, &format!("config-interval=-1 mtu={mtu}")), clean: clip.frames() }
    }

    fn number_of(&self, buffer: &gst::BufferRef) -> usize {
        let since_first =
            buffer.pts().unwrap().nseconds() as f64 - self.packets.buffers[0].pts().unwrap().nseconds() as f64;
        let frames = since_first * 30e-9;
        assert!((frames - frames.round()).abs() < 0.01, "a frame is off the beat, at {frames}");
        frames.round() as usize
    }

    /// The indices of the packets that carry the slices of a frame, counted in display order.
    fn slices_of(&self, frame: usize) -> Vec<usize> {
        let is_slice = |buffer: &gst::Buffer| {
            matches!(bytes_of(buffer)[12..].iter().map(|byte| byte & 31).find(|&kind| kind != FU_A), Some(1 | 5))
        };
        (0..self.packets.buffers.len())
            .filter(|&index| {
                self.number_of(&self.packets.buffers[index]) == frame && is_slice(&self.packets.buffers[index])
            })
            .collect()
    }

    fn shown(&self, sample: &gst::Sample) -> Shown {
        let buffer = sample.buffer().unwrap();
        let meta = gst::meta::CustomMeta::from_buffer(buffer, "GstLossLabDamageMeta").unwrap();
        let map = meta.structure().get::<gst::Buffer>("map").map_or_else(|_| Vec::new(), |map| bytes_of(&map));
        Shown {
            number: self.number_of(buffer),
            pixels: packed(sample),
            corrupted: buffer.flags().contains(gst::BufferFlags::CORRUPTED),
            map,
        }
    }

    fn through(&self, lost: &[usize], elements: &str) -> Vec<Shown> {
        self.packets
            .without(|index| lost.contains(&index))
            .through(elements)
            .iter()
            .map(|sample| self.shown(sample))
            .collect()
    }

    /// What comes out without these packets, after checking that it is one frame for each sent, and that every frame
    /// which differs from the loss-free one says so.
    fn received(&self, lost: &[usize], method: &str) -> Vec<Shown> {
        let shown = self.through(lost, &format!("rtph264depay ! h264concealdec method={method}"));
        assert_eq!(
            Vec::from_iter(shown.iter().map(|frame| frame.number)),
            Vec::from_iter(0..self.clean.len()),
            "without {lost:?}"
        );
        for frame in &shown {
            assert!(
                frame.corrupted || frame.pixels == self.clean[frame.number],
                "frame {} is wrong without {lost:?}",
                frame.number
            );
        }
        shown
    }

    /// The mean luma MSE.
    fn mse(&self, shown: &[Shown]) -> f64 {
        let of_frame = |frame: &Shown| {
            let luma = &frame.pixels[..frame.pixels.len() * 2 / 3];
            luma.iter().zip(&self.clean[frame.number]).map(|(&a, &b)| f64::from(a.abs_diff(b)).powi(2)).sum::<f64>()
                / luma.len() as f64
        };
        shown.iter().map(of_frame).sum::<f64>() / shown.len() as f64
    }
}

fn corrupted(shown: &[Shown]) -> Vec<usize> {
    shown.iter().filter(|frame| frame.corrupted).map(|frame| frame.number).collect()
}

fn is_grey(frame: &Shown) -> bool {
    frame.pixels.iter().all(|&sample| sample == 128)
}
