//! Evidence files, hard and soft.

use std::path::Path;

use super::tokens::{LINE_ENDS, Tokens};
use super::{Text, cases, potential};
use crate::error::{Result, fail};
use crate::model::{Evidence, Model};
use crate::note::Note;
use crate::watch::Watch;

impl Evidence {
    /// Reads lines of `NAME=STATE`, or a CSV file with one case, or `count variable state ...`, or the older form of
    /// that, which starts with a number of cases, 1.
    ///
    /// # Errors
    /// If the file cannot be read, is malformed or ambiguous, or names what the model lacks. The message gives the
    /// place.
    pub fn load(path: impl AsRef<Path>, model: &Model) -> Result<Self> {
        parse(path.as_ref(), model, read_any)
    }

    /// Reads a count, and then `variable states likelihood...` for each.
    ///
    /// # Errors
    /// If the file cannot be read, is malformed or ambiguous, or names what the model lacks. The message gives the
    /// place.
    pub fn load_soft(path: impl AsRef<Path>, model: &Model) -> Result<Self> {
        parse(path.as_ref(), model, read_soft)
    }
}

fn parse(path: &Path, model: &Model, read: fn(&mut Tokens, &Model) -> Result<Evidence>) -> Result<Evidence> {
    let watch = Watch::default();
    let text = Text::read(path, &watch)?;
    let mut tokens = Tokens::new(&text, &watch);
    let outcome = if tokens.peek().is_some() { read(&mut tokens, model) } else { Ok(Evidence::new()) };
    let mut evidence = outcome.map_err(|error| tokens.locate(error))?;
    if evidence.is_empty() && evidence.notes.is_empty() {
        evidence.notes.push(Note::NoEvidence);
    }
    evidence.notes.iter_mut().for_each(|note| *note = Note::InFile(path.display().to_string(), note.clone().into()));
    Ok(evidence)
}

fn read_any(tokens: &mut Tokens, model: &Model) -> Result<Evidence> {
    let mut first = tokens.clone();
    let starts_with_a_number = first.whole("").is_ok();
    let line = tokens.rest()[first.last..].split(LINE_ENDS).next().unwrap_or_default();
    let line = line.split_once(" #").map_or(line, |(line, _)| line);
    if starts_with_a_number && !tokens.clone().any(|token| token.contains(['=', ',', ';'])) {
        read_numbers(tokens, model)
    } else if Evidence::parse(line, model).is_ok()
        || (line.contains('=') && !line.contains([',', ';', '\t']) && !line.starts_with("sep="))
    {
        read_lines(tokens, model)
    } else {
        cases::read_one(tokens, model)
    }
}

fn read_lines(tokens: &mut Tokens, model: &Model) -> Result<Evidence> {
    let text = tokens.rest();
    let mut evidence = Evidence::new();
    while tokens.next().is_some() {
        tokens.rest_of_the_line();
        let line = &text[tokens.last..text.len() - tokens.rest().len()];
        // A name may have a number sign in it, so a comment is cut off only if it has to be.
        let without_a_comment = |_| Evidence::parse(line.split('#').next().unwrap_or(line), model);
        evidence = evidence.and(Evidence::parse(line, model).or_else(without_a_comment)?);
    }
    Ok(evidence)
}

fn read_numbers(tokens: &mut Tokens, model: &Model) -> Result<Evidence> {
    let mut count = tokens.whole("the number of observed variables")?;
    let rest = tokens.clone().count();
    if count == 1 && rest % 2 == 1 {
        count = tokens.whole("the number of observed variables")?;
    } else if count > 1 && Some(rest) != count.checked_mul(2) && holds_cases(tokens.clone(), count) {
        fail!(
            Input,
            "the file holds {count} cases of evidence, and one run takes one; split it, or give --cases a table"
        );
    }
    let mut evidence = Evidence::new();
    for entry in 1..=count {
        let variable = tokens.whole(format_args!("observed variable {entry} of {count}"))?;
        let one = Evidence::new().observe(variable, tokens.whole(format_args!("the state of variable {variable}"))?);
        one.check(model)?;
        evidence = evidence.and(one);
    }
    if count == 0 && tokens.next().is_some() {
        evidence.notes.push(Note::NumbersAfterZeroCount);
    } else {
        tokens.expect_end("the last observation")?;
    }
    Ok(evidence)
}

/// Whether the rest of the file is exactly this many lists of observations.
fn holds_cases(mut tokens: Tokens, cases: usize) -> bool {
    (0..cases).all(|_| tokens.whole("").is_ok_and(|count| (0..count).all(|_| tokens.nth(1).is_some())))
        && tokens.next().is_none()
}

fn read_soft(tokens: &mut Tokens, model: &Model) -> Result<Evidence> {
    let count = tokens.whole("the number of variables")?;
    let mut evidence = Evidence::new();
    for entry in 1..=count {
        let word = tokens.word(format_args!("variable {entry} of {count}"))?;
        let variable = word.parse().or_else(|_| model.find(word))?;
        let states = tokens.whole(format_args!("the state count of variable {variable}"))?;
        let costs =
            (0..states).map(|_| potential::parse(tokens.word(format_args!("a likelihood of variable {variable}"))?));
        let one = Evidence::new().with_costs(variable, costs.collect::<Result<_>>()?);
        one.check(model)?;
        evidence = evidence.and(one);
    }
    tokens.expect_end("the last likelihood")?;
    Ok(evidence)
}
