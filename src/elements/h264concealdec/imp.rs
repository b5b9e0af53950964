use std::collections::VecDeque;
use std::sync::Mutex;

use gst::glib;
use gst_video::prelude::*;
use gst_video::subclass::prelude::*;
use gst_video::video_codec_state::Readable;
use gst_video::{VideoCodecFrame, VideoCodecState, VideoInfo};
use once_cell::sync::Lazy;

use super::MethodProperty;
use super::output::{self, clock_time};
use crate::conceal::{Output, Overlapped, Statistics};
use crate::elements::link::{self, Link};
use crate::transport::{AccessUnit, Carriage, Format, Nal, Nanos};

static CAT: Lazy<gst::DebugCategory> = Lazy::new(|| {
    gst::DebugCategory::new("h264concealdec", gst::DebugColorFlags::empty(), Some("Concealing H.264 decoder"))
});

/// More than can wait to be shown. An older one belongs to a picture that came too late.
const MAX_HELD_INPUTS: usize = 48;

type Flow = Result<gst::FlowSuccess, gst::FlowError>;

#[derive(Clone)]
struct Settings {
    method: MethodProperty,
    keyframe_request_interval_ms: u32,
    link: String,
}

impl Default for Settings {
    fn default() -> Self {
        Self { method: MethodProperty::default(), keyframe_request_interval_ms: 0, link: link::DEFAULT_NAME.into() }
    }
}

struct State {
    receiver: Overlapped,
    link: Link,
    format: Format,
    input: Option<VideoCodecState<'static, Readable>>,
    output_info: Option<VideoInfo>,
    latency: Option<gst::ClockTime>,
    /// For each input buffer in which a picture began: the receiver's unit, and the base class's frame number.
    held_inputs: VecDeque<(u64, u32)>,
    /// A frame has gone through the base class since the last segment, so it holds no event that must go first.
    is_flowing: bool,
    /// The segment upstream counts bytes, so no demuxer has framed them.
    is_from_bytes: bool,
    has_warned: bool,
    last_request: Option<Nanos>,
}

impl State {
    /// `tsdemux` states no alignment, but has one; a file read straight has none.
    fn begins_inside_a_nal_unit(&self, bytes: &[u8]) -> bool {
        let is_aligned = self
            .input
            .as_ref()
            .and_then(|input| input.caps()?.structure(0))
            .is_some_and(|caps| caps.has_field("alignment"));
        !is_aligned && self.format.length_size.is_none() && self.is_from_bytes && !bytes.starts_with(&[0, 0])
    }
}

#[derive(Default)]
pub struct H264ConcealDec {
    settings: Mutex<Settings>,
    /// Boxed, since GLib cannot align it.
    state: Mutex<Option<Box<State>>>,
    statistics: Mutex<Statistics>,
}

/// Far from overflow in any sum or difference.
fn nanos(time: gst::ClockTime) -> Option<Nanos> {
    Nanos::try_from(time.nseconds()).ok().filter(|&nanos| nanos < Nanos::MAX / 2)
}

impl H264ConcealDec {
    /// The state is never held across a call that can reach another element.
    fn with_state<T>(&self, action: impl FnOnce(&mut State) -> T) -> Result<T, gst::FlowError> {
        self.state.lock().unwrap().as_deref_mut().map(action).ok_or(gst::FlowError::Flushing)
    }

    fn decode(&self, unit: &AccessUnit, frame_number: u32) -> Flow {
        let (result, must_warn) = self.with_state(|state| {
            let before = (state.receiver.sequencer().units(), state.receiver.sequencer().frames());
            let result = state.receiver.push(unit);
            if state.receiver.sequencer().frames() > before.1
                && state.held_inputs.back().is_none_or(|held| held.1 != frame_number)
            {
                state.held_inputs.push_back((before.0, frame_number));
            }
            let is_lacking = state.receiver.sequencer().lacks_parameter_sets();
            (result, !std::mem::replace(&mut state.has_warned, is_lacking) && is_lacking)
        })?;
        if must_warn {
            gst::element_imp_warning!(
                self,
                gst::StreamError::Decode,
                ("The SPS and PPS have not arrived, so decoding waits for the next. Have the sender repeat them (config-interval=-1)")
            );
        }
        let flow = self.push_outputs();
        result.map_err(|unsupported| {
            gst::element_imp_error!(self, gst::StreamError::Format, ("{unsupported}"));
            gst::FlowError::Error
        })?;
        flow
    }

