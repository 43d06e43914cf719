//! A model or a solution, whole, as bytes: what Python's pickles hold.
//!
//! A mark, a version and a CRC-32 come first. Version 2 then has a `Stored` in MessagePack, with the name of each
//! field. Version 1 had only its `fields`, in postcard's encoding, which has no names. So those types must not change,
//! and a new field goes into `Stored`, with a default for the pickles that lack it.

mod best;
mod model;
mod sampled;
mod solution;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::error::{Result, fail};
use crate::model::{Model, Offsets};
use crate::note::{Note, Notes, Warning};

const MARK: &[u8; 8] = b"bethe\0sn";
const VERSION: u32 = 2;
const HEADER_BYTES: usize = 16;

/// What Python's pickles can hold.
#[expect(clippy::missing_errors_doc)]
pub trait Snapshot: Sized {
    /// The whole value as bytes, but for the model of a result.
    fn to_snapshot(&self) -> Result<Vec<u8>>;

    /// The reverse. A result takes `model` as its own, and a model ignores it.
    fn from_snapshot(bytes: &[u8], model: Option<&Model>) -> Result<Self>;
}

#[derive(Serialize, Deserialize)]
struct Stored<T> {
    /// The fields of version 1.
    fields: T,
    /// The warning of each note, or none at all in version 1.
    #[serde(default)]
    note_warnings: Vec<Option<Warning>>,
    /// What a solution has from sampling, and the updates of a run of `sample`.
    #[serde(default)]
    sampled: Option<sampled::StoredSampled>,
    #[serde(default)]
    updates: Option<u64>,
}

impl<T> Stored<T> {
    fn new(fields: T, notes: &Notes) -> Self {
        Self { fields, note_warnings: notes.iter().map(|note| note.warning()).collect(), sampled: None, updates: None }
    }

    /// The notes that have these sentences.
    fn notes(&self, sentences: &[String]) -> Notes {
        // In version 1, a warning's note is known by the code that it starts with.
        let migrated = |sentence: &str| sentence.split_once(':')?.0.parse().ok();
        let note = |(at, sentence): (usize, &String)| Note::Stored {
            warning: self.note_warnings.get(at).copied().unwrap_or_else(|| migrated(sentence)),
            sentence: sentence.clone(),
        };
        sentences.iter().enumerate().map(note).collect()
    }
}

fn model_of_result(model: Option<&Model>) -> Result<&Model> {
    model.map_or_else(|| fail!(Input, "the pickle of a result needs its model"), Ok)
}

/// Lengths, each with how often it is repeated.
#[derive(Serialize, Deserialize)]
struct Runs(Vec<(usize, usize)>);

impl Runs {
    fn of(offsets: &Offsets) -> Self {
        let mut runs: Vec<(usize, usize)> = Vec::new();
        for length in offsets.ranges().map(|range| range.len()) {
            match runs.last_mut() {
                Some((last, count)) if *last == length => *count += 1,
                _ => runs.push((length, 1)),
            }
        }
        Self(runs)
    }

    fn offsets(&self) -> Offsets {
        self.0.iter().flat_map(|&(length, count)| std::iter::repeat_n(length, count)).collect()
    }
}

fn pack(stored: Stored<impl Serialize>) -> Result<Vec<u8>> {
    let mut bytes = [&MARK[..], &VERSION.to_le_bytes(), &[0; 4]].concat();
    rmp_serde::encode::write_named(&mut bytes, &stored).or_else(|cause| fail!(Io, "cannot make a pickle: {cause}"))?;
    let checksum = crc32fast::hash(&bytes[HEADER_BYTES..]);
    bytes[HEADER_BYTES - 4..HEADER_BYTES].copy_from_slice(&checksum.to_le_bytes());
    Ok(bytes)
}

fn unpack<T: DeserializeOwned>(bytes: &[u8]) -> Result<Stored<T>> {
    let Some((header, contents)) = bytes.strip_prefix(MARK).and_then(|rest| rest.split_first_chunk::<8>()) else {
        fail!(Input, "this is not one of bethe's pickles");
    };
    let [version, checksum] = bytemuck::cast::<_, [u32; 2]>(*header).map(u32::from_le);
    if !(1..=VERSION).contains(&version) {
        fail!(Input, "the pickle has version {version}, and this release reads up to {VERSION}");
    }
    if checksum != crc32fast::hash(contents) {
        fail!(Input, "the pickle is damaged: its checksum is wrong");
    }
    let stored = match version {
        1 => postcard::from_bytes(contents)
            .map(|fields| Stored::new(fields, &Notes::default()))
            .map_err(|cause| cause.to_string()),
        _ => rmp_serde::from_slice(contents).map_err(|cause| cause.to_string()),
    };
    stored.or_else(|cause| fail!(Input, "the pickle is damaged: {cause}"))
}
