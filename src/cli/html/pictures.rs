//! The worst frames beside their originals.

use gst::glib;
use maud::{Markup, html};

use crate::cli::{Context, Result, launch};
use crate::report::{FrameRecord, Reception};

/// A small picture is shown enlarged, where JPEG's own blocks would pass for damage. A large one makes a heavy PNG.
const MAX_PNG_BYTES: usize = 640 * 480 * 3;
const PATIENCE: gst::ClockTime = gst::ClockTime::from_seconds(60);

/// From the probe's `worst-samples`.
pub fn exhibits(worst: &gst::Array) -> Result<Vec<Markup>> {
    let parts = |exhibit: gst::Structure| {
        let record = FrameRecord::from_structure(exhibit.get("record").ok()?)?;
        Some((record, exhibit.get("shown").ok()?, exhibit.get("original").ok()?))
    };
    let exhibits = worst.iter().filter_map(|exhibit| parts(exhibit.get().ok()?));
    exhibits.map(|(record, shown, original)| exhibit(&record, &shown, &original)).collect()
}

fn exhibit(record: &FrameRecord, shown: &gst::Sample, original: &gst::Sample) -> Result<Markup> {
    let (against, distortion) = match record.observed.end_to_end {
        Some(distortion) => ("The original", distortion),
        None => ("The same frame with no loss", record.observed.channel.unwrap_or_default()),
    };
    let fate = if record.reception == Reception::Shown { "" } else { ", frozen" };
    Ok(html! {
        .exhibit {
            img src=(data_uri(shown)?) alt=(format!("Frame {} as received", record.frame));
            p {
                b { "Frame " (record.frame) }
                (format!(" at {:.2} s{fate}: {:.1} dB", record.running_time as f64 / 1e9, distortion.psnr))
            }
            img src=(data_uri(original)?) alt=(against);
            p.quiet { (against) }
        }
    })
}

fn data_uri(sample: &gst::Sample) -> Result<String> {
    let convert = |sample, caps: gst::Caps| {
        gst_video::convert_sample(sample, &caps, Some(PATIENCE)).context("cannot make a picture for the report")
    };
    // By way of RGB, since the JPEG encoder would take video's levels for full range.
    let rgb =
        gst::Caps::builder("video/x-raw").field("format", "RGB").field("pixel-aspect-ratio", gst::Fraction::new(1, 1));
    let rgb = convert(sample, rgb.build())?;
    let is_small = rgb.buffer().is_some_and(|buffer| buffer.size() <= MAX_PNG_BYTES);
    let (kind, encoder) = if is_small { ("image/png", "pngenc") } else { ("image/jpeg", "jpegenc") };
    gst::ElementFactory::find(encoder).ok_or_else(|| launch::missing_element(encoder))?;
    let image = convert(&rgb, gst::Caps::new_empty_simple(kind))?;
    let bytes = image.buffer().and_then(|buffer| buffer.map_readable().ok());
    Ok(format!("data:{kind};base64,{}", glib::base64_encode(bytes.as_deref().unwrap_or_default())))
}
