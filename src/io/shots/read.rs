//! Reading shots a few at a time: Stim's formats `01`, `b8` and `dets`, and tables of 0 and 1.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use super::ShotFormat;
use crate::error::{Error, Result, fail, quoted};
use crate::io::cases::CASE_HEADINGS;
use crate::io::inner_extension;
use crate::monitor::Monitor;
use crate::queries::padding;
use crate::watch::Watch;

/// A line may have this many bytes for each bit of a shot, and so many more.
const BYTES_PER_CELL: usize = 32;
const SPARE_BYTES: usize = 1 << 16;
const BUFFER_BYTES: usize = 1 << 18;
/// Bits that should have this many ones by chance, and have none, are padding.
const ONES_THAT_SHOW_PADDING: usize = 25;
const DELIMITERS: [char; 3] = [',', ';', '\t'];

/// A file whose bytes count as progress.
struct Counted(File, Monitor);

impl Read for Counted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|&count| self.1.advance(count))
    }
}

pub(super) struct ShotReader<'a> {
    path: &'a Path,
    source: Box<dyn BufRead>,
    is_packed: bool,
    detectors: usize,
    /// So many observables may follow a shot's detectors.
    observables: usize,
    pub has_seen_observables: bool,
    shots: usize,
    line: Vec<u8>,
    line_number: usize,
    last_line_end: u8,
    /// Whether the shots so far were lines of `dets`, and whether a row of empty cells has come since the last.
    are_dets: bool,
    has_empty_row: bool,
    /// The detector of each column, or `None` for one that is not read, if a table has a header.
    columns: Option<Vec<Option<usize>>>,
}

fn bit_in(cell: &str) -> Option<bool> {
    match cell.parse::<f64>() {
        Ok(number) => (number == 0.0 || number == 1.0).then_some(number == 1.0),
        Err(_) => cell.to_ascii_lowercase().parse().ok(),
    }
}

/// A word for a message. Reading a line drops bytes, which can garble a character beyond ASCII.
fn described(word: &str) -> String {
    if word.contains(char::REPLACEMENT_CHARACTER) { "a character that is not ASCII".into() } else { quoted(word) }
}

fn cells(line: &str) -> Vec<&str> {
    match DELIMITERS.into_iter().find(|&delimiter| line.trim().contains(delimiter)) {
        Some(delimiter) => line.split(delimiter).map(|cell| cell.trim().trim_matches('"')).collect(),
        None => line.split_whitespace().map(|cell| cell.trim_matches('"')).collect(),
    }
}

fn set(row: &mut [u8], bit: usize, is_set: bool) {
    row[bit / 8] |= u8::from(is_set) << (bit % 8);
}

impl<'a> ShotReader<'a> {
    /// Text says by itself which format it has, so `format` and the extension matter only for `b8`.
    pub fn open(
        path: &'a Path,
        format: Option<ShotFormat>,
        detectors: usize,
        observables: usize,
        watch: &Watch,
    ) -> Result<Self> {
        let failed = |cause| Error::io(path, "read", cause);
        let (extension, has_gz) = inner_extension(path);
        if format.is_none() && ["r8", "ptb64", "hits"].contains(&extension.as_str()) {
            fail!(Unsupported, "{}: the format {extension} is not read; `stim convert` can write b8", path.display());
        }
        let is_packed = format.or(extension.parse().ok()) == Some(ShotFormat::B8);
        let file = File::open(path).map_err(failed)?;
        let length = file.metadata().map_err(failed)?.len() as usize;
        watch.monitor.begin("decoding", length);
        let mut plain = BufReader::with_capacity(BUFFER_BYTES, Counted(file, watch.monitor.clone()));
        // Packed shots may begin with any bytes.
        let is_zipped = plain.fill_buf().map_err(failed)?.starts_with(&[0x1f, 0x8b]) && (has_gz || !is_packed);
        let source: Box<dyn BufRead> = if is_zipped {
            Box::new(BufReader::new(flate2::bufread::MultiGzDecoder::new(plain)))
        } else {
            Box::new(plain)
        };
        let mut reader = Self {
            path,
            source,
            is_packed,
            detectors,
            observables,
            has_seen_observables: false,
            shots: 0,
            line: Vec::new(),
            line_number: 0,
            last_line_end: b'\n',
            are_dets: false,
            has_empty_row: false,
            columns: None,
        };
        if is_packed && !is_zipped {
            reader.check_length(length).map_err(|error| error.at(path.display()))?;
        }
        if is_packed && reader.seems_to_hold_observables().map_err(failed)? {
            let bits = detectors + observables;
            fail!(
                Input,
                "{}: the model has {detectors} detectors, and these shots seem to have {bits} bits; write them without the observables",
                path.display()
            );
        }
        Ok(reader)
    }

