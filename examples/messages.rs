//! Reads the probe's messages: prints each damaged frame of an MP4 file, and then the whole run.
//!
//! `cargo run --example messages -- clip.mp4`

use gst::prelude::*;
use gstlosslab::report::{FrameRecord, Summary};

const PIPELINE: &str = "filesrc name=file ! qtdemux ! h264parse ! rtph264pay config-interval=-1 \
    ! lossychannel loss-rate=0.05 burst-length=2 seed=1 ! rtph264depay ! h264concealdec ! qualityprobe ! fakesink";

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let path = std::env::args().nth(1).ok_or("name an MP4 file of H.264")?;
    gst::init()?;
    gstlosslab::plugin_register_static()?;

    let pipeline = gst::parse::launch(PIPELINE)?.downcast::<gst::Pipeline>().expect("it has several elements");
    pipeline.by_name("file").expect("it is named above").set_property("location", path);
    // A failure to start comes on the bus too, with its reason.
    let _ = pipeline.set_state(gst::State::Playing);
    let outcome = watch(&pipeline.bus().expect("a pipeline has a bus"));
    pipeline.set_state(gst::State::Null)?;
    Ok(outcome?)
}

fn watch(bus: &gst::Bus) -> Result<(), gst::glib::Error> {
    for message in bus.iter_timed(gst::ClockTime::NONE) {
        match message.view() {
            gst::MessageView::Element(_) => print(&message),
            gst::MessageView::Error(error) => return Err(error.error()),
            gst::MessageView::Eos(_) => break,
            _ => {}
        }
    }
    Ok(())
}

fn print(message: &gst::Message) {
    if let Some(frame) = FrameRecord::from_message(message)
        && let Some(channel) = frame.observed.channel.filter(|channel| channel.mse > 0.0)
    {
        println!("frame {}: {:.1} dB", frame.frame, channel.psnr);
    }
    if let Some(summary) = Summary::from_message(message)
        && let Some(channel) = summary.observed.channel
    {
        println!("{:.1} dB over {} frames", channel.psnr, summary.frames);
    }
}