    fn push_outputs(&self) -> Flow {
        self.with_state(|state| state.link.offer(&state.receiver.take_decoded()))?;
        while let Some(output) = self.with_state(|state| state.receiver.pop())? {
            self.statistics.lock().unwrap().add(&output);
            self.request_keyframe(&output)?;
            self.push_output(&output)?;
        }
        Ok(gst::FlowSuccess::Ok)
    }

    fn push_output(&self, output: &Output) -> Flow {
        let (element, info) = (self.obj(), self.negotiate_for(output)?);
        let mut buffer = element.allocate_output_buffer().map_err(|_| self.reason_for_failure())?;
        output::fill(buffer.make_mut(), &info, output).map_err(|error| {
            gst::element_imp_error!(self, gst::ResourceError::Write, ("Cannot write to the output buffer: {error}"));
            gst::FlowError::Error
        })?;
        let number = self.with_state(|state| {
            let own = state
                .held_inputs
                .iter()
                .position(|held| output.source.as_ref().is_some_and(|source| source.info.unit == held.0));
            let index = own.or((!state.is_flowing).then_some(0));
            state.is_flowing = true;
            state.held_inputs.remove(index?).map(|(_, number)| number)
        })?;
        if let Some(mut frame) = number.and_then(|number| element.frame(number as i32)) {
            frame.set_pts(buffer.pts());
            frame.set_duration(frame.duration().filter(|duration| !duration.is_zero()).or(buffer.duration()));
            frame.set_output_buffer(buffer);
            return element.finish_frame(frame);
        }
        // The base class has no frame for one that never arrived.
        let (segment, end) = (element.output_segment(), buffer.pts().opt_add(buffer.duration()));
        // Backwards, the base class reverses each group of frames, and this one would overtake them.
        let is_outside = segment.rate() < 0.0
            || segment
                .downcast_ref::<gst::ClockTime>()
                .is_some_and(|segment| segment.clip(buffer.pts(), end).is_none());
        if is_outside { Ok(gst::FlowSuccess::Ok) } else { element.src_pad().push(buffer) }
    }

    fn reason_for_failure(&self) -> gst::FlowError {
        let is_flushing = self.obj().src_pad().pad_flags().contains(gst::PadFlags::FLUSHING);
        if is_flushing { gst::FlowError::Flushing } else { gst::FlowError::NotNegotiated }
    }

    /// Brings the caps and the latency up to date.
    fn negotiate_for(&self, output: &Output) -> Result<VideoInfo, gst::FlowError> {
        let (input, current, depth) = self.with_state(|state| {
            (state.input.clone(), state.output_info.clone(), state.receiver.sequencer().reorder_depth())
        })?;
        let fields = input.as_ref().and_then(|input| input.caps()?.structure(0));
        let info = output::video_info(&output.sequence, fields).map_err(|_| gst::FlowError::NotNegotiated)?;
        if current.as_ref() != Some(&info) {
            gst::debug!(CAT, imp = self, "Output is now {info:?}");
            let element = self.obj();
            let mut state = element.set_output_state(info.format(), info.width(), info.height(), input.as_ref())?;
            state.set_info(info.clone());
            element.negotiate(state).map_err(|_| self.reason_for_failure())?;
            self.with_state(|state| state.output_info = Some(info.clone()))?;
        }
        // One more than are reordered, since only the next frame shows that the end of this one was lost.
        let latency = clock_time(output.duration.unwrap_or(40_000_000).min(1_000_000_000)) * (depth as u64 + 1);
        if self.with_state(|state| state.latency.is_none_or(|known| latency > known * 9 / 8))? {
            self.with_state(|state| state.latency = Some(latency))?;
            self.obj().set_latency(latency, latency);
        }
        Ok(info)
    }