    /// Whether the first packed shots have zeros just where longer shots, with their observables, would have padding.
    fn seems_to_hold_observables(&mut self) -> io::Result<bool> {
        let bits = self.detectors + self.observables;
        let [own_width, width] = [self.detectors, bits].map(|bits| bits.div_ceil(8));
        let bytes = self.source.fill_buf()?;
        let has_ones = |byte: &&u8| **byte & padding(bits) != 0;
        let by_chance = bytes.iter().filter(has_ones).count() / width;
        let found = bytes.iter().skip(width - 1).step_by(width).filter(has_ones).count();
        Ok(width > own_width && found == 0 && by_chance >= ONES_THAT_SHOW_PADDING)
    }

    fn check_length(&self, bytes: usize) -> Result<()> {
        let width = self.detectors.div_ceil(8);
        let with_observables = (self.detectors + self.observables).div_ceil(8);
        if bytes.is_multiple_of(width) {
            return Ok(());
        }
        let hint = match bytes.is_multiple_of(with_observables) {
            true => {
                format!("; they are whole shots of {with_observables} bytes, so write them without the observables")
            }
            false => String::new(),
        };
        fail!(
            Input,
            "the model's {} detectors take {width} bytes a shot, and the file has {bytes} bytes{hint}",
            self.detectors
        )
    }

    /// Appends up to `most` packed syndromes, and returns how many.
    pub fn read(&mut self, most: usize, syndromes: &mut Vec<u8>) -> Result<usize> {
        let before = self.shots;
        if self.is_packed {
            self.read_packed(most, syndromes)?;
        }
        while !self.is_packed && self.shots < before + most && self.next_line()? {
            let line = std::mem::take(&mut self.line);
            let outcome = self.parse(&String::from_utf8_lossy(&line), syndromes);
            outcome.map_err(|error| error.at(format!("{}: line {}", self.path.display(), self.line_number)))?;
            self.line = line;
        }
        Ok(self.shots - before)
    }

    fn read_packed(&mut self, most: usize, syndromes: &mut Vec<u8>) -> Result<()> {
        let width = self.detectors.div_ceil(8);
        let first = syndromes.len();
        let bytes = self.source.by_ref().take((most * width) as u64).read_to_end(syndromes);
        let bytes = bytes.map_err(|cause| Error::io(self.path, "read", cause))?;
        self.check_length(self.shots * width + bytes).map_err(|error| error.at(self.path.display()))?;
        let has_room = (self.detectors + self.observables).div_ceil(8) == width;
        let unused = padding(self.detectors + if has_room { self.observables } else { 0 });
        for last in syndromes[first..].iter_mut().skip(width - 1).step_by(width) {
            if *last & unused != 0 {
                let found = 8 * width - last.leading_zeros() as usize;
                let place = format!("{}: shot {}", self.path.display(), self.shots);
                fail!(
                    Input,
                    "{place}: the model has {} detectors, and this shot at least {found} bits",
                    self.detectors
                );
            }
            self.has_seen_observables |= *last & padding(self.detectors) != 0;
            *last &= !padding(self.detectors);
            self.shots += 1;
        }
        Ok(())
    }

    /// Reads the next line that is not empty. Returns false at the end of the file.
    ///
    /// Shots are ASCII. So without zeros and the bytes of marks and of no-break spaces, every encoding reads alike.
    fn next_line(&mut self) -> Result<bool> {
        let longest = BYTES_PER_CELL * (self.detectors + self.observables) + SPARE_BYTES;
        let is_ignored = |byte: &u8| matches!(byte, 0 | 0x1a | 0xa0 | 0xbb | 0xbf | 0xc2 | 0xef | 0xfe | 0xff);
        self.line.clear();
        loop {
            let buffer = self.source.fill_buf().map_err(|cause| Error::io(self.path, "read", cause))?;
            let end = buffer.iter().position(|byte| b"\r\n".contains(byte));
            let line_end = end.map(|at| buffer[at]);
            let length = end.unwrap_or(buffer.len());
            let is_last = buffer.is_empty();
            self.line.extend(buffer[..length].iter().filter(|byte| !is_ignored(byte)));
            self.source.consume(length + usize::from(end.is_some()));
            if self.line.len() > longest {
                let place = format!("{}: line {}", self.path.display(), self.line_number + 1);
                fail!(Input, "{place}: the model has {} detectors, and this line over {longest} bytes", self.detectors);
            }
            if line_end.is_none() && !is_last {
                continue;
            }
            let completes_the_last = self.line.is_empty() && (self.last_line_end, line_end) == (b'\r', Some(b'\n'));
            self.line_number += usize::from(!completes_the_last);
            self.last_line_end = line_end.unwrap_or(b'\n');
            if is_last || !self.line.is_empty() {
                return Ok(!self.line.is_empty());
            }
        }
    }

