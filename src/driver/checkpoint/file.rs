//! The bytes of a checkpoint. The layout is in `docs/formats.md`.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, OnceLock};

use super::header::{Header, StoredArray};
use crate::atomic;
use crate::error::{Error, ErrorKind, Result, fail};
use crate::partition::Ranks;
use crate::partition::shared_file::{self, Checksum};
use crate::tasks::locked;

const MAGIC: &[u8; 8] = b"BETHECKP";
const VERSION: u32 = 2;
/// The magic, the version and the header's length.
const PREAMBLE_BYTES: u64 = 20;
const CHECKSUM_BYTES: u64 = 4;

/// Fails if a checkpoint could not be written here, or would replace a file of another kind.
pub(crate) fn check_target(path: &Path) -> Result<()> {
    atomic::check_writable(path)?;
    let mut start = Vec::new();
    if File::open(path).and_then(|file| file.take(MAGIC.len() as u64).read_to_end(&mut start)).is_ok()
        && !MAGIC.starts_with(&start)
    {
        fail!(Input, "{}: this file is not a checkpoint, and is left as it is; choose another name", path.display());
    }
    Ok(())
}

/// `runs` gives the rank's values in order, each run with the number of its first.
pub(super) fn write(
    path: &Path,
    header: &Header,
    runs: impl Iterator<Item = (usize, Vec<f64>)>,
    ranks: Ranks,
) -> Result<()> {
    let encode = |values: &[f64]| -> Vec<u8> {
        match header.value_bytes {
            4 => values.iter().flat_map(|&value| (value as f32).to_le_bytes()).collect(),
            _ => values.iter().flat_map(|value| value.to_le_bytes()).collect(),
        }
    };
    let json = serde_json::to_vec(header).map_err(|cause| Error::io(path, "write", cause))?;
    let opening = [&MAGIC[..], &VERSION.to_le_bytes(), &(json.len() as u64).to_le_bytes(), &json].concat();
    let values_start = ranks.first(opening.len());
    let start_of = |value: usize| (values_start + value * header.value_bytes) as u64;
    let runs = runs.map(|(first, values)| (start_of(first), encode(&values)));
    let length = start_of(header.belief_values + header.fields.len() * header.slot_values);
    shared_file::write(path, length, ranks.is_first().then_some((0, opening)).into_iter().chain(runs), ranks)
}

pub(super) fn damaged() -> Error {
    Error::new(ErrorKind::Input, "the checkpoint is damaged or cut short")
}

/// A file whose checksum and length are right. Its values are read straight from disk.
pub(super) struct Reader {
    pub header: Header,
    path: PathBuf,
    file: Mutex<File>,
    values_start: u64,
    failure: OnceLock<Error>,
}

impl Reader {
    pub fn open(path: &Path, ranks: Ranks) -> Result<Self> {
        let mut file = File::open(path).map_err(|cause| Error::io(path, "read", cause))?;
        let (header, values_start) = verify(&mut file, ranks).map_err(|error| error.at(path.display()))?;
        Ok(Self { header, path: path.to_owned(), file: Mutex::new(file), values_start, failure: OnceLock::new() })
    }

    /// A range of the stored values. If reading fails, they are zeros and `finish` says why.
    pub fn values(&self, range: Range<usize>) -> Vec<f64> {
        let width = self.header.value_bytes;
        let mut bytes = vec![0; range.len() * width];
        let mut file = locked(&self.file);
        let start = SeekFrom::Start(self.values_start + (range.start * width) as u64);
        if let Err(cause) = file.seek(start).and_then(|_| file.read_exact(&mut bytes)) {
            self.failure.get_or_init(|| Error::io(&self.path, "read", cause));
        }
        match width {
            4 => bytes.as_chunks().0.iter().map(|&value| f32::from_le_bytes(value).into()).collect(),
            _ => bytes.as_chunks().0.iter().map(|&value| f64::from_le_bytes(value)).collect(),
        }
    }

    pub fn finish(&self) -> Result<()> {
        self.failure.get().cloned().map_or(Ok(()), Err)
    }
}

/// Checks the file's checksum, and returns its header and where its values start.
fn verify(file: &mut File, ranks: Ranks) -> Result<(Header, u64)> {
    let length = file.metadata().map_err(|_| damaged())?.len();
    if bytes(file).is_ok_and(|magic| magic != *MAGIC) {
        fail!(Input, "this is not a bethe checkpoint");
    }
    let version = bytes(file).map(u32::from_le_bytes).map_err(|_| damaged())?;
    let header_bytes = bytes(file).map(u64::from_le_bytes).map_err(|_| damaged())?;
    if !checksum_holds(file, length, ranks).unwrap_or(false) {
        return Err(damaged());
    }
    if !(1..=VERSION).contains(&version) {
        fail!(Input, "the checkpoint has format version {version}, and this release reads up to {VERSION}");
    }
    file.seek(SeekFrom::Start(PREAMBLE_BYTES)).map_err(|_| damaged())?;
    let header: Header =
        serde_json::from_reader(io::BufReader::new(Read::take(&*file, header_bytes))).map_err(|_| damaged())?;
    let values = header.belief_values as u128 + header.fields.len() as u128 * header.slot_values as u128;
    let is_consistent =
        matches!(header.fields[..], [StoredArray::Multipliers] | [StoredArray::Multipliers, StoredArray::Potentials])
            && matches!(header.value_bytes, 4 | 8)
            && u128::from(length)
                == u128::from(PREAMBLE_BYTES + CHECKSUM_BYTES)
                    + u128::from(header_bytes)
                    + values * header.value_bytes as u128;
    if is_consistent { Ok((header, PREAMBLE_BYTES + header_bytes)) } else { Err(damaged()) }
}

fn bytes<const N: usize>(file: &mut File) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    file.read_exact(&mut bytes).map(|()| bytes)
}

fn checksum_holds(file: &mut File, length: u64, ranks: Ranks) -> io::Result<bool> {
    let end = length.saturating_sub(CHECKSUM_BYTES);
    let found = ranks.reduce(Checksum::of_piece(file, 0..end, ranks)?, Checksum::then);
    file.seek(SeekFrom::Start(end))?;
    Ok(found.crc() == u32::from_le_bytes(bytes(file)?))
}
