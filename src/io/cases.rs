//! Tables of cases: CSV files as spreadsheets save them, and lines of 0 and 1 as Stim samples them.

use std::collections::HashSet;
use std::path::Path;

use super::text::is_blank;
use super::tokens::{LINE_ENDS, Tokens};
use super::{Text, inner_extension};
use crate::error::{Result, fail, quoted};
use crate::memory;
use crate::model::{Cases, Evidence, Label, Model};
use crate::monitor::Monitor;
use crate::note::Note;
use crate::watch::Watch;

/// What stands for "not observed", in any case, unless a state is called so.
const MISSING: [&str; 9] = ["", "na", "n/a", "#n/a", "<na>", "nan", "null", "?", "*"];
/// Headings of a column that names the cases.
pub(super) const CASE_HEADINGS: [&str; 5] = ["", "case", "id", "index", "unnamed: 0"];
/// The header is among this many first rows.
const HEADER_ROWS: usize = 12;
const BYTES_PER_CASE: f64 = 128.0;

struct Row {
    offset: usize,
    cells: Vec<String>,
}

fn rows(text: &str, delimiter: u8) -> impl Iterator<Item = Row> {
    let reader =
        csv::ReaderBuilder::new().delimiter(delimiter).has_headers(false).flexible(true).from_reader(text.as_bytes());
    // Text in memory, with rows of any length, gives no errors.
    reader.into_records().flatten().map(|record| {
        let start = record.position().map_or(0, |position| position.byte() as usize);
        let cell = |cell: &str| {
            let cell = cell.trim_matches(is_blank);
            // A blank before a quotation mark hides it from the parser.
            cell.strip_prefix('"').and_then(|cell| cell.strip_suffix('"')).unwrap_or(cell).to_owned()
        };
        let blanks = text.as_bytes()[start..].iter().take_while(|byte| b"\r\n".contains(byte)).count();
        Row { offset: start + blanks, cells: record.iter().map(cell).collect() }
    })
}

/// Fails if a cell of this row runs over several lines because its quotation mark is not closed where a cell ends.
fn check_quotes(row: &Row, text: &str, delimiter: u8) -> Result<()> {
    if !row.cells.iter().any(|cell| cell.contains(LINE_ENDS)) {
        return Ok(());
    }
    let mut is_open = false;
    let mut bytes = text.as_bytes()[row.offset..].iter().peekable();
    while let Some(byte) = bytes.next().filter(|byte| is_open || !b"\r\n".contains(byte)) {
        let ends_a_cell = bytes.peek().is_none_or(|next| **next == delimiter || b"\" \r\n".contains(next));
        if *byte == b'"' && is_open && !ends_a_cell {
            break;
        }
        is_open ^= *byte == b'"';
    }
    if is_open { fail!(Input, "a quotation mark is never closed") } else { Ok(()) }
}

/// The number of empty lines just before `offset`.
fn blank_lines_before(text: &str, offset: usize) -> usize {
    let gap = &text[text[..offset].trim_end_matches(LINE_ENDS).len()..offset];
    gap.matches(if gap.contains('\n') { '\n' } else { '\r' }).count().saturating_sub(1)
}

/// The delimiter and the row that give the most variables.
fn find_header(text: &str, model: &Model) -> (u8, usize) {
    let known = |row: &Row| row.cells.iter().filter(|cell| model.knows(cell)).count();
    let of_delimiter = |delimiter: u8| {
        let first: Vec<Row> = rows(text, delimiter).take(HEADER_ROWS).collect();
        let filled = |row: &Row| row.cells.iter().filter(|cell| !cell.is_empty()).count();
        let widest = first.iter().map(filled).max().unwrap_or(0);
        // A title fills one cell, and names no variable. A lone number below the first row is a state, and no heading.
        let is_lone_number = |row: &Row| filled(row) == 1 && row.cells.iter().any(|cell| cell.parse::<f64>().is_ok());
        let is_header = |row: &Row| {
            (known(row) > 0 && !(is_lone_number(row) && row.offset > first[0].offset))
                || (filled(row) > 1 && filled(row) == widest)
        };
        let at = first.iter().position(is_header).unwrap_or(0);
        (first.get(at).map_or((0, 0), |row| (known(row), filled(row))), delimiter, at)
    };
    let best = [b'\t', b';', b','].map(of_delimiter).into_iter().max_by_key(|found| found.0);
    best.map_or((b',', 0), |(_, delimiter, at)| (delimiter, at))
}