    fn request_keyframe(&self, output: &Output) -> Flow {
        let interval = Nanos::from(self.settings.lock().unwrap().keyframe_request_interval_ms) * 1_000_000;
        let Some(now) = output.pts.filter(|_| interval > 0 && !output.damage.is_clean()) else {
            return Ok(gst::FlowSuccess::Ok);
        };
        if self.with_state(|state| state.last_request.is_none_or(|last| !(0..interval).contains(&(now - last))))? {
            self.with_state(|state| state.last_request = Some(now))?;
            self.obj().sink_pad().push_event(gst_video::UpstreamForceKeyUnitEvent::builder().all_headers(true).build());
        }
        Ok(gst::FlowSuccess::Ok)
    }

    /// Hands back to the base class the oldest inputs that are held, down to `keep`.
    fn release_inputs(&self, keep: usize) -> Flow {
        let numbers: Vec<_> =
            self.with_state(|state| state.held_inputs.drain(..state.held_inputs.len().saturating_sub(keep)).collect())?;
        let element = self.obj();
        numbers
            .iter()
            .filter_map(|&(_, number)| element.frame(number as i32))
            .for_each(|frame| element.release_frame(frame));
        Ok(gst::FlowSuccess::Ok)
    }

    /// Shows what is due up to the end of a gap. Returns whether frames are flowing, and so stand for it.
    fn bridge(&self, start: gst::ClockTime, duration: Option<gst::ClockTime>) -> bool {
        let Some(end) = nanos(start.saturating_add(duration.unwrap_or_default())) else { return false };
        let flow = self.with_state(|state| state.receiver.advance_to(end)).and_then(|()| self.push_outputs());
        flow.and_then(|_| self.with_state(|state| state.is_flowing)).unwrap_or(false)
    }
}

#[glib::object_subclass]
impl ObjectSubclass for H264ConcealDec {
    const NAME: &'static str = "GstH264ConcealDec";
    type Type = super::H264ConcealDec;
    type ParentType = gst_video::VideoDecoder;
}

impl ObjectImpl for H264ConcealDec {
    fn constructed(&self) {
        self.parent_constructed();
        let element = self.obj();
        element.set_needs_format(true);
        element.set_use_default_pad_acceptcaps(true);
        element.sink_pad().set_pad_flags(gst::PadFlags::ACCEPT_TEMPLATE | gst::PadFlags::ACCEPT_INTERSECT);
        // Dropping late frames would make the output depend on the machine.
        element.set_property("qos", false);
    }

    fn properties() -> &'static [glib::ParamSpec] {
        static PROPERTIES: Lazy<Vec<glib::ParamSpec>> = Lazy::new(|| {
            vec![
                glib::ParamSpecEnum::builder::<MethodProperty>("method")
                    .nick("Method")
                    .blurb("What takes the place of lost macroblocks and frames")
                    .default_value(MethodProperty::default())
                    .mutable_ready()
                    .build(),
                glib::ParamSpecUInt::builder("keyframe-request-interval")
                    .nick("Keyframe request interval")
                    .blurb("While the picture is damaged, ask upstream for a keyframe at most this often, in ms of stream time (0: never)")
                    .mutable_playing()
                    .build(),
                link::property(),
                glib::ParamSpecBoxed::builder::<gst::Structure>("stats")
                    .nick("Statistics")
                    .blurb("Impaired, concealed and frozen frames, durations and shares of macroblocks, as in RFC 7867")
                    .read_only()
                    .build(),
            ]
        });
        &PROPERTIES
    }

    fn set_property(&self, _id: usize, value: &glib::Value, pspec: &glib::ParamSpec) {
        let mut settings = self.settings.lock().unwrap();
        match pspec.name() {
            "method" => settings.method = value.get().expect("checked by GLib"),
            "keyframe-request-interval" => {
                settings.keyframe_request_interval_ms = value.get().expect("checked by GLib")
            }
            "link" => settings.link = link::name_from(value),
            name => unreachable!("no property {name}"),
        }
    }

    fn property(&self, _id: usize, pspec: &glib::ParamSpec) -> glib::Value {
        let settings = self.settings.lock().unwrap();
        match pspec.name() {
            "method" => settings.method.to_value(),
            "keyframe-request-interval" => settings.keyframe_request_interval_ms.to_value(),
            "link" => settings.link.to_value(),
            "stats" => output::stats(&self.statistics.lock().unwrap()).to_value(),
            name => unreachable!("no property {name}"),
        }
    }
}

