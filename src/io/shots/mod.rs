//! The files of a decoder: its code, and shots that stream through it.

mod read;

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use read::ShotReader;

use super::tokens::Tokens;
use super::{ModelFormat, Text, alist, dem, extension, inner_extension, json};
use crate::atomic::Replacement;
use crate::driver::Status;
use crate::engine::min_sum::bit_of;
use crate::error::{Error, ErrorKind, Result, fail, unless_stopped};
use crate::monitor::Stop;
use crate::named::named;
use crate::note::{Note, Notes};
use crate::queries::{Decoder, Options};
use crate::watch::Watch;

/// The probability of an error in each bit of an `.alist` file. Min-sum decides alike whatever it is.
const PRIOR_OF_A_BIT: f64 = 0.01;
/// So many of the shots that no errors can give are listed.
const MOST_LISTED: usize = 1000;
const LISTED_IN_A_NOTE: usize = 8;

named! {
    /// A format of shots, or of predictions. Its word is its extension.
    ShotFormat, "format of shots" {
        /// A line of 0 and 1 for each shot.
        Digits = "01",
        /// Whole bytes for each shot, with the lowest bit first.
        B8 = "b8",
        /// A line such as `shot D3 D7` for each shot.
        Dets = "dets",
        /// A row of 0 and 1 for each shot, under a header or none.
        Csv = "csv",
    }
}

/// What came of decoding a file.
pub struct DecodedFile {
    /// `Feasible` if every shot has a prediction, `Infeasible` if some have none, and else why it ended early.
    pub status: Status,
    /// The count of the shots that were decoded.
    pub shots: usize,
    /// The count of the shots that no errors can give.
    pub impossible: usize,
    /// The first impossible shots, counted from 0.
    first_impossible: Vec<usize>,
    /// The time taken to read, decode and write.
    pub seconds: f64,
    notes: Notes,
}

impl DecodedFile {
    /// What the user should know.
    pub fn notes(&self) -> &[String] {
        self.notes.sentences()
    }

    /// One object, as `bethe decode --json` prints it.
    pub fn to_json(&self, decoder: &Decoder) -> String {
        let summary = serde_json::json!({
            "format_version": json::VERSION,
            "status": self.status,
            "device": decoder.device(),
            "detectors": decoder.detectors(),
            "outputs": decoder.outputs(),
            "shots": self.shots,
            "impossible": self.impossible,
            "impossible_shots": self.first_impossible,
            "solve_seconds": self.seconds,
            "notes": self.notes(),
            "warnings": self.notes.warnings(),
        });
        summary.to_string()
    }
}

/// A file of predictions, which replaces any older one once it is whole.
struct Writer<'a> {
    path: &'a Path,
    format: ShotFormat,
    replacement: Replacement,
    out: BufWriter<File>,
}

impl<'a> Writer<'a> {
    fn begin(path: &'a Path, decoder: &Decoder) -> Result<Self> {
        let Ok(format) = extension(path).parse() else {
            fail!(Usage, "{}: the name of the predictions ends in .{}", path.display(), ShotFormat::NAMES.join(", ."))
        };
        let begin = || -> io::Result<Self> {
            let replacement = Replacement::begin(path)?;
            let mut out = BufWriter::new(replacement.file().try_clone()?);
            if format == ShotFormat::Csv {
                let headings: Vec<String> =
                    (0..decoder.outputs()).map(|bit| format!("{}{bit}", decoder.letter)).collect();
                writeln!(out, "{}", headings.join(","))?;
            }
            Ok(Self { path, format, replacement, out })
        };
        begin().map_err(|cause| Error::io(path, "write", cause))
    }

    fn write_row(&mut self, row: &[u8], bits: usize) -> io::Result<()> {
        let out = &mut self.out;
        let digit = |bit: usize| b'0' + u8::from(bit_of(row, bit));
        match self.format {
            ShotFormat::B8 => return out.write_all(row),
            ShotFormat::Digits => (0..bits).try_for_each(|bit| out.write_all(&[digit(bit)]))?,
            ShotFormat::Csv => {
                (0..bits).try_for_each(|bit| out.write_all(&[b',', digit(bit)][usize::from(bit == 0)..]))?
            }
            ShotFormat::Dets => {
                out.write_all(b"shot")?;
                (0..bits).filter(|&bit| bit_of(row, bit)).try_for_each(|bit| write!(out, " L{bit}"))?;
            }
        }
        out.write_all(b"\n")
    }

    fn write(&mut self, rows: &[u8], bits: usize) -> Result<()> {
        let outcome = rows.chunks(bits.div_ceil(8)).try_for_each(|row| self.write_row(row, bits));
        outcome.map_err(|cause| Error::io(self.path, "write", cause))
    }

    fn commit(mut self) -> Result<()> {
        let flushed = self.out.flush();
        drop(self.out);
        flushed.and_then(|()| self.replacement.commit()).map_err(|cause| Error::io(self.path, "write", cause))
    }
}

