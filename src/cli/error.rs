//! Why the command did not succeed, and the exit code for it.

use std::fmt::Display;
use std::process::ExitCode;

pub const EXIT_CODES: &str =
    "Exit codes: 0 success, 1 a gate failed, 2 bad arguments, 3 the work could not be done, 130 interrupted.";

pub type Result<T = ()> = std::result::Result<T, Error>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The video was measured and fell short.
    #[error("{0}")]
    Gate(String),
    /// The arguments make no sense. clap exits with the same code.
    #[error("{0}")]
    Usage(String),
    #[error("{0}")]
    Failed(String),
    #[error("interrupted")]
    Interrupted,
}

impl Error {
    pub fn exit_code(&self) -> ExitCode {
        ExitCode::from(match self {
            Self::Gate(_) => 1,
            Self::Usage(_) => 2,
            Self::Failed(_) => 3,
            Self::Interrupted => 130,
        })
    }
}

pub trait Context<T> {
    /// Turns an error into [`Error::Failed`], as in "cannot read clip.mp4: Permission denied".
    fn context(self, what: impl Display) -> Result<T>;
}

impl<T, E: Display> Context<T> for std::result::Result<T, E> {
    fn context(self, what: impl Display) -> Result<T> {
        self.map_err(|cause| Error::Failed(format!("{what}: {cause}")))
    }
}
