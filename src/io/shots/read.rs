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
    /// The detector of each column, or `None` for one that is not read, if a table has a header.
    columns: Option<Vec<Option<usize>>>,
}

fn bit_in(cell: &str) -> Option<bool> {
    match cell.parse::<f64>() {
        Ok(number) => (number == 0.0 || number == 1.0).then_some(number == 1.0),
        Err(_) => cell.to_ascii_lowercase().parse().ok(),
    }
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
        let is_packed = format.or(extension.parse().ok()) == Some(ShotFormat::B8);
        let file = File::open(path).map_err(failed)?;
        let length = file.metadata().map_err(failed)?.len() as usize;
        watch.monitor.begin("decoding", length);
        let mut plain = BufReader::new(Counted(file, watch.monitor.clone()));
        // Packed shots may begin with any bytes.
        let is_zipped = plain.fill_buf().map_err(failed)?.starts_with(&[0x1f, 0x8b]) && (has_gz || !is_packed);
        let source: Box<dyn BufRead> = if is_zipped {
            Box::new(BufReader::new(flate2::bufread::MultiGzDecoder::new(plain)))
        } else {
            Box::new(plain)
        };
        let reader = Self {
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
            columns: None,
        };
        if is_packed && !is_zipped {
            reader.check_length(length).map_err(|error| error.at(path.display()))?;
        }
        Ok(reader)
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
        if text.trim_matches(DELIMITERS).is_empty() || text.starts_with('#') || text.starts_with("sep=") {
            return Ok(());
        }
        let first = syndromes.len();
        syndromes.resize(first + self.detectors.div_ceil(8), 0);
        let row = &mut syndromes[first..];
        if self.columns.is_none() && text.bytes().all(|byte| byte | 1 == b'1') {
            self.check_width(text.len())?;
            text.bytes().take(self.detectors).enumerate().for_each(|(bit, digit)| set(row, bit, digit == b'1'));
        } else if text == "shot" || text.starts_with("shot ") {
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
                "expected 0, 1 or a name such as D0, and found {}; packed shots need the extension .b8",
                quoted(word)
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
        while cells.pop_if(|cell| cell.is_empty()).is_some() {}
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
                (Some(_), None) => fail!(Input, "expected 0 or 1 in column {}, and found {}", column + 1, quoted(cell)),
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
