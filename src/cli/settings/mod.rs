//! The settings of one run, and grids of them, from the flags that `run`, `sweep` and `plan` share.

mod knob;

use std::collections::BTreeMap;
use std::fmt;
use std::marker::PhantomData;

use clap::{Arg, ArgAction, ArgMatches, Command};
use serde::{Deserialize, Serialize};

use self::knob::Kind;
pub use self::knob::{KNOBS, Knob, Stage};
use super::launch::{Launch, for_shell};

/// The flags that `-h` shows. `--help` shows all.
const EVERYDAY: [&str; 14] = [
    "model",
    "loss-rate",
    "burst-length",
    "seed",
    "protect",
    "trace-location",
    "method",
    "transport",
    "depayloader",
    "bitrate",
    "keyint",
    "bframes",
    "min-psnr",
    "min-ssim",
];
/// The ways to set the encoder's rate, of which one can hold.
pub const RATE_CONTROLS: [&str; 3] = ["bitrate", "crf", "qp"];

/// The values that were given, by the name of their flag.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Settings(BTreeMap<String, String>);

impl Settings {
    pub fn given(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str)
    }

    /// What was given, or else the default; empty if there is neither.
    pub fn get(&self, name: &str) -> &str {
        let default = || KNOBS.iter().find(|knob| knob.name == name)?.default.as_deref();
        self.given(name).or_else(default).unwrap_or_default()
    }

    pub fn with(mut self, name: &str, value: impl ToString) -> Self {
        self.0.insert(name.into(), value.to_string());
        self
    }

    /// Those that were given for one stage.
    pub fn of(&self, stage: Stage) -> impl Iterator<Item = (&'static str, &str)> {
        KNOBS
            .iter()
            .filter(move |knob| knob.stage == stage)
            .filter_map(|knob| Some((knob.name, self.given(knob.name)?)))
    }

    pub fn only(&self, stage: Stage) -> Self {
        self.of(stage).fold(Self::default(), |settings, (name, value)| settings.with(name, value))
    }

    /// Sets those of one stage as properties of the last element.
    pub fn apply(&self, stage: Stage, launch: Launch) -> Launch {
        self.of(stage).fold(launch, |launch, (name, value)| launch.set(knob::property_of(name), value))
    }
}

/// As flags.
impl fmt::Display for Settings {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let flags: Vec<_> = self.0.iter().map(|(name, value)| format!("--{name} {}", for_shell(value))).collect();
        out.write_str(&flags.join(" "))
    }
}

/// The values that a sweep gives one setting.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Axis {
    pub name: String,
    pub values: Vec<String>,
}

/// The settings at one place in the product of the axes. The last axis turns fastest.
pub fn cell(axes: &[Axis], mut index: usize) -> Settings {
    axes.iter().rev().fold(Settings::default(), |settings, axis| {
        let value = &axis.values[index % axis.values.len()];
        index /= axis.values.len();
        settings.with(&axis.name, value)
    })
}

/// Which of the flags a subcommand has.
pub trait Scope {
    /// Whether each takes several values.
    const LISTS: bool = false;

    fn takes(knob: &Knob) -> bool;
}

pub struct Flags<S> {
    pub axes: Vec<Axis>,
    scope: PhantomData<S>,
}

impl<S> Flags<S> {
    /// Where each flag takes one value.
    pub fn settings(&self) -> Settings {
        cell(&self.axes, 0)
    }
}

fn argument<S: Scope>(knob: &'static Knob) -> Arg {
    let (value_name, choices) = match &knob.kind {
        Kind::Real(_) | Kind::Whole(_) => ("N", String::new()),
        Kind::OneOf(names) => ("NAME", format!(" [{}]", names.join(", "))),
        Kind::AnyOf(names) => ("NAME+..", format!(" [{}]", names.join(", "))),
        Kind::Text if knob.name.ends_with("location") => ("FILE", String::new()),
        Kind::Text => ("TEXT", String::new()),
    };
    let default = knob.default.as_ref().map(|value| format!(" [default: {value}]")).unwrap_or_default();
    let argument = Arg::new(knob.name)
        .long(knob.name)
        .value_name(value_name)
        .value_parser(|typed: &str| knob.kind.parse(typed))
        .allow_negative_numbers(true)
        .help(format!("{}{choices}{default}", knob.help))
        .help_heading(knob.stage.title())
        .hide_short_help(!EVERYDAY.contains(&knob.name))
        .groups(RATE_CONTROLS.contains(&knob.name).then_some("rate-control"));
    match knob.kind {
        _ if !S::LISTS => argument,
        Kind::Text => argument.action(ArgAction::Append),
        _ => argument.action(ArgAction::Append).value_delimiter(','),
    }
}

impl<S: Scope> clap::Args for Flags<S> {
    fn augment_args(command: Command) -> Command {
        command.args(KNOBS.iter().filter(|knob| S::takes(knob)).map(argument::<S>))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl<S: Scope> clap::FromArgMatches for Flags<S> {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let axis = |knob: &Knob| {
            let mut values: Vec<String> = Vec::new();
            for value in matches.get_many(knob.name)? {
                if !values.contains(value) {
                    values.push(value.clone());
                }
            }
            Some(Axis { name: knob.name.into(), values })
        };
        let mut axes: Vec<_> = KNOBS.iter().filter(|knob| S::takes(knob)).filter_map(axis).collect();
        if matches.contains_id("trace-location") && !matches.contains_id("model") {
            axes.insert(0, Axis { name: "model".into(), values: vec!["trace".into()] });
        }
        Ok(Self { axes, scope: PhantomData })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|flags| *self = flags)
    }
}