impl Decoder {
    /// A decoder for Stim's detector error model in a `.dem` file, which predicts its observables; or for the checks in
    /// an `.alist` file, which predicts the errors of its bits. A `format` overrides the file's extension. It takes the
    /// device, the threads and the monitor of `options`.
    ///
    /// # Errors
    /// If the file cannot be read or is malformed, the device cannot be opened, or memory runs short.
    pub fn load(path: impl AsRef<Path>, format: Option<ModelFormat>, options: &Options) -> Result<Self> {
        Self::of_file(path.as_ref(), format, None, options)
    }

    pub(crate) fn of_file(
        path: &Path,
        format: Option<ModelFormat>,
        priors: Option<&[f64]>,
        options: &Options,
    ) -> Result<Self> {
        let watch = Watch::new(&options.monitor, None);
        let format = format.or_else(|| inner_extension(path).0.parse().ok());
        Self::of_text(&Text::read(path, &watch)?, format, priors, options)
    }

    /// `priors` are for the bits of an `.alist` file: one for each, or one for all.
    pub(crate) fn of_text(
        text: &Text,
        format: Option<ModelFormat>,
        priors: Option<&[f64]>,
        options: &Options,
    ) -> Result<Self> {
        let watch = Watch::new(&options.monitor, None);
        let mut tokens = Tokens::new(text, &watch);
        let in_the_file = |error: Error| if error.kind() == ErrorKind::Input { error.at(text.name()) } else { error };
        let first = match format.or_else(|| ModelFormat::announced_by(&tokens)) {
            Some(ModelFormat::Dem) if priors.is_some() => fail!(Usage, "priors: a detector error model has its own"),
            Some(ModelFormat::Dem) => {
                let errors = dem::read_errors(&mut tokens).map_err(|error| tokens.locate(error))?;
                return Self::new(errors, 'L', options).map_err(in_the_file);
            }
            Some(ModelFormat::Alist) => alist::First::Bits,
            Some(ModelFormat::AlistLdpc) => alist::First::Checks,
            _ => fail!(
                Input,
                "{}: a decoder takes a .dem or an .alist file, by its extension or its format",
                text.name()
            ),
        };
        let matrix = alist::read_matrix(&mut tokens, first).map_err(|error| tokens.locate(error))?;
        let priors = priors.unwrap_or(&[PRIOR_OF_A_BIT]);
        let priors = priors.repeat(if priors.len() == 1 { matrix.columns.len() } else { 1 });
        let mut decoder = Self::of_matrix(matrix.rows.len(), &matrix.columns, &priors, options).map_err(in_the_file)?;
        decoder.notes = matrix.note.into_iter().collect();
        Ok(decoder)
    }

    /// Decodes a file of shots a piece at a time, and writes the predictions to each of `outputs`. A run that is stopped
    /// writes those that it has.
    pub(crate) fn decode_file(
        &mut self,
        shots: &Path,
        format: Option<ShotFormat>,
        outputs: &[impl AsRef<Path>],
    ) -> Result<DecodedFile> {
        if self.outputs() == 0 {
            fail!(Input, "the model has no observables, and so there is nothing to predict");
        }
        let watch = self.watch();
        let mut writers = outputs.iter().map(|path| Writer::begin(path.as_ref(), self)).collect::<Result<Vec<_>>>()?;
        let observables = if self.letter == 'L' { self.outputs() } else { 0 };
        let mut reader = ShotReader::open(shots, format, self.detectors(), observables, &watch)?;
        let notes = self.notes.clone();
        let mut file = DecodedFile {
            status: Status::Feasible,
            shots: 0,
            impossible: 0,
            first_impossible: Vec::new(),
            seconds: 0.0,
            notes,
        };
        let mut syndromes = Vec::new();
        let mut rows = Vec::new();
        loop {
            syndromes.clear();
            rows.clear();
            let count = reader.read(self.shots_at_once(), &mut syndromes)?;
            if count == 0 {
                break;
            }
            let decoded = watch.check().and_then(|()| self.decode_some(&syndromes, &mut rows, &watch));
            let Some(impossible) = unless_stopped(decoded)? else {
                file.status = watch.stop().unwrap_or(Stop::TimeLimit).into();
                file.notes.push(Note::ShotsLeft(file.shots));
                break;
            };
            writers.iter_mut().try_for_each(|writer| writer.write(&rows, self.outputs()))?;
            let room = MOST_LISTED - file.first_impossible.len();
            file.first_impossible.extend(impossible.iter().take(room).map(|shot| file.shots + shot));
            file.impossible += impossible.len();
            file.shots += count;
        }
        if file.shots == 0 && file.status == Status::Feasible {
            fail!(Input, "{}: the file holds no shots", shots.display());
        }
        writers.into_iter().try_for_each(Writer::commit)?;
        if reader.has_seen_observables {
            file.notes.push(Note::ObservablesIgnored);
        }
        if file.impossible > 0 {
            let first = file.first_impossible.iter().take(LISTED_IN_A_NOTE).copied().collect();
            file.notes.push(Note::ImpossibleShots { count: file.impossible, first });
            file.status = if file.status == Status::Feasible { Status::Infeasible } else { file.status };
        }
        Ok(DecodedFile { seconds: watch.elapsed().as_secs_f64(), ..file })
    }
}