impl GstObjectImpl for H264ConcealDec {}

impl ElementImpl for H264ConcealDec {
    fn metadata() -> Option<&'static gst::subclass::ElementMetadata> {
        static METADATA: Lazy<gst::subclass::ElementMetadata> = Lazy::new(|| {
            gst::subclass::ElementMetadata::new(
                "Concealing H.264 decoder",
                "Codec/Decoder/Video",
                "Decodes H.264 and conceals lost slices and frames, the same way every time",
                "The losslab developers",
            )
        });
        Some(&METADATA)
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        static TEMPLATES: Lazy<Vec<gst::PadTemplate>> = Lazy::new(|| {
            let sink = gst::Caps::builder("video/x-h264")
                .field("stream-format", gst::List::new(["avc", "avc3", "byte-stream"]))
                .field("alignment", gst::List::new(["au", "nal"]))
                .build();
            let src = gst_video::VideoCapsBuilder::new().format(gst_video::VideoFormat::I420).build();
            [("sink", gst::PadDirection::Sink, sink), ("src", gst::PadDirection::Src, src)]
                .map(|(name, direction, caps)| {
                    gst::PadTemplate::new(name, direction, gst::PadPresence::Always, &caps).expect("valid template")
                })
                .into()
        });
        &TEMPLATES
    }
}

impl VideoDecoderImpl for H264ConcealDec {
    fn start(&self) -> Result<(), gst::ErrorMessage> {
        let settings = self.settings.lock().unwrap().clone();
        let link = Link::find(&*self.obj(), &settings.link);
        link.set_method(Some(settings.method.into()));
        *self.statistics.lock().unwrap() = Statistics::default();
        *self.state.lock().unwrap() = Some(Box::new(State {
            receiver: Overlapped::new(settings.method.into()),
            link,
            format: Carriage::H264.into(),
            input: None,
            output_info: None,
            latency: None,
            held_inputs: VecDeque::new(),
            is_flowing: false,
            is_from_bytes: false,
            has_warned: false,
            last_request: None,
        }));
        Ok(())
    }

    fn stop(&self) -> Result<(), gst::ErrorMessage> {
        if let Some(state) = self.state.lock().unwrap().take() {
            state.link.set_method(None);
        }
        Ok(())
    }

    /// Asks a depayloader for NAL units, whatever it prefers: gathering access units, it merges two frames whose border
    /// was lost.
    fn caps(&self, filter: Option<&gst::Caps>) -> gst::Caps {
        let all = self.parent_caps(filter);
        if filter.is_some_and(|filter| filter.iter().any(|fields| fields.has_field("parsed"))) {
            return all;
        }
        let nal_units =
            gst::Caps::builder("video/x-h264").field("stream-format", "byte-stream").field("alignment", "nal");
        let mut ordered = nal_units.build().intersect(&all);
        ordered.merge(all);
        ordered
    }

