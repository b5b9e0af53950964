//! The terminal. Results go to standard output; progress and remarks go to standard error.

use std::fmt::Display;
use std::io::{self, Write};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;

use super::{Context, Result};

/// Prints a result and a newline. A reader that has gone, such as `head`, is no error.
pub fn print(text: impl Display) -> Result {
    match writeln!(io::stdout(), "{text}") {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        written => written.context("cannot write to standard output"),
    }
}

pub fn print_json(value: &impl Serialize) -> Result {
    print(serde_json::to_string_pretty(value).context("cannot write JSON")?)
}

pub fn remark(text: impl Display) {
    // There is nowhere left to report a failure.
    let _ = writeln!(io::stderr(), "losslab: {text}");
}

/// A bar that shows only on a terminal, and clears itself when dropped.
pub fn progress(label: &str, length: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{prefix} {bar:32} {percent:>3}%  {eta} left  {wide_msg}");
    let style = style.expect("the template is well formed");
    ProgressBar::new(length).with_style(style).with_prefix(label.to_owned()).with_finish(ProgressFinish::AndClear)
}
