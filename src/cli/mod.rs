//! The `losslab` command. Each subcommand builds pipelines of the plugin's elements, which are linked in.

mod console;
mod error;
mod files;
mod html;
mod interrupt;
mod launch;
mod monitor;
mod pipeline;
mod plan;
mod run;
mod settings;
mod source;
mod sweep;
mod trial;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use self::error::{Context, Error, Result};

/// What will packet loss do to your video, and did it?
#[derive(Parser)]
#[command(name = "losslab", version, max_term_width = 120, after_help = error::EXIT_CODES)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Send a video over a lossy channel, and print what was lost, seen and predicted
    Run(run::Run),
    /// Run a grid of channels, methods, encoder settings and seeds, with confidence intervals
    Sweep(sweep::Sweep),
    /// Put the shards of a sweep together
    Merge(sweep::Merge),
    /// Find the bit rate for a target SSIM, and the quality that a channel leaves of it
    Plan(plan::Plan),
    /// Watch a live feed or read a capture: loss, jitter, a fitted channel, and the picture
    Monitor(monitor::Args),
}

/// Runs the command with the arguments of the process.
pub fn main() -> ExitCode {
    // The flags are made from the elements' properties, so GStreamer starts first.
    match start().and_then(|()| Arguments::parse().command.execute()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            console::remark(&error);
            error.exit_code()
        }
    }
}

fn start() -> Result {
    gst::init().context("cannot start GStreamer")?;
    crate::plugin_register_static().context("cannot register the elements")?;
    interrupt::catch().context("cannot catch Ctrl-C")
}

impl Command {
    fn execute(self) -> Result {
        match self {
            Self::Run(run) => run.execute(),
            Self::Sweep(sweep) => sweep.execute(),
            Self::Merge(merge) => merge.execute(),
            Self::Plan(plan) => plan.execute(),
            Self::Monitor(monitor) => monitor.execute(),
        }
    }
}