    fn set_format(&self, input: &VideoCodecState<'static, Readable>) -> Result<(), gst::LoggableError> {
        let format = Format::of(Carriage::H264, input.caps_owned().as_ref());
        let mut latency = gst::query::Latency::new();
        let is_live = self.obj().sink_pad().peer_query(&mut latency) && latency.result().0;
        let (rate, sets) =
            (input.info().fps(), AccessUnit { nals: format.parameter_sets.clone(), ..AccessUnit::default() });
        self.with_state(|state| {
            state.receiver.threaded = !is_live;
            state
                .receiver
                .set_frame_duration((1_000_000_000 * Nanos::from(rate.denom())).checked_div(rate.numer().into()));
            (state.format, state.input) = (format, Some(input.clone()));
            state.receiver.push(&sets)
        })
        .map_err(|flow| gst::loggable_error!(CAT, "{flow}"))?
        .map_err(|unsupported| gst::loggable_error!(CAT, "{unsupported}"))
    }

    fn handle_frame(&self, frame: VideoCodecFrame) -> Flow {
        let (number, pts) = (frame.system_frame_number(), frame.pts().and_then(nanos));
        let buffer = frame.input_buffer_owned().ok_or(gst::FlowError::Error)?;
        drop(frame);
        let bytes = buffer.map_readable().map_err(|_| gst::FlowError::Error)?;
        if self.with_state(|state| state.begins_inside_a_nal_unit(&bytes))? {
            gst::element_imp_error!(
                self,
                gst::StreamError::Format,
                ("The byte stream is not cut into NAL units: put h264parse before the decoder")
            );
            return Err(gst::FlowError::Error);
        }
        let mut discont = buffer.flags().contains(gst::BufferFlags::DISCONT);
        // One at a time, so that a buffer of many pictures does not pile up their frames.
        for nal in self.with_state(|state| state.format.split(&bytes))? {
            self.decode(&AccessUnit { nals: vec![Nal::new(nal)], pts, discont: std::mem::take(&mut discont) }, number)?;
        }
        let is_held = self.with_state(|state| state.held_inputs.back().is_some_and(|held| held.1 == number))?;
        if let Some(frame) = self.obj().frame(number as i32).filter(|_| !is_held) {
            self.obj().release_frame(frame);
        }
        self.release_inputs(MAX_HELD_INPUTS)
    }

    fn flush(&self) -> bool {
        let flushed = self.with_state(|state| {
            state.receiver.flush();
            state.held_inputs.clear();
            (state.is_flowing, state.last_request) = (false, None);
        });
        flushed.is_ok()
    }

    fn drain(&self) -> Flow {
        self.with_state(|state| state.receiver.drain())?;
        self.push_outputs()?;
        self.release_inputs(0)
    }

    fn finish(&self) -> Flow {
        self.drain()
    }

    fn sink_event(&self, event: gst::Event) -> bool {
        match event.view() {
            gst::EventView::Gap(gap) => {
                // In a file, a plain gap only says that another stream has run ahead.
                let is_live = self.with_state(|state| !state.receiver.threaded).unwrap_or(false);
                if (is_live || gap.gap_flags().contains(gst::GapFlags::DATA)) && self.bridge(gap.get().0, gap.get().1) {
                    return true;
                }
            }
            gst::EventView::CustomDownstream(custom) => {
                let lost = custom.structure().filter(|structure| structure.has_name("GstRTPPacketLost"));
                if let Some((lost, Ok(start))) = lost.map(|lost| (lost, lost.get("timestamp"))) {
                    self.bridge(start, lost.get("duration").ok());
                }
            }
            // The frames held belong to the segment that ends, and their times say nothing of the next.
            gst::EventView::Segment(segment) if *segment.segment() != self.obj().input_segment() => {
                if let Err(flow) = self.drain().and_then(|_| {
                    self.with_state(|state| {
                        (state.is_flowing, state.is_from_bytes) =
                            (false, segment.segment().format() == gst::Format::Bytes)
                    })
                }) {
                    gst::debug!(CAT, imp = self, "Draining before a segment: {flow}");
                }
            }
            _ => {}
        }
        self.parent_sink_event(event)
    }
}
