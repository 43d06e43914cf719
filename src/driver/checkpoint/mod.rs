//! Checkpoints. The layout is in `docs/formats.md`.

mod fingerprint;
mod header;

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::Path;
use std::sync::{Mutex, OnceLock, PoisonError};

pub(crate) use fingerprint::Fingerprint;
use header::{Header, StoredArray, StoredCourse};

use super::Controller;
use crate::atomic;
use crate::engine::{CHUNK, Form, Problem, SlotArray, State};
use crate::error::{Error, ErrorKind, Result, fail};
use crate::model::chunks;
use crate::monitor::{Measurement, Monitor};

const MAGIC: &[u8; 8] = b"BETHECKP";
const VERSION: u32 = 1;
/// The magic, the version and the header's length.
const PREAMBLE_BYTES: u64 = 20;

/// How far a run has come, besides its state.
pub(crate) struct Record {
    pub controller: Controller,
    pub history: Vec<Measurement>,
}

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

pub(crate) fn write(
    path: &Path,
    model: &Fingerprint,
    problem: &Problem,
    record: &Record,
    state: &State,
    monitor: &Monitor,
) -> Result<()> {
    let factors = 0..problem.graph.factors();
    let fields = if state.has_potentials() {
        vec![StoredArray::Multipliers, StoredArray::Potentials]
    } else {
        vec![StoredArray::Multipliers]
    };
    let header = Header {
        model: model.clone(),
        course: StoredCourse::of(&record.controller),
        history: record.history.iter().map(Into::into).collect(),
        form: state.form.into(),
        alpha: state.alpha,
        value_bytes: if state.single { 4 } else { 8 },
        belief_values: state.log_beliefs.len(),
        slot_values: state.form.slot_span(&problem.graph, factors.clone()).len(),
        fields,
    };
    monitor.begin("saving", header.fields.len() * factors.len());
    let encode = |values: &[f64]| -> Vec<u8> {
        if state.single {
            values.iter().flat_map(|&value| (value as f32).to_le_bytes()).collect()
        } else {
            values.iter().flat_map(|value| value.to_le_bytes()).collect()
        }
    };
    atomic::rewrite(path, |out| {
        let mut checksum = crc32fast::Hasher::new();
        let mut put = |bytes: &[u8]| {
            checksum.update(bytes);
            out.write_all(bytes)
        };
        let json = serde_json::to_vec(&header)?;
        put(&[&MAGIC[..], &VERSION.to_le_bytes(), &(json.len() as u64).to_le_bytes(), &json].concat())?;
        state.log_beliefs.chunks(CHUNK).try_for_each(|values| put(&encode(values)))?;
        for &field in &header.fields {
            for factors in chunks(factors.clone(), CHUNK) {
                monitor.advance(factors.len());
                put(&encode(&state.read(problem, field.into(), state.form, factors)))?;
            }
        }
        out.write_all(&checksum.finalize().to_le_bytes())
    })
}

/// Checks the whole file, then lends its contents to `take`, which reads the slots straight from disk.
pub(crate) fn read(
    path: &Path,
    model: &Fingerprint,
    problem: &Problem,
    take: impl FnOnce(Record, &State) -> Result<()>,
) -> Result<()> {
    let mut file = File::open(path).map_err(|cause| Error::io(path, "read", cause))?;
    let (header, values_start) = verify(&mut file, model, problem).map_err(|error| error.at(path.display()))?;
    let file = Mutex::new(file);
    let failure = OnceLock::new();
    let values = |range: Range<usize>| -> Vec<f64> {
        let mut bytes = vec![0; range.len() * header.value_bytes];
        let mut file = file.lock().unwrap_or_else(PoisonError::into_inner);
        let start = SeekFrom::Start(values_start + (range.start * header.value_bytes) as u64);
        if let Err(cause) = file.seek(start).and_then(|_| file.read_exact(&mut bytes)) {
            failure.get_or_init(|| Error::io(path, "read", cause));
        }
        match header.value_bytes {
            4 => bytes.as_chunks().0.iter().map(|&value| f32::from_le_bytes(value).into()).collect(),
            _ => bytes.as_chunks().0.iter().map(|&value| f64::from_le_bytes(value)).collect(),
        }
    };
    let slots = |field: SlotArray, factors: Range<usize>| {
        let start = header.belief_values + usize::from(field == SlotArray::Potentials) * header.slot_values;
        let span = Form::from(header.form).slot_span(&problem.graph, factors);
        values(start + span.start..start + span.end)
    };
    let log_beliefs = values(0..header.belief_values);
    let state = State {
        form: header.form.into(),
        alpha: header.alpha,
        single: header.value_bytes == 4,
        fields: header.fields.iter().map(|&array| array.into()).collect(),
        log_beliefs,
        slots: Box::new(slots),
    };
    let controller = header.course.restore().ok_or_else(|| damaged().at(path.display()))?;
    take(Record { controller, history: header.history.iter().map(Into::into).collect() }, &state)?;
    failure.get().cloned().map_or(Ok(()), Err)
}

fn damaged() -> Error {
    Error::new(ErrorKind::Input, "the checkpoint is damaged or cut short")
}

/// Returns the header, and where the values start.
fn verify(file: &mut File, model: &Fingerprint, problem: &Problem) -> Result<(Header, u64)> {
    let length = file.metadata().map_err(|_| damaged())?.len();
    let magic = bytes::<8>(file);
    let version = bytes(file).map(u32::from_le_bytes);
    let header_bytes = bytes(file).map(u64::from_le_bytes);
    if magic.as_ref().is_ok_and(|magic| magic != MAGIC) {
        fail!(Input, "this is not a bethe checkpoint");
    }
    let (Ok(version), Ok(header_bytes), Ok(true)) = (version, header_bytes, checksum_holds(file, length)) else {
        return Err(damaged());
    };
    if version != VERSION {
        fail!(Input, "the checkpoint has format version {version}, and this release reads {VERSION}");
    }
    file.seek(SeekFrom::Start(PREAMBLE_BYTES)).map_err(|_| damaged())?;
    let header: Header =
        serde_json::from_reader(io::BufReader::new(Read::take(&*file, header_bytes))).map_err(|_| damaged())?;
    if header.model != *model {
        fail!(
            Input,
            "the checkpoint is from another model, or from this one with other evidence or another temperature"
        );
    }
    let graph = &problem.graph;
    let form = Form::from(header.form);
    let beliefs = if form == Form::Full { graph.values.total() } else { graph.variables() };
    let slots = form.slot_span(graph, 0..graph.factors()).len();
    let consistent = (header.belief_values, header.slot_values) == (beliefs, slots)
        && [Form::Full, problem.form].contains(&form)
        && matches!(
            header.fields[..],
            [StoredArray::Multipliers] | [StoredArray::Multipliers, StoredArray::Potentials]
        )
        && matches!(header.value_bytes, 4 | 8)
        && length.checked_sub(header_bytes)
            == Some(PREAMBLE_BYTES + 4 + ((beliefs + header.fields.len() * slots) * header.value_bytes) as u64);
    if consistent { Ok((header, PREAMBLE_BYTES + header_bytes)) } else { Err(damaged()) }
}

fn bytes<const N: usize>(file: &mut File) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    file.read_exact(&mut bytes).map(|()| bytes)
}

fn checksum_holds(file: &mut File, length: u64) -> io::Result<bool> {
    file.rewind()?;
    let mut body = flate2::CrcReader::new(Read::take(&*file, length.saturating_sub(4)));
    io::copy(&mut body, &mut io::sink())?;
    Ok(body.crc().sum() == u32::from_le_bytes(bytes(file)?))
}