fn state_in(cell: &str, variable: usize, model: &Model) -> Result<u32> {
    let is_missing = MISSING.iter().any(|word| word.eq_ignore_ascii_case(cell));
    match model.state_of(variable, cell) {
        Err(_) if is_missing => Ok(Cases::UNOBSERVED),
        state => state.map(|state| state as u32),
    }
}

fn read_table(tokens: &mut Tokens, model: &Model) -> Result<Cases> {
    let text = tokens.rest();
    let (delimiter, skipped) = find_header(text, model);
    let mut rows = rows(text, delimiter).skip(skipped);
    let mut cases = Cases::default();
    let Some(mut header) = rows.next() else { return Ok(cases) };
    tokens.last = header.offset;
    check_quotes(&header, text, delimiter)?;
    while header.cells.pop_if(|cell| cell.is_empty()).is_some() {}
    let names_cases = |cell: &String| CASE_HEADINGS.contains(&cell.to_lowercase().as_str()) && !model.knows(cell);
    let of_names = header.cells.iter().position(names_cases);
    let width = header.cells.len();
    if let Some(column) = of_names {
        header.cells.remove(column);
    }
    let variables: Vec<usize> = header.cells.iter().map(|cell| model.place_of(cell)).collect::<Result<_>>()?;
    let mut seen = HashSet::new();
    if let Some(&twice) = variables.iter().find(|&variable| !seen.insert(variable)) {
        fail!(Input, "variable {} has two columns", model.mention(twice));
    }
    let lines = text.matches(LINE_ENDS).count() as f64 + 1.0;
    memory::require(lines * (BYTES_PER_CASE + 8.0 * variables.len() as f64), "the cases")?;
    cases.columns = variables.iter().map(|&variable| model.label_of(variable)).collect();
    for row in rows {
        tokens.last = row.offset;
        tokens.keep_watch()?;
        check_quotes(&row, text, delimiter)?;
        // With one column, a spreadsheet writes a case that has no evidence as an empty line.
        for _ in 0..if width == 1 && of_names.is_none() { blank_lines_before(text, row.offset) } else { 0 } {
            cases.names.push((cases.count() + 1).to_string());
            cases.cells.push(Cases::UNOBSERVED);
            cases.notes.push(Note::BlankCases);
        }
        let mut cells = row.cells;
        // A row of empty cells is a case with no evidence, unless it lacks its delimiters or its name.
        let is_empty = cells.iter().all(|cell| cell.is_empty() || cell == "```");
        if is_empty && (cells.len() < width || of_names.is_some()) {
            continue;
        }
        if let Some(extra) = cells.iter().skip(width).find(|cell| !cell.is_empty()) {
            fail!(Input, "{} is in a column with no heading", quoted(extra));
        }
        cells.resize(width, String::new());
        cases.names.push(of_names.map_or_else(|| (cases.count() + 1).to_string(), |column| cells.remove(column)));
        for (cell, &variable) in cells.iter().zip(&variables) {
            cases.cells.push(state_in(cell, variable, model)?);
        }
    }
    Ok(cases)
}

/// A table with a row for each variable: its name, and its state. Also returns whether the file is plainly such a
/// table, since its headings say so or its first row cannot be a header.
fn read_pairs(tokens: &mut Tokens, model: &Model) -> (Result<Evidence>, bool) {
    let text = tokens.rest();
    let (delimiter, skipped) = find_header(text, model);
    let mut rows =
        rows(text, delimiter).skip(skipped).filter(|row| row.cells.iter().any(|cell| !cell.is_empty())).peekable();
    let is_heading = |cell: &String| ["state", "value"].contains(&cell.to_lowercase().as_str()) && !model.knows(cell);
    let has_headings = rows.next_if(|row| row.cells.get(1).is_some_and(is_heading)).is_some();
    let is_a_pair = |row: &Row| match &row.cells[..] {
        [name, state] => {
            !model.knows(state) && model.place_of(name).is_ok_and(|variable| model.state_of(variable, state).is_ok())
        }
        _ => false,
    };
    let is_plain = has_headings || rows.peek().is_some_and(is_a_pair);
    let mut seen = HashSet::new();
    let add = |evidence: Evidence, mut row: Row| {
        tokens.last = row.offset;
        check_quotes(&row, text, delimiter)?;
        if let Some(extra) = row.cells.iter().skip(2).find(|cell| !cell.is_empty()) {
            fail!(Input, "{} comes after a variable and its state", quoted(extra));
        }
        row.cells.resize(2, String::new());
        let variable = model.place_of(&row.cells[0])?;
        Ok(match state_in(&row.cells[1], variable, model)? {
            state if !is_plain && (state == Cases::UNOBSERVED || !seen.insert(variable)) => {
                fail!(Input, "this is no list of pairs")
            }
            Cases::UNOBSERVED => evidence,
            state => evidence.observe(model.label_of(variable).0, state as usize),
        })
    };
    (rows.try_fold(Evidence::new(), add), is_plain)
}

