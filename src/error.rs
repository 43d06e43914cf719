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
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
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

    /// This error as a fault in the use of an option.
    pub(crate) fn in_option(self, option: impl Display) -> Self {
        Self { kind: ErrorKind::Usage, ..self.at(option) }
    }

    /// The error's kind and message, for sending it to another rank.
    pub(crate) fn to_parts(&self) -> (usize, &str) {
        (self.kind as usize, &self.message)
    }

    pub(crate) fn from_parts((kind, message): (usize, String)) -> Self {
        use ErrorKind::*;
        Self::new([Input, Usage, Unsupported, Io, Memory, Gpu, Stopped][kind], message)
    }

    /// Puts the place in front of the message.
    pub(crate) fn at(self, place: impl Display) -> Self {
        Self::new(self.kind, format!("{place}: {}", self.message))
    }
}

/// Turns work that was stopped into `None`, for callers whose earlier results still stand.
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

/// "did you mean ...?" if one of `known` is close to `typed`, or else the first of them.
pub(crate) fn suggest(typed: &str, known: &[impl AsRef<str>]) -> String {
    const MOST_LISTED: usize = 24;
    let folded = |word: &str| word.chars().take(LONGEST_QUOTE).flat_map(char::to_lowercase).collect::<String>();
    let typed = folded(typed);
    let names = known.iter().map(AsRef::as_ref);
    match names.clone().map(|name| (strsim::damerau_levenshtein(&typed, &folded(name)), name)).min_by_key(|pair| pair.0)
    {
        Some((distance, name)) if distance <= (name.len() / 3).max(1) => format!("did you mean {}?", quoted(name)),
        _ => {
            let listed: Vec<String> = names.take(MOST_LISTED).map(shortened).collect();
            format!("expected one of {}{}", listed.join(", "), if known.len() > MOST_LISTED { ", ..." } else { "" })
        }
    }
}

const LONGEST_QUOTE: usize = 48;

/// Users' text, with escapes for whatever a terminal would obey and not show.
pub fn printable(text: &str) -> String {
    let is_obeyed = |own: char| own.is_control() || matches!(own, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    text.chars().map(|own| if is_obeyed(own) { own.escape_default().to_string() } else { own.into() }).collect()
}

fn shortened(text: &str) -> String {
    match text.char_indices().nth(LONGEST_QUOTE) {
        Some((end, _)) => printable(&text[..end]) + "...",
        None => printable(text),
    }
}

/// Users' text, made safe and short for a message.
pub(crate) fn quoted(text: &str) -> String {
    format!("'{}'", shortened(text))
}
