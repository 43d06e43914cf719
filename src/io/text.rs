//! Text files as people save them: any line ends, byte-order marks, UTF-16, gzip and `#` comments.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use crate::error::{Error, ErrorKind, Result, fail};
use crate::memory;
use crate::watch::Watch;

/// The bytes themselves, and their text.
const ROOM_PER_BYTE: f64 = 3.0;
const BYTES_PER_REPORT: usize = 1 << 18;

/// A file's contents as UTF-8.
pub(crate) struct Text {
    path: PathBuf,
    text: String,
}

impl Text {
    pub fn read(path: &Path, watch: &Watch) -> Result<Self> {
        let failed = |cause| Error::io(path, "read", cause);
        let file = File::open(path).map_err(failed)?;
        let length = file.metadata().map_err(failed)?.len() as usize;
        watch.monitor.begin("reading", length);
        let mut bytes = read_all(watch.reader(file), length, "reading it", failed)
            .map_err(|error| if error.kind() == ErrorKind::Io { error } else { error.at(path.display()) })?;
        if bytes.starts_with(&[0x1f, 0x8b]) {
            watch.monitor.begin("unpacking", 0);
            let damaged =
                |cause| Error::new(ErrorKind::Input, format!("the gzip data is damaged or cut short: {cause}"));
            let unpacked = watch.reader(flate2::read::MultiGzDecoder::new(&bytes[..]));
            bytes = read_all(unpacked, 0, "unpacking it", damaged).map_err(|error| error.at(path.display()))?;
        }
        // These formats start with ASCII, so a zero byte shows UTF-16 that has no mark.
        let unmarked = match bytes[..] {
            [0, 1..=0x7f, ..] => encoding_rs::UTF_16BE,
            [1..=0x7f, 0, ..] => encoding_rs::UTF_16LE,
            _ => encoding_rs::UTF_8,
        };
        Ok(Self { path: path.to_owned(), text: unmarked.decode(&bytes).0.into_owned() })
    }

    pub fn as_str(&self) -> &str {
        &self.text
    }

    pub(super) fn tokens<'a>(&'a self, watch: &'a Watch) -> Tokens<'a> {
        watch.monitor.begin("parsing", self.text.len());
        Tokens { source: self, watch, rest: &self.text, last: 0, reported: 0 }
    }
}

/// A pipe or a gzip stream does not say how long it is, so room is asked for as it grows.
fn read_all(
    mut source: impl Read,
    expected: usize,
    what: &str,
    failed: impl Fn(io::Error) -> Error,
) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    loop {
        let more = (expected + 1).max(bytes.len()).max(BYTES_PER_REPORT);
        memory::require(ROOM_PER_BYTE * more as f64, what)?;
        bytes.reserve(more);
        if source.by_ref().take(more as u64).read_to_end(&mut bytes).map_err(&failed)? < more {
            return Ok(bytes);
        }
    }
}

#[derive(Clone)]
pub(super) struct Tokens<'a> {
    source: &'a Text,
    watch: &'a Watch,
    rest: &'a str,
    /// Where the last token began.
    last: usize,
    /// The bytes that the watch has been told of.
    reported: usize,
}

fn is_blank(character: char) -> bool {
    // Also a byte-order mark left by joining files, and the end-of-file mark of DOS.
    character.is_whitespace() || matches!(character, '\u{feff}' | '\u{1a}')
}

impl<'a> Iterator for Tokens<'a> {
    type Item = &'a str;

    fn next(&mut self) -> Option<&'a str> {
        self.rest = self.rest.trim_start_matches(is_blank);
        while self.rest.starts_with('#') {
            self.rest = self
                .rest
                .trim_start_matches(|character| !matches!(character, '\n' | '\r'))
                .trim_start_matches(is_blank);
        }
        if self.rest.is_empty() {
            return None;
        }
        self.last = self.source.text.len() - self.rest.len();
        let length = self.rest.find(|character| is_blank(character) || character == '#').unwrap_or(self.rest.len());
        let (token, rest) = self.rest.split_at(length);
        self.rest = rest;
        Some(token)
    }
}

impl<'a> Tokens<'a> {
    /// Puts the file and the last token's line in front of an error.
    pub fn locate(&self, error: Error) -> Error {
        let before = &self.source.text[..self.last];
        let line = 1 + before.matches(['\n', '\r']).count() - before.matches("\r\n").count();
        error.at(format!("{}: line {line}", self.source.path.display()))
    }

    pub fn word(&mut self, what: impl Display) -> Result<&'a str> {
        if self.last >= self.reported + BYTES_PER_REPORT {
            self.watch.monitor.advance(self.last - self.reported);
            self.reported = self.last;
            self.watch.check_after_grace()?;
        }
        self.next().ok_or_else(|| Error::new(ErrorKind::Input, format!("the file ends where {what} should be")))
    }

    pub fn whole(&mut self, what: impl Display) -> Result<usize> {
        let token = self.word(&what)?;
        // Spreadsheets and NumPy write whole numbers as 2.0 or 2e+00.
        let as_float = || {
            token
                .parse::<f64>()
                .ok()
                .filter(|value| value.fract() == 0.0 && (0.0..9e15).contains(value))
                .map(|value| value as usize)
        };
        match token.parse().ok().or_else(as_float) {
            Some(number) => Ok(number),
            None => fail!(Input, "expected {what}, a whole number from 0 up, and found {}", quoted(token)),
        }
    }

    pub fn lines_left(&self) -> usize {
        self.rest.bytes().filter(|&byte| byte == b'\n').count()
    }

    /// `count` items, or as many as the rest of the file could hold.
    fn at_most(&self, count: usize) -> usize {
        count.min(self.rest.len() / 2 + 1)
    }

    pub fn room_for<T>(&self, count: usize) -> Vec<T> {
        Vec::with_capacity(self.at_most(count))
    }

    /// Fails unless there is memory for what is to come, given as counts and the bytes of each.
    pub fn require(&self, items: &[(usize, usize)]) -> Result<()> {
        let bytes = items.iter().map(|&(count, bytes_each)| self.at_most(count) as f64 * bytes_each as f64);
        memory::require(bytes.sum(), "the model")
    }

    pub fn expect_end(&mut self, after: &str) -> Result<()> {
        match self.next() {
            Some(token) => fail!(Input, "unexpected {} after {after}; is a count too small?", quoted(token)),
            None => Ok(()),
        }
    }
}

/// A token made safe and short for a message.
pub(super) fn quoted(token: &str) -> String {
    let shown: String = token.chars().take(24).flat_map(char::escape_debug).collect();
    format!("'{shown}{}'", if token.chars().count() > 24 { "..." } else { "" })
}
