//! A clip as packets that a test can lose or alter one by one.

use gst::prelude::*;
use gstlosslab::internals::{Nal, split_annex_b};

use crate::rig::{Clip, Launched, ffmpeg, samples_of};

pub const TS_PACKET: usize = 188;

#[derive(Clone)]
pub struct Packets {
    pub caps: gst::Caps,
    pub buffers: Vec<gst::Buffer>,
}

pub fn bytes_of(buffer: &gst::BufferRef) -> Vec<u8> {
    buffer.map_readable().unwrap().to_vec()
}

pub fn nals_of(sample: &gst::Sample) -> Vec<Nal> {
    split_annex_b(&bytes_of(sample.buffer().unwrap())).map(Nal::new).collect()
}

/// The slices in these buffers of byte-stream, whole or cut.
pub fn slices_of(samples: &[gst::Sample]) -> Vec<Nal> {
    samples.iter().flat_map(nals_of).filter(Nal::is_slice).collect()
}

impl Packets {
    /// The buffers that a pipeline ends in.
    pub fn of(description: &str) -> Self {
        let samples = samples_of(description);
        let buffers = samples.iter().map(|sample| sample.buffer_owned().unwrap()).collect();
        Self { caps: samples.last().unwrap().caps_owned().unwrap(), buffers }
    }

    /// With sequence numbers and timestamps that soon wrap.
    pub fn rtp(clip: &Clip, settings: &str) -> Self {
        Self::of(&format!("{} ! rtph264pay seqnum-offset=65530 timestamp-offset=4294960000 {settings}", clip.source()))
    }

    /// From `mpegtsmux`, whose PES packets state their size.
    pub fn ts(clip: &Clip) -> Self {
        Self::of(&format!("{} ! mpegtsmux alignment=1", clip.source()))
    }

    /// From FFmpeg, whose PES packets do not.
    pub fn unbounded_ts(clip: &Clip) -> Self {
        Self::chunks(&ffmpeg(&format!("-i {} -c copy -f mpegts -", clip.path.display())), TS_PACKET)
    }

    /// A transport stream in buffers of `size` bytes.
    pub fn chunks(stream: &[u8], size: usize) -> Self {
        crate::rig::init();
        let buffers = stream.chunks(size).map(|chunk| gst::Buffer::from_slice(chunk.to_vec())).collect();
        Self { caps: gst::Caps::builder("video/mpegts").field("systemstream", true).build(), buffers }
    }

    /// This transport stream in RTP. `rtpmp2tpay` would keep the last packets to itself.
    pub fn in_rtp(&self, ts_packets: usize) -> Self {
        let packet = |(contents, number): (&[gst::Buffer], u16)| {
            let [high, low] = number.to_be_bytes();
            let mut bytes = vec![0x80, 33, high, low, 0, 0, high, low, 0, 0, 0, 1];
            bytes.extend(contents.iter().flat_map(|buffer| bytes_of(buffer)));
            let mut packet = gst::Buffer::from_slice(bytes);
            packet.make_mut().set_pts(contents[0].pts());
            packet
        };
        let caps = "application/x-rtp,media=video,clock-rate=90000,encoding-name=MP2T,payload=33".parse().unwrap();
        Self { caps, buffers: self.buffers.chunks(ts_packets).zip(0..).map(packet).collect() }
    }

    pub fn bytes(&self) -> Vec<u8> {
        self.buffers.iter().flat_map(|buffer| bytes_of(buffer)).collect()
    }

    pub fn without(&self, is_lost: impl Fn(usize) -> bool) -> Self {
        let kept = self.buffers.iter().enumerate().filter(|(index, _)| !is_lost(*index));
        Self { caps: self.caps.clone(), buffers: kept.map(|(_, buffer)| buffer.clone()).collect() }
    }

    /// Queues them, and the end, in the `appsrc` named `in`.
    pub fn feed(&self, pipeline: &Launched) {
        let source = pipeline.element("in");
        source.set_property("caps", &self.caps);
        pipeline.0.set_state(gst::State::Paused).unwrap();
        for buffer in &self.buffers {
            let _ = source.emit_by_name::<gst::FlowReturn>("push-buffer", &[buffer]);
        }
        let _ = source.emit_by_name::<gst::FlowReturn>("end-of-stream", &[]);
    }

    /// Plays them through `elements` to the end. Gives the pipeline and what came out, or the text of an error.
    pub fn play(&self, elements: &str) -> Result<(Launched, Vec<gst::Sample>), String> {
        let format = if self.buffers.iter().any(|buffer| buffer.pts().is_some()) { "time" } else { "bytes" };
        let pipeline = Launched::new(&format!("appsrc name=in format={format} ! {elements} ! fakesink name=out"));
        let samples = pipeline.collect("out");
        self.feed(&pipeline);
        pipeline.finish()?;
        let samples = std::mem::take(&mut *samples.lock().unwrap());
        Ok((pipeline, samples))
    }

    pub fn through(&self, elements: &str) -> Vec<gst::Sample> {
        self.play(elements).unwrap().1
    }
}