/// A CSV file with one case: a row for each variable, or a column for each.
pub(super) fn read_one(tokens: &mut Tokens, model: &Model) -> Result<Evidence> {
    let (pairs, is_plain) = read_pairs(tokens, model);
    if is_plain {
        return pairs;
    }
    let cases = match (read_table(tokens, model), &pairs) {
        (Err(_), Ok(_)) => return pairs,
        (cases, _) => cases?,
    };
    let filled: Vec<usize> = (0..cases.count()).filter(|&case| cases.observed(case).next().is_some()).collect();
    match (&filled[..], pairs) {
        ([], pairs) => Ok(pairs.ok().filter(|_| cases.count() == 0).unwrap_or_default()),
        (&[only], Ok(pairs)) if pairs.observes_just(cases.observed(only)) => Ok(pairs),
        (_, Ok(_)) => {
            tokens.last = 0;
            fail!(
                Input,
                "the file is ambiguous: its first row could be a variable and its state, or two headings. \
                          Begin it with the row 'variable,state', or write lines of NAME=STATE"
            )
        }
        (&[only], Err(_)) => Ok(cases.evidence(only)),
        (_, Err(_)) => fail!(Input, "the file holds {} cases, and one run takes one; use --cases", filled.len()),
    }
}

/// A line has a bit for each detector, and may then have the observables.
fn read_bits(tokens: &mut Tokens, model: &Model) -> Result<Cases> {
    let numbered =
        |letter: char| (0..).map(move |index| format!("{letter}{index}")).take_while(|name| model.knows(name));
    let columns = numbered('D').map(|name| model.find(&name).map(Label)).collect::<Result<_>>()?;
    let mut cases = Cases { columns, ..Cases::default() };
    let detectors = cases.columns.len();
    let with_observables = detectors + numbered('L').count();
    if detectors == 0 {
        fail!(Input, "lines of 0 and 1 are samples of detectors, and the model has no variable D0");
    }
    memory::require((8.0 + BYTES_PER_CASE / detectors as f64) * tokens.rest().len() as f64, "the cases")?;
    while tokens.peek().is_some() {
        let line = tokens.word("a sample")?;
        if !line.bytes().all(|byte| b"01".contains(&byte)) || ![detectors, with_observables].contains(&line.len()) {
            fail!(
                Input,
                "expected a 0 or 1 for each of {detectors} detectors, and found {} characters: {}",
                line.chars().count(),
                quoted(line)
            );
        }
        if line.len() > detectors {
            cases.notes.push(Note::ObservablesIgnored);
        }
        cases.cells.extend(line.bytes().take(detectors).map(|byte| u32::from(byte - b'0')));
        cases.names.push((cases.count() + 1).to_string());
    }
    Ok(cases)
}

impl Cases {
    /// Reads a CSV file with a column for each of some variables, in which an empty cell is not observed; or samples
    /// of a `.dem` model's detectors in Stim's format `01`.
    ///
    /// # Errors
    /// If the file cannot be read, is malformed or ambiguous, or names what the model lacks. The message gives the
    /// place.
    pub fn load(path: impl AsRef<Path>, model: &Model, monitor: &Monitor) -> Result<Self> {
        let path = path.as_ref();
        let watch = Watch::new(monitor, None);
        let text = Text::read(path, &watch)?;
        let mut tokens = Tokens::new(&text, &watch);
        let is_a_sample = |line: &str| model.knows("D0") && line.bytes().all(|byte| b"01".contains(&byte));
        let are_bits = inner_extension(path).0 == "01" || tokens.peek().is_some_and(is_a_sample);
        let cases = if are_bits { read_bits(&mut tokens, model) } else { read_table(&mut tokens, model) };
        let cases = cases.map_err(|error| tokens.locate(error))?;
        if cases.count() == 0 {
            fail!(Input, "{}: the file holds no cases", path.display());
        }
        Ok(cases)
    }
}
