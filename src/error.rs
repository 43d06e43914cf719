//! The one error type.

use std::fmt::Display;
use std::path::Path;

/// The result of anything in this crate that can fail.
pub type Result<T> = std::result::Result<T, Error>;

/// What sort of thing went wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A model, some evidence or a checkpoint is malformed.
    Input,
    /// An option is out of range.
    Usage,
    /// The solver, device or format cannot handle this model.
    Unsupported,
    /// A file could not be read or written.
    Io,
    /// The work needs more memory than there is.
    Memory,
    /// There is no such GPU, or it failed.
    Gpu,
    /// [`Monitor::stop`](crate::Monitor::stop) was called during work that has no partial result, such as reading.
    Stopped,
}

/// A failure, with a one-line message that names the place and the cause.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

impl Error {
    /// What sort of thing went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(crate) fn new(kind: ErrorKind, message: impl Display) -> Self {
        Self { kind, message: message.to_string() }
    }

    pub(crate) fn io(path: &Path, action: &str, cause: impl Display) -> Self {
        Self::new(ErrorKind::Io, format!("{}: cannot {action}: {cause}", path.display()))
    }

    /// Puts the place in front of the message.
    pub(crate) fn at(self, place: impl Display) -> Self {
        Self::new(self.kind, format!("{place}: {}", self.message))
    }
}

/// `None` for work that was stopped, where what was done before still stands.
pub(crate) fn unless_stopped<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(error) if error.kind == ErrorKind::Stopped => Ok(None),
        outcome => outcome.map(Some),
    }
}

/// Returns early with an error of the given kind.
macro_rules! fail {
    ($kind:ident, $($message:tt)+) => {
        return Err($crate::Error::new($crate::ErrorKind::$kind, format!($($message)+)))
    };
}
pub(crate) use fail;

/// "did you mean ...?" if one of `known` is close to `typed`, or else the whole list.
pub(crate) fn suggest(typed: &str, known: &[&str]) -> String {
    let distance = |name: &&&str| strsim::damerau_levenshtein(&typed.to_lowercase(), name);
    match known.iter().min_by_key(distance) {
        Some(name) if distance(&name) <= (name.len() / 3).max(1) => format!("did you mean '{name}'?"),
        _ => format!("expected one of {}", known.join(", ")),
    }
}
