//! The user's video: what is in it, and the start of a pipeline that gives it as H.264 or as raw pictures.

mod survey;
mod timestamps;

use std::fs::{self, File};
use std::path::Path;

use gst::prelude::*;

use self::survey::Survey;
use self::timestamps::Timestamps;
use super::launch::Launch;
use super::pipeline::Pipeline;
use super::settings::{Settings, Stage};
use super::{Context, Error, Result, console};

const ENCODED_AGAIN: &str = "h264concealdec does not take this kind of H.264, so it is encoded again as 8-bit 4:2:0";

#[derive(Clone, clap::Args)]
pub struct Video {
    /// Any file that GStreamer opens. H.264 is sent as it is unless an encoder flag is given; all else is encoded
    #[arg(value_name = "VIDEO")]
    pub path: String,
    /// Use only so many frames from the start, or a few more to finish a run of B-frames
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=1_000_000_000))]
    pub frames: Option<u32>,
    /// Frames a second of a bare H.264 stream [default: what it states, or else 25]
    #[arg(long, value_name = "N", value_parser = timestamps::parse_rate, hide_short_help = true)]
    pub frame_rate: Option<f64>,
    /// Those that lead to its H.264, once that has been found.
    #[arg(skip)]
    demuxers: Vec<String>,
}

impl Video {
    /// Without its folder.
    pub fn name(&self) -> String {
        Path::new(&self.path).file_name().unwrap_or_default().to_string_lossy().into()
    }

    /// It is read more than once, so it cannot be a pipe.
    pub fn check(&self) -> Result {
        let (path, unreadable) = (&self.path, format!("cannot read {}", self.path));
        if path.contains("://") || !fs::metadata(path).context(&unreadable)?.is_file() {
            return Err(Error::Usage(format!("{path} is not a file. For a live feed there is losslab monitor")));
        }
        File::open(path).map(drop).context(&unreadable)
    }

    fn file(&self) -> Launch {
        Launch::new("filesrc").set("location", &self.path)
    }

    /// With its `caps` property in place of the filter, `decodebin` now and then hangs on a file with sound.
    fn decoded(&self) -> Launch {
        self.file().then("decodebin force-sw-decoders=true ! video/x-raw")
    }

    fn limited(&self, launch: Launch) -> Launch {
        match self.frames {
            // `identity` refuses one buffer only, but the queue then drops what a decoder or parser still drains.
            Some(frames) => launch.then("queue ! identity").set("eos-after", frames + 1),
            None => launch,
        }
    }

    /// Not by `parsebin`, which adds parameter sets, so that a seed would lose other packets than in a plain pipeline.
    fn h264(&self) -> Launch {
        let demuxed = self.demuxers.iter().fold(self.file(), |launch, demuxer| launch.then(demuxer));
        self.limited(demuxed.then("h264parse name=parser"))
    }

    /// The same video with the way to its H.264, if it has any.
    fn with_demuxers(&self) -> Result<Option<Self>> {
        let pipeline = self.file().then("parsebin name=bin ! h264parse ! fakesink").build()?;
        match pipeline.preroll(|_| Ok(())) {
            Err(Error::Failed(_)) => return Ok(None),
            prerolled => prerolled?,
        }
        let children = pipeline.element("bin").downcast_ref().map(gst::Bin::children).unwrap_or_default();
        let factories = children.iter().rev().filter_map(gst::Element::factory);
        let demuxers = factories.filter(|factory| factory.klass().contains("Demux"));
        Ok(Some(Self { demuxers: demuxers.map(|factory| factory.name().into()).collect(), ..self.clone() }))
    }

    /// The caps of its first picture, and its duration.
    fn look(&self) -> Result<(gst::Structure, Option<gst::ClockTime>)> {
        let (pipeline, mut undecoded) = (self.decoded().then("fakesink name=end").build()?, Vec::new());
        let prerolled = pipeline.preroll(|message| {
            undecoded.extend(message.and_then(missing_decoder));
            Ok(())
        });
        let (sink, path) = (pipeline.element("end"), &self.path);
        let caps = sink.sink_pads()[0].current_caps().and_then(|caps| Some(caps.structure(0)?.to_owned()));
        match (prerolled, caps, undecoded.iter().find(|kind| kind.starts_with("video/"))) {
            (Ok(()), Some(caps), _) => Ok((caps, sink.query_duration())),
            (Err(Error::Interrupted), ..) => Err(Error::Interrupted),
            (.., Some(kind)) => Err(Error::Failed(format!(
                "GStreamer has nothing that reads the {kind} in {path}: install its good, bad and libav plugins"
            ))),
            // Sound alone finds nothing to link to, which needs no telling.
            (Err(Error::Failed(cause)), ..) if !cause.contains("not-linked") => {
                Err(cause).context(format!("found no video in {path}"))
            }
            _ => Err(Error::Failed(format!("found no video in {path}"))),
        }
    }
}

