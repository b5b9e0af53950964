//! The settings of an experiment, each of which is a flag. Those of an element take their help, range and default from
//! its properties.

use std::ops::RangeInclusive;

use gst::glib;
use gst::prelude::*;
use once_cell::sync::Lazy;

use crate::report::Gate;

/// Where in the pipeline a setting acts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    Encoder,
    Transport,
    Channel,
    Decoder,
    Probe,
    Gate,
}

impl Stage {
    pub fn title(self) -> &'static str {
        match self {
            Self::Encoder => "Encoder",
            Self::Transport => "Transport",
            Self::Channel => "Channel",
            Self::Decoder => "Decoder",
            Self::Probe => "Measurement",
            Self::Gate => "Gates",
        }
    }
}

pub enum Kind {
    Real(RangeInclusive<f64>),
    Whole(RangeInclusive<u64>),
    OneOf(Vec<String>),
    /// Joined by `+`.
    AnyOf(Vec<String>),
    Text,
}

pub struct Knob {
    /// Of the flag.
    pub name: &'static str,
    pub stage: Stage,
    pub kind: Kind,
    pub help: String,
    pub default: Option<String>,
}

/// `--bitrate` is the encoder's, so the channel's property of that name has another flag.
const LINK_BITRATE: &str = "link-bitrate";

const CHANNEL: [&str; 19] = [
    "model",
    "loss-rate",
    "burst-length",
    "seed",
    "protect",
    "trace-location",
    "drop-list",
    "good-to-bad",
    "bad-to-good",
    "loss-in-bad",
    "loss-in-good",
    "decorrelation-time",
    "speed",
    "carrier-frequency",
    LINK_BITRATE,
    "transmit-power",
    "noise-power",
    "bandwidth",
    "nakagami-m",
];
const PROBE: [&str; 5] = ["ssim", "predictors", "ensemble-size", "risk-psnr", "recursion-constants"];

/// In the order of the help, and of the columns of a sweep.
pub static KNOBS: Lazy<Vec<Knob>> = Lazy::new(|| {
    let mut knobs = of_element("lossychannel", Stage::Channel, &CHANNEL);
    knobs.extend(of_element("h264concealdec", Stage::Decoder, &["method"]));
    knobs.extend(transport());
    knobs.extend(encoder());
    knobs.extend(of_element("qualityprobe", Stage::Probe, &PROBE));
    knobs.extend(of_element("qualityprobe", Stage::Gate, &Gate::ALL.map(Gate::name)));
    knobs
});

fn transport() -> [Knob; 3] {
    [
        ("transport", one_of("rtp ts rtp-ts"), "rtp", "What carries the video"),
        ("mtu", Kind::Whole(200..=65_507), "1400", "Largest RTP packet, in bytes"),
        ("depayloader", one_of("stock salvage"), "stock", "rtph264depay or tsdemux, or else salvagedepay"),
    ]
    .map(|row| Knob::own(Stage::Transport, row))
}

fn encoder() -> [Knob; 9] {
    let presets = one_of("ultrafast superfast veryfast faster fast medium slow slower veryslow");
    [
        ("bitrate", Kind::Whole(1..=2_048_000), "", "Encode at this rate in kb/s"),
        ("crf", Kind::Whole(1..=50), "23", "Encode at constant quality; lower is better"),
        ("qp", Kind::Whole(1..=50), "", "Encode with a constant quantiser"),
        ("keyint", Kind::Whole(1..=1_000_000), "30", "Most frames from one refresh to the next"),
        ("refresh", one_of("idr gradual"), "idr", "Keyframes, or a moving column of intra macroblocks"),
        ("bframes", Kind::Whole(0..=16), "0", "Most B-frames in a row"),
        ("slice-bytes", Kind::Whole(0..=1_000_000), "1200", "Largest slice (0 = one slice a frame)"),
        ("preset", presets, "veryfast", "x264's trade of speed for size"),
        ("x264-options", Kind::Text, "", "More options for x264, as in ref=1:constrained-intra=1"),
    ]
    .map(|row| Knob::own(Stage::Encoder, row))
}

fn one_of(names: &str) -> Kind {
    Kind::OneOf(names.split(' ').map(String::from).collect())
}

