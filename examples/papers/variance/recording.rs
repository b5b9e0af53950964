//! One encode, kept as RTP packets with their powers, so that each run pays only for the channel and the receiver.

use std::sync::mpsc;

use gst::prelude::*;

use crate::common::{Original, Result, watch};

pub struct Recording<'a> {
    original: &'a Original,
    bitrate: u64,
    caps: gst::Caps,
    packets: Vec<gst::Buffer>,
    pub originals: Vec<gst::Buffer>,
    pub stats: gst::Structure,
}

pub struct Run {
    /// End to end, by the probe.
    pub mse: f64,
    pub screens: Vec<gst::Buffer>,
}

fn element(pipeline: &gst::Element, name: &str) -> Result<gst::Element> {
    Ok(pipeline.downcast_ref::<gst::Bin>().and_then(|bin| bin.by_name(name)).ok_or("no such element")?)
}

/// Copies of the buffers that reach a `fakesink`, with their caps.
fn tap(pipeline: &gst::Element, sink: &str) -> Result<mpsc::Receiver<(gst::Buffer, gst::Caps)>> {
    let (sink, (sender, receiver)) = (element(pipeline, sink)?, mpsc::channel());
    sink.set_property("signal-handoffs", true);
    sink.connect("handoff", false, move |values| {
        let (buffer, pad) = (values[1].get::<gst::Buffer>().ok()?, values[2].get::<gst::Pad>().ok()?);
        sender.send((buffer.copy_deep().ok()?, pad.current_caps()?)).ok().and(None)
    });
    Ok(receiver)
}

/// Puts its power on each packet that holds a slice.
fn mark_powers(packets: &mut [gst::Buffer], powers: Vec<f64>) -> Result<()> {
    const NAL_HEADER: usize = 12;
    let is_slice =
        |packet: &gst::Buffer| packet.map_readable().is_ok_and(|bytes| matches!(bytes[NAL_HEADER] & 0x1f, 1 | 5));
    for (packet, watts) in packets.iter_mut().filter(|packet| is_slice(packet)).zip(powers) {
        gst::meta::CustomMeta::add(packet.make_mut(), "GstLossLabPowerMeta")?.mut_structure().set("watts", watts);
    }
    Ok(())
}

impl<'a> Recording<'a> {
    /// `settings` holds properties of `vaporenc`.
    pub fn new(original: &'a Original, bitrate: u64, settings: &str) -> Result<Self> {
        let source = original.source(30);
        let pipeline = gst::parse::launch(&format!(
            "{source} ! vaporenc name=encoder bitrate={bitrate} {settings} first-keyframe-protected=true \
             frame-messages=true ! rtph264pay mtu=60000 ! fakesink name=packets {source} ! fakesink name=originals"
        ))?;
        let (packets, originals, mut powers) = (tap(&pipeline, "packets")?, tap(&pipeline, "originals")?, Vec::new());
        watch(&pipeline, |message| {
            let watts = message.structure().and_then(|frame| frame.get::<gst::Array>("watts").ok());
            powers.extend(watts.iter().flat_map(|all| all.iter()).filter_map(|watts| watts.get::<f64>().ok()));
        })?;
        let (mut packets, mut caps): (Vec<_>, Vec<_>) = packets.try_iter().unzip();
        mark_powers(&mut packets, powers)?;
        Ok(Self {
            original,
            bitrate,
            caps: caps.pop().ok_or("the video has no frames")?,
            packets,
            originals: originals.try_iter().map(|(buffer, _)| buffer).collect(),
            stats: element(&pipeline, "encoder")?.property("stats"),
        })
    }

    pub fn replay(&self, seed: u64) -> Result<Run> {
        let pipeline = gst::parse::launch(&format!(
            "appsrc name=packets format=time ! lossychannel model=outage bitrate={} seed={seed} \
             protect=headers+first-keyframe ! rtph264depay ! h264concealdec method=left-mv \
             ! qualityprobe name=probe predictors=none frame-messages=false ! fakesink name=screens {} ! probe.reference",
            self.bitrate,
            self.original.source(30)
        ))?;
        let (source, packets, screens) =
            (element(&pipeline, "packets")?, self.packets.clone(), tap(&pipeline, "screens")?);
        source.set_property("caps", &self.caps);
        source.connect("need-data", false, move |values| {
            let source = values[0].get::<gst::Element>().ok()?;
            for packet in &packets {
                source.emit_by_name::<gst::FlowReturn>("push-buffer", &[packet]).into_result().ok()?;
            }
            source.emit_by_name::<gst::FlowReturn>("end-of-stream", &[]).into_result().ok().and(None)
        });
        let measured = watch(&pipeline, |_| ())?.and_then(|summary| summary.observed.end_to_end);
        let screens = screens.try_iter().map(|(buffer, _)| buffer).collect();
        Ok(Run { mse: measured.ok_or("the probe measured nothing")?.mse, screens })
    }
}
