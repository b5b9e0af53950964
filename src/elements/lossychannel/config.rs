//! What the settings come to, once they are checked and their files are read.

use std::path::Path;
use std::sync::Arc;

use super::settings::Settings;
use super::{JitterDistribution, Model};
use crate::channel::{
    ChannelModel, DropList, Gilbert, Impairments, LossPlan, Outage, Seed, Spread, Trace, decorrelation_time,
};
use crate::elements::property::from_millis;

/// In bit/s. Above most streams, so that each frame's packets go out before the next frame's.
const DEFAULT_BITRATE: u64 = 20_000_000;
/// In bit/s. With the default noise and bandwidth it is the link of the variance-aware allocation paper.
const DEFAULT_OUTAGE_BITRATE: u64 = 150_000;
/// In seconds. Below this every packet fades on its own anyway.
const MIN_DECORRELATION_TIME: f64 = 1e-9;

#[derive(Clone, Debug)]
pub struct Config {
    pub settings: Settings,
    pub plan: LossPlan,
    pub impairments: Impairments,
}

impl Config {
    /// A trace that `previous` has read is not read again. An error is a sentence for the user.
    pub fn new(settings: Settings, previous: Option<&Self>) -> Result<Self, String> {
        let known = previous.filter(|previous| previous.settings.trace_location == settings.trace_location);
        let trace = match known.and_then(|known| known.plan.trace.clone()) {
            _ if settings.model != Model::Trace => None,
            Some(trace) => Some(trace),
            None => Some(Arc::new(read_trace(&settings)?)),
        };
        refuse_overwriting_the_trace(&settings)?;
        let drop_list = settings.drop_list.as_deref().unwrap_or_default().parse::<DropList>();
        let plan = LossPlan {
            model: model(&settings, trace.as_deref())?,
            trace,
            drop_list: drop_list.map_err(|error| error.to_string())?,
            seed: Seed::Run(settings.seed),
            bitrate: bitrate(&settings),
        };
        Ok(Self { impairments: impairments(&settings), plan, settings })
    }

    /// Whether TS packets of this PID may be lost.
    pub fn targets(&self, pid: u16) -> bool {
        self.settings.pid < 0 || self.settings.pid == i32::from(pid)
    }

    /// Whether a setting acts on single TS packets, whatever the unit.
    pub fn edits_ts(&self) -> bool {
        self.settings.pid >= 0 || self.settings.null_stuffing
    }

    /// What the probes should know of harm that the model leaves out.
    pub fn caveat(&self) -> Option<&'static str> {
        if !self.plan.drop_list.is_empty() {
            Some("The predictions leave out the packets of the channel's drop-list.")
        } else if self.impairments.max_bitrate > 0 {
            Some("The predictions leave out packets lost to the channel's rate limit.")
        } else if self.impairments.may_disorder() {
            Some("The predictions take it that the receiver undoes all jitter, reordering and duplication.")
        } else {
            self.plan.trace.as_ref().map(|_| "The predictions are for the Gilbert model that fits the trace.")
        }
    }
}

/// An empty location is none.
pub fn path(location: &Option<String>) -> Option<&Path> {
    location.as_deref().filter(|location| !location.is_empty()).map(Path::new)
}

fn read_trace(settings: &Settings) -> Result<Trace, String> {
    let path = path(&settings.trace_location).ok_or("model=trace needs a file of 0 and 1 in trace-location")?;
    Trace::open(path).map_err(|error| format!("Cannot replay the trace {}: {error}", path.display()))
}

fn refuse_overwriting_the_trace(settings: &Settings) -> Result<(), String> {
    let resolved = |location| path(location)?.canonicalize().ok();
    match resolved(&settings.trace_location) {
        Some(trace) if resolved(&settings.record_location).as_ref() == Some(&trace) => {
            Err(format!("record-location would overwrite the trace {}. Record to another file", trace.display()))
        }
        _ => Ok(()),
    }
}

fn bitrate(settings: &Settings) -> u64 {
    match (settings.bitrate, settings.model) {
        (0, Model::Outage) => DEFAULT_OUTAGE_BITRATE,
        (0, _) => DEFAULT_BITRATE,
        (bitrate, _) => bitrate,
    }
}

fn model(settings: &Settings, trace: Option<&Trace>) -> Result<ChannelModel, String> {
    let &Settings { loss_rate, good_to_bad, bad_to_good, loss_in_good, loss_in_bad, .. } = settings;
    let decorrelation_time = if settings.decorrelation_time > 0.0 {
        (settings.decorrelation_time / 1e3).max(MIN_DECORRELATION_TIME)
    } else {
        decorrelation_time(settings.speed / 3.6, settings.carrier_frequency * 1e6)
    };
    Ok(match settings.model {
        Model::Gilbert => ChannelModel::Gilbert(
            Gilbert::with_bursts(loss_rate, settings.burst_length).map_err(|error| error.to_string())?,
        ),
        Model::GilbertElliott => {
            ChannelModel::GilbertElliott { chain: Gilbert { good_to_bad, bad_to_good }, loss_in_good, loss_in_bad }
        }
        Model::BlockFading => ChannelModel::BlockFading { loss_rate, decorrelation_time },
        Model::Rayleigh => ChannelModel::Rayleigh { loss_rate, decorrelation_time },
        Model::Outage => {
            let bandwidth = settings.bandwidth * 1e6;
            let link = Outage::new(settings.noise_power, bandwidth, bitrate(settings) as f64, settings.nakagami_m);
            let power = if settings.transmit_power > 0.0 { settings.transmit_power } else { link.power_for(loss_rate) };
            ChannelModel::Outage { link, power }
        }
        Model::Trace => trace.map_or(ChannelModel::LOSSLESS, |trace| ChannelModel::Gilbert(trace.tally().fit())),
    })
}

pub fn impairments(settings: &Settings) -> Impairments {
    Impairments {
        delay: from_millis(settings.delay),
        jitter: from_millis(settings.jitter),
        spread: match settings.jitter_distribution {
            JitterDistribution::Uniform => Spread::Uniform,
            JitterDistribution::Normal => Spread::Normal,
            JitterDistribution::Gamma => Spread::Gamma,
        },
        keep_order: !settings.allow_reordering,
        reorder_probability: settings.reorder_probability,
        reorder_delay: from_millis(settings.reorder_delay),
        duplicate_probability: settings.duplicate_probability,
        max_bitrate: settings.max_bitrate,
        max_queue_time: from_millis(settings.max_queue_time),
    }
}
