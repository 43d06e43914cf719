//! Text files as people save them: any line ends, byte-order marks, UTF-16, Latin-1 and gzip.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use crate::error::{Error, ErrorKind, Result};
use crate::memory;
use crate::watch::Watch;

/// The bytes themselves, and their text.
const ROOM_PER_BYTE: f64 = 3.0;
pub(super) const BYTES_PER_REPORT: usize = 1 << 18;

/// A file's contents as UTF-8.
pub(crate) struct Text {
    path: PathBuf,
    text: String,
    /// What the file is, if it is no text.
    binary: Option<&'static str>,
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
            _ if str::from_utf8(&bytes).is_ok() => encoding_rs::UTF_8,
            _ => encoding_rs::WINDOWS_1252,
        };
        let text = unmarked.decode(&bytes).0.into_owned();
        Ok(Self { path: path.to_owned(), binary: binary_kind(&bytes, &text), text })
    }

    /// A text that is at hand, with the name that messages give it.
    pub fn of(name: &str, text: String) -> Self {
        Self { path: name.into(), text, binary: None }
    }

    pub(super) fn name(&self) -> impl std::fmt::Display {
        self.path.display()
    }

    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// Puts the file, and the line of this byte, in front of an error. No line of a binary file is worth showing.
    pub(super) fn locate(&self, offset: usize, error: Error) -> Error {
        if let Some(kind) = self.binary.filter(|_| error.kind() == ErrorKind::Input) {
            return Error::new(ErrorKind::Input, format!("this is {kind}")).at(self.path.display());
        }
        let before = &self.text[..self.text.floor_char_boundary(offset)];
        let line = 1 + before.matches(['\n', '\r']).count() - before.matches("\r\n").count();
        error.at(format!("{}: line {line}", self.path.display()))
    }

    pub(super) fn binary_kind(&self) -> Option<&'static str> {
        self.binary
    }
}

pub(super) fn is_blank(character: char) -> bool {
    // Also a byte-order mark left by joining files, and the end-of-file mark of DOS.
    character.is_whitespace() || matches!(character, '\u{feff}' | '\u{1a}')
}

fn binary_kind(bytes: &[u8], text: &str) -> Option<&'static str> {
    const SIGNATURES: [(usize, &[u8], &str); 11] = [
        (0, b"PK\x03\x04", "a zip archive, such as a workbook or a .npz file, and not text"),
        (257, b"ustar", "a tar archive; unpack it first"),
        (0, b"7z\xbc\xaf", "a 7z archive; unpack it first"),
        (0, b"Rar!\x1a", "a RAR archive; unpack it first"),
        (4, b"1AY&SY", "a bzip2 archive; unpack it first"),
        (0, b"\xfd7zXZ", "an xz archive; unpack it first"),
        (0, b"\x28\xb5\x2f\xfd", "a zstd archive; unpack it first"),
        (0, b"\x1f\x8b", "a gzip archive inside another; unpack it first"),
        (0, b"\x93NUMPY", "one NumPy array, and not text"),
        (0, b"BETHECKP", "a checkpoint, which goes after --resume"),
        (0, b"%PDF-", "a PDF document, and not text"),
    ];
    const CHARACTERS_LOOKED_AT: usize = 4096;
    let is_code = |own: char| own.is_ascii_control() && !is_blank(own);
    let has_codes = text.chars().take(CHARACTERS_LOOKED_AT).filter(|&own| is_code(own)).count() > 1;
    let signed =
        SIGNATURES.iter().find(|(at, signature, _)| bytes.get(*at..).is_some_and(|rest| rest.starts_with(signature)));
    signed.map(|(.., kind)| *kind).or(has_codes.then_some("a binary file, and not text"))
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