fn of_element(factory: &str, stage: Stage, names: &[&'static str]) -> Vec<Knob> {
    let element = gst::ElementFactory::make(factory).build().expect("the plugin is linked in");
    let knob = |&name: &&'static str| {
        let spec = element.find_property(property_of(name)).expect("the element has the property");
        let (kind, help) = (Kind::of(&spec), spec.blurb().unwrap_or_default().to_owned());
        // A zero, and a gate's value for "never", go without saying.
        let default = spec.default_value().serialize().ok().and_then(|text| kind.parse(&text).ok());
        let default = default.filter(|text| text != "0" && stage != Stage::Gate && !matches!(kind, Kind::Text));
        Knob { name, stage, kind, help, default }
    };
    names.iter().map(knob).collect()
}

pub fn property_of(name: &str) -> &str {
    if name == LINK_BITRATE { "bitrate" } else { name }
}

impl Knob {
    fn own(stage: Stage, (name, kind, default, help): (&'static str, Kind, &str, &str)) -> Self {
        Self { name, stage, kind, help: help.into(), default: (!default.is_empty()).then(|| default.into()) }
    }
}

impl Kind {
    fn of(spec: &glib::ParamSpec) -> Self {
        if let Some(spec) = spec.downcast_ref::<glib::ParamSpecDouble>() {
            Self::Real(spec.minimum()..=spec.maximum())
        } else if let Some(spec) = spec.downcast_ref::<glib::ParamSpecUInt64>() {
            Self::Whole(spec.minimum()..=spec.maximum())
        } else if let Some(spec) = spec.downcast_ref::<glib::ParamSpecUInt>() {
            Self::Whole(spec.minimum().into()..=spec.maximum().into())
        } else if let Some(spec) = spec.downcast_ref::<glib::ParamSpecEnum>() {
            Self::OneOf(spec.enum_class().values().iter().map(|value| value.nick().into()).collect())
        } else if let Some(spec) = spec.downcast_ref::<glib::ParamSpecFlags>() {
            Self::AnyOf(spec.flags_class().values().iter().map(|value| value.nick().into()).collect())
        } else {
            Self::Text
        }
    }

    /// Checks what the user typed, and gives it the one spelling by which sweeps are compared.
    pub fn parse(&self, typed: &str) -> Result<String, String> {
        let word = typed.trim().to_lowercase();
        match self {
            Self::Text => Ok(typed.into()),
            Self::Real(range) => parse_real(&word, range).map(|number| number.to_string()),
            Self::Whole(range) => match word.parse::<u64>() {
                Ok(number) if range.contains(&number) => Ok(number.to_string()),
                _ => Err(format!("give a whole number from {} to {}", range.start(), range.end())),
            },
            Self::OneOf(names) if names.contains(&word) => Ok(word),
            Self::OneOf(names) => Err(format!("give one of {}", names.join(", "))),
            Self::AnyOf(names) if word.split('+').all(|part| names.iter().any(|name| name == part)) => Ok(word),
            Self::AnyOf(names) => Err(format!("give any of {}, joined by +", names.join(", "))),
        }
    }
}

fn parse_real(word: &str, range: &RangeInclusive<f64>) -> Result<f64, String> {
    let is_share = *range == (0.0..=1.0);
    // Shifting the exponent is exact where dividing by 100 is not.
    let word =
        word.strip_suffix('%').filter(|_| is_share).map_or(word.into(), |number| format!("{}e-2", number.trim()));
    match word.parse::<f64>() {
        Ok(number) if range.contains(&number) => Ok(number),
        _ if is_share => Err("give a share from 0 to 1, such as 0.02, or a percentage, such as 2%".into()),
        _ if *range.end() == f64::MAX => Err(format!("give a number from {} up", range.start())),
        _ => Err(format!("give a number from {} to {}", range.start(), range.end())),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_share_has_one_spelling() {
        for typed in ["0.007", " 7e-3", ".0070", "0.7%", "0.7 %"] {
            assert_eq!(Kind::Real(0.0..=1.0).parse(typed).unwrap(), "0.007");
        }
    }

    #[test]
    fn what_is_out_of_range_or_ambiguous_is_refused() {
        for typed in ["2", "0,02", "nan", "-0.1", "101%", ""] {
            assert!(Kind::Real(0.0..=1.0).parse(typed).unwrap_err().contains("such as 2%"), "{typed}");
        }
        assert!(Kind::Real(0.0..=100.0).parse("4%").is_err());
    }
}
