//! Runs the chosen predictors beside a stream, and gathers what they say.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::sync::Arc;

use super::choice::{self, StreamKind};
use super::lane::{Batch, LIVE_QUEUE, Lane};
use super::predictor::{LossFree, MAX_WAIT, Sent, Setup, Shown, is_keyframe};
use super::{Forecast, FrameForecast, FramePrediction, PredictorKind, Settings};
use crate::channel::ChannelModel;
use crate::conceal::{Decoded, Method, Output, Receiver};
use crate::picture::Frame;
use crate::transport::{Delivery, Rule, SentUnit};

/// Units that wait for their frames to be shown. More than this, and the oldest go ahead without.
const MAX_HELD_UNITS: usize = 1024;

/// A predictor that has shed work resumes at a keyframe. If none comes it takes one of these units instead, and there
/// are several because only a picture that is shown as soon as it is sent will do.
const RESUME_UNITS: Range<usize> = 290..300;

struct Held {
    sent: Sent,
    /// Kept where a predictor may resume.
    after: Option<LossFree>,
}

/// The predictors of one run. Dropping it stops them.
pub struct Engine {
    setup: Setup,
    stream: StreamKind,
    lanes: Vec<Lane>,
    left_out: BTreeMap<PredictorKind, String>,
    held: VecDeque<Held>,
    /// A depayloader that loses nothing, for predictors to resume from.
    delivery: Delivery,
    units_since_keyframe: usize,
    shown: u64,
    popped: u64,
}

impl Engine {
    /// The most frames by which [`Self::pop`] trails [`Self::show`].
    pub const MAX_LAG: usize = MAX_WAIT + 2 * LIVE_QUEUE;

    /// For a receiver whose depayloader follows `rule` and whose decoder conceals by `method`.
    pub fn new(settings: Settings, rule: Rule, method: Method) -> Self {
        let mut engine = Self {
            setup: Setup { settings, rule, method },
            stream: StreamKind::default(),
            lanes: Vec::new(),
            left_out: BTreeMap::new(),
            held: VecDeque::new(),
            delivery: Delivery::new(rule),
            units_since_keyframe: 0,
            shown: 0,
            popped: 0,
        };
        engine.choose();
        engine
    }

    /// Takes the next unit, the pictures that it completed in the loss-free `receiver`, and the channel it met.
    pub fn send(
        &mut self,
        unit: Arc<SentUnit>,
        decoded: Vec<Arc<Decoded>>,
        channel: &ChannelModel,
        receiver: &Receiver,
    ) {
        self.observe(&decoded);
        let has_keyframe = decoded.iter().any(|picture| is_keyframe(picture));
        self.units_since_keyframe = if has_keyframe { 0 } else { (self.units_since_keyframe + 1) % RESUME_UNITS.end };
        let is_resume_point = has_keyframe || RESUME_UNITS.contains(&self.units_since_keyframe);
        if !self.lanes.is_empty() {
            self.delivery.deliver(&unit, &vec![false; unit.packets.len()]);
        }
        let after = (is_resume_point && self.lanes.iter().any(Lane::is_shedding))
            .then(|| LossFree { delivery: self.delivery.clone(), receiver: receiver.clone() });
        self.hold(Held { sent: Sent { unit: Some(unit), decoded, channel: *channel }, after });
    }

    /// Takes the pictures that the end of the stream completed.
    pub fn drain(&mut self, decoded: Vec<Arc<Decoded>>) {
        self.observe(&decoded);
        self.hold(Held { sent: Sent { unit: None, decoded, channel: ChannelModel::LOSSLESS }, after: None });
    }

    /// Takes the next loss-free frame in display order, and what was encoded to make it.
    pub fn show(&mut self, output: &Output, original: Option<Arc<Frame>>) {
        let shown = Shown::new(output, original);
        let completes_it = |held: &Held| held.sent.decoded.iter().any(|picture| Some(picture.info.id) == shown.id());
        let units = self.held.iter().position(completes_it).map_or(0, |last| last + 1);
        self.release(units, Some((self.shown, shown)));
        self.shown += 1;
    }

    /// What is expected of the next frame: one for each that was shown, in order.
    pub fn pop(&mut self) -> Option<FrameForecast> {
        let frame = self.popped;
        let may_wait = self.shown - frame <= Self::MAX_LAG as u64;
        if frame == self.shown || may_wait && self.lanes.iter().any(|lane| lane.is_working_on(frame)) {
            return None;
        }
        self.popped += 1;
        let predictions = self.lanes.iter_mut().filter_map(|lane| Some((lane.kind, lane.take(frame)?)));
        Some(predictions.filter(|(_, prediction)| *prediction != FramePrediction::default()).collect())
    }

    /// What is expected of the run so far.
    pub fn forecast(&self) -> Forecast {
        let mut forecast = Forecast { predicted: BTreeMap::new(), left_out: self.left_out.clone() };
        for lane in &self.lanes {
            if let Some(mut prediction) = lane.prediction() {
                prediction.broken.splice(..0, choice::mismatches(lane.kind, self.setup.method, self.stream));
                forecast.predicted.insert(lane.kind, prediction);
            } else {
                forecast.left_out.insert(lane.kind, "it failed, which is a bug in losslab".to_owned());
            }
        }
        forecast
    }

    /// Waits for the predictors, after which every frame can be popped and the forecast is final.
    pub fn finish(&mut self) {
        self.held.clear();
        self.lanes.iter_mut().for_each(Lane::finish);
    }

    /// Units are held until a frame needs them, so that predictors need not remember what is far from being shown.
    fn hold(&mut self, held: Held) {
        self.held.push_back(held);
        if self.held.len() > MAX_HELD_UNITS || self.lanes.is_empty() {
            self.release(1, None);
        }
    }

    fn release(&mut self, units: usize, shown: Option<(u64, Shown)>) {
        let (sent, mut states): (_, Vec<_>) = self.held.drain(..units).map(|held| (held.sent, held.after)).unzip();
        let (batch, after) = (Arc::new(Batch { sent, shown }), states.pop().flatten());
        self.lanes.iter_mut().for_each(|lane| lane.offer(&batch, after.as_ref()));
    }

    fn observe(&mut self, pictures: &[Arc<Decoded>]) {
        let before = self.stream;
        pictures.iter().for_each(|picture| self.stream.observe(picture));
        if self.stream != before {
            self.choose();
        }
    }

    /// Starts the predictors that suit what has been seen of the stream, and stops those that do not.
    fn choose(&mut self) {
        for kind in choice::candidates(&self.setup.settings.selection.clone()) {
            match choice::admit(kind, &self.setup, self.stream).and_then(|()| self.start(kind)) {
                Ok(()) => drop(self.left_out.remove(&kind)),
                Err(reason) => {
                    self.lanes.retain(|lane| lane.kind != kind);
                    self.left_out.insert(kind, reason);
                }
            }
        }
    }

    fn start(&mut self, kind: PredictorKind) -> Result<(), String> {
        if self.lanes.iter().all(|lane| lane.kind != kind) {
            let lane = Lane::start(kind, choice::build(kind, &self.setup), self.setup.settings.live);
            let mut lane = lane.map_err(|error| format!("its thread could not start: {error}"))?;
            if self.shown > 0 {
                lane.join_midway();
                self.units_since_keyframe = RESUME_UNITS.start;
            }
            self.lanes.push(lane);
        }
        Ok(())
    }
}