    /// Appends a line's syndrome, if it has one.
    fn parse(&mut self, line: &str, syndromes: &mut Vec<u8>) -> Result<()> {
        let text = line.trim();
        // A spreadsheet writes its own errors as #N/A and the like.
        let is_comment =
            text.starts_with("# ") || (text.starts_with('#') && !text.contains(DELIMITERS) && text != "#N/A");
        if text.trim_matches(DELIMITERS).is_empty() || is_comment || text.starts_with("sep=") {
            self.has_empty_row |= self.shots > 0 && !text.is_empty() && text.trim_matches(DELIMITERS).is_empty();
            return Ok(());
        }
        let is_dets = text.split_whitespace().next() == Some("shot") && (self.are_dets || !text.contains('\t'));
        if std::mem::replace(&mut self.are_dets, is_dets) != is_dets && self.shots > 0 {
            fail!(Input, "some lines start with 'shot', as in the format dets, and others do not");
        }
        if self.has_empty_row {
            fail!(Input, "a row before this one has only empty cells, and a shot needs a 0 or 1 in each");
        }
        let first = syndromes.len();
        syndromes.resize(first + self.detectors.div_ceil(8), 0);
        let row = &mut syndromes[first..];
        if self.columns.is_none() && text.bytes().all(|byte| byte | 1 == b'1') {
            self.check_width(text.len())?;
            text.bytes().take(self.detectors).enumerate().for_each(|(bit, digit)| set(row, bit, digit == b'1'));
        } else if is_dets {
            self.parse_dets(text, row)?;
        } else if !self.parse_cells(line, row)? {
            syndromes.truncate(first);
            return Ok(());
        }
        self.shots += 1;
        Ok(())
    }

    fn check_width(&mut self, found: usize) -> Result<()> {
        if found != self.detectors && found != self.detectors + self.observables {
            fail!(Input, "the model has {} detectors, and this shot has {found} bits", self.detectors);
        }
        self.has_seen_observables |= found > self.detectors;
        Ok(())
    }

    /// The detector that a word such as `D3` names, or `None` if it names an observable.
    fn detector_named(&mut self, word: &str) -> Result<Option<usize>> {
        let digits = word.trim_start_matches(['D', 'd', 'L', 'l']);
        let is_observable = word.starts_with(['L', 'l']);
        match digits.parse::<usize>() {
            Ok(number) if is_observable && number < self.observables => {
                self.has_seen_observables = true;
                Ok(None)
            }
            Ok(_) if is_observable => fail!(Input, "the model has {} observables, and so no {word}", self.observables),
            Ok(number) if number < self.detectors => Ok(Some(number)),
            Ok(number) => {
                fail!(Input, "the model has {} detectors, and {word} needs {}", self.detectors, number as u128 + 1)
            }
            Err(_) => fail!(
                Input,
                "expected 0, 1 or a name such as D0, and found {}; shots are in the format 01, dets or csv, or in a .b8 file",
                described(word)
            ),
        }
    }

    fn parse_dets(&mut self, text: &str, row: &mut [u8]) -> Result<()> {
        for word in text.split_whitespace().skip(1) {
            self.detector_named(word)?.into_iter().for_each(|detector| set(row, detector, true));
        }
        Ok(())
    }

    /// Returns false if the line is a table's header.
    fn parse_cells(&mut self, line: &str, row: &mut [u8]) -> Result<bool> {
        let mut cells = cells(line);
        let expected = self.columns.as_ref().map_or(0, Vec::len);
        while cells.len() > expected && cells.pop_if(|cell| cell.is_empty()).is_some() {}
        if self.shots == 0 && self.columns.is_none() && cells.iter().any(|cell| bit_in(cell).is_none()) {
            self.columns = Some(self.parse_header(&cells)?);
            return Ok(false);
        }
        match &self.columns {
            None => self.check_width(cells.len())?,
            Some(columns) if columns.len() == cells.len() => {}
            Some(columns) => fail!(Input, "the header has {} columns, and this row {}", columns.len(), cells.len()),
        }
        for (column, cell) in cells.into_iter().enumerate() {
            let detector = self.columns.as_ref().map_or((column < self.detectors).then_some(column), |own| own[column]);
            match (detector, bit_in(cell)) {
                (Some(detector), Some(is_set)) => set(row, detector, is_set),
                (Some(_), None) => {
                    fail!(Input, "expected 0 or 1 in column {}, and found {}", column + 1, described(cell))
                }
                (None, _) => {}
            }
        }
        Ok(true)
    }

    fn parse_header(&mut self, headings: &[&str]) -> Result<Vec<Option<usize>>> {
        let numbers_the_shots = |heading: &str| heading == "shot" || CASE_HEADINGS.contains(&heading);
        let column = |heading: &&str| {
            if numbers_the_shots(&heading.to_lowercase()) { Ok(None) } else { self.detector_named(heading) }
        };
        let columns: Vec<Option<usize>> = headings.iter().map(column).collect::<Result<_>>()?;
        let mut named: Vec<usize> = columns.iter().flatten().copied().collect();
        named.sort_unstable();
        if !named.iter().copied().eq(0..self.detectors) {
            named.dedup();
            fail!(
                Input,
                "a header names each of the model's {} detectors once, and this one has {} different ones",
                self.detectors,
                named.len()
            );
        }
        Ok(columns)
    }
}
