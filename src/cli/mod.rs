//! The `losslab` command. Each subcommand builds pipelines of the plugin's elements, which are linked in.

mod console;
mod error;
mod interrupt;
mod launch;
mod pipeline;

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
enum Command {}

/// Runs the command with the arguments of the process.
pub fn main() -> ExitCode {
    let Arguments { command } = Arguments::parse();
    match start().and_then(|()| command.execute()) {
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
        match self {}
    }
}