/// The media type for which `decodebin` found no element.
fn missing_decoder(message: &gst::Message) -> Option<String> {
    let missing = message.structure().filter(|structure| structure.has_name("missing-plugin"))?;
    Some(missing.get::<gst::Caps>("detail").ok()?.structure(0)?.name().to_string())
}

/// How the video becomes H.264.
enum Coding {
    AsItIs { kbps: Option<f64>, timestamps: Option<Timestamps> },
    Encoded { width: i32, height: i32 },
}

pub struct Source {
    pub video: Video,
    /// For a progress bar: exact for H.264, and otherwise a guess.
    pub frames: u64,
    coding: Coding,
}

impl Source {
    /// Takes H.264 as it is, unless the settings ask for the encoder or `h264concealdec` would refuse it.
    pub fn open(video: &Video, settings: &Settings) -> Result<Self> {
        video.check()?;
        let asks_for_encoder = settings.of(Stage::Encoder).next().is_some();
        if !asks_for_encoder && let Some(mut video) = video.with_demuxers()? {
            video.frames = video.frames.map(|frames| timestamps::units_for(&video, frames)).transpose()?;
            let survey = Survey::of(&video)?;
            match survey.unsupported {
                Some(_) => console::remark(ENCODED_AGAIN),
                None => return Self::as_it_is(&video, &survey),
            }
        }
        Self::to_be_encoded(video)
    }

    fn as_it_is(video: &Video, survey: &Survey) -> Result<Self> {
        let timestamps = survey.lacks_timestamps().then(|| Timestamps::work_out(video, survey)).transpose()?;
        let kbps = survey.kbps(timestamps.as_ref().map(Timestamps::duration));
        Ok(Self { video: video.clone(), frames: survey.units, coding: Coding::AsItIs { kbps, timestamps } })
    }

    fn to_be_encoded(video: &Video) -> Result<Self> {
        let (caps, duration) = video.look()?;
        let rate = caps
            .get::<gst::Fraction>("framerate")
            .map_or(0.0, |rate| f64::from(rate.numer()) / f64::from(rate.denom()));
        let frames = duration.map(|duration| (duration.seconds_f64() * rate) as u64);
        let frames = frames.into_iter().chain(video.frames.map(u64::from)).min().unwrap_or(0);
        let [width, height] = ["width", "height"].map(|side| caps.get(side).unwrap_or(0));
        Ok(Self { video: video.clone(), frames, coding: Coding::Encoded { width, height } })
    }

    /// The start of a pipeline that ends in the file's own H.264, if that is what is sent.
    pub fn h264(&self) -> Option<Launch> {
        matches!(self.coding, Coding::AsItIs { .. }).then(|| self.video.h264())
    }

    /// The bit rate of that H.264.
    pub fn kbps(&self) -> Option<f64> {
        if let Coding::AsItIs { kbps, .. } = self.coding { kbps } else { None }
    }

    /// The start of a pipeline that ends in pictures that the encoder takes.
    pub fn pictures(&self) -> Launch {
        let launch = self.video.limited(self.video.decoded()).then("videoconvert");
        let launch = match self.coding {
            // 4:2:0 has no odd sizes.
            Coding::Encoded { width, height } if (width | height) & 1 == 1 => {
                launch.then("videocrop").set("right", width & 1).set("bottom", height & 1)
            }
            _ => launch,
        };
        launch.then("video/x-raw,format=I420")
    }

    /// Whether [`Self::prepare`] does something that a `gst-launch-1.0` line cannot.
    pub fn is_stamped(&self) -> bool {
        matches!(self.coding, Coding::AsItIs { timestamps: Some(_), .. })
    }

    /// For every pipeline that starts with [`Self::h264`].
    pub fn prepare(&self, pipeline: &Pipeline) {
        if let Coding::AsItIs { timestamps: Some(timestamps), .. } = &self.coding {
            timestamps.apply(&pipeline.element("parser").src_pads()[0]);
        }
    }
}

/// The bit rate of the H.264 at the element named `end` of a pipeline, which is played to its end.
pub fn measure_kbps(pipeline: &Pipeline) -> Result<Option<f64>> {
    Ok(pipeline.fold(Survey::default(), Survey::count)?.kbps(None))
}
