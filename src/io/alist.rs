//! MacKay's `.alist` format for the parity checks of a code: the checks of each bit, and then the bits of each check.
//! The `ldpc` package writes the two the other way round.

use super::tokens::Tokens;
use crate::error::{Result, fail};
use crate::model::{Model, ModelBuilder, validate};
use crate::note::Note;

const BYTES_PER_LIST: usize = 256;

/// Which of the two kinds of list a file has first.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum First {
    Bits,
    Checks,
}

/// The bits of each check, and the checks of each bit.
pub(super) struct Matrix {
    pub rows: Vec<Vec<usize>>,
    pub columns: Vec<Vec<usize>>,
    pub note: Option<Note>,
}

pub(super) fn read_matrix(tokens: &mut Tokens, first: First) -> Result<Matrix> {
    let [early, late] = if first == First::Bits { ["bit", "check"] } else { ["check", "bit"] };
    let early_count = tokens.whole(format_args!("the number of {early}s"))?;
    let late_count = tokens.whole(format_args!("the number of {late}s"))?;
    validate::count(early_count, &format!("{early}s"))?;
    validate::count(late_count, &format!("{late}s"))?;
    tokens.require(&[(early_count, BYTES_PER_LIST), (late_count, BYTES_PER_LIST)])?;
    tokens.whole(format_args!("the largest weight of a {early}"))?;
    tokens.whole(format_args!("the largest weight of a {late}"))?;
    let mut weights = |count: usize, item: &str| -> Result<Vec<usize>> {
        (1..=count).map(|number| tokens.whole(format_args!("the weight of {item} {number}"))).collect()
    };
    let early_weights = weights(early_count, early)?;
    let late_weights = weights(late_count, late)?;

    let mut early_lists = Vec::new();
    let mut late_lists = vec![Vec::new(); late_count];
    for (item, weight) in early_weights.into_iter().enumerate() {
        early_lists.push(list(tokens, weight, late_count, &format!("a {late} of {early} {}", item + 1))?);
        early_lists[item].iter().for_each(|&other| late_lists[other].push(item));
    }
    for (item, weight) in late_weights.into_iter().enumerate() {
        let mut own = list(tokens, weight, early_count, &format!("a {early} of {late} {}", item + 1))?;
        own.sort_unstable();
        if own != late_lists[item] {
            fail!(Input, "the {early}s of {late} {} are not those whose own lists name it", item + 1);
        }
    }
    while tokens.take_if("0") {}
    tokens.expect_end(&format!("the last {late}"))?;

    let (columns, rows) = if first == First::Bits { (early_lists, late_lists) } else { (late_lists, early_lists) };
    let is_doubtful = first == First::Bits && rows.len() > columns.len();
    let note = is_doubtful.then_some(Note::MoreChecksThanBits { checks: rows.len(), bits: columns.len() });
    Ok(Matrix { rows, columns, note })
}

pub(super) fn read(tokens: &mut Tokens, first: First) -> Result<Model> {
    let Matrix { rows, columns, note } = read_matrix(tokens, first)?;
    let mut builder = ModelBuilder::new();
    columns.iter().try_for_each(|_| builder.add_variable(2).map(drop))?;
    for (check, scope) in rows.iter().enumerate() {
        builder.add_parity(scope, false).map_err(|error| error.at(format!("check {}", check + 1)))?;
    }
    Ok(Model { notes: note.into_iter().collect(), ..builder.build() })
}

/// `count` numbers from 1 to `most`, less one each. Zeros, with which some files pad their lists, are skipped.
fn list(tokens: &mut Tokens, count: usize, most: usize, what: &str) -> Result<Vec<usize>> {
    let mut numbers = tokens.room_for(count);
    while numbers.len() < count {
        match tokens.whole(what)? {
            0 => {}
            number if number <= most => numbers.push(number - 1),
            number => fail!(Input, "expected {what}, from 1 to {most}, and found {number}"),
        }
    }
    Ok(numbers)
}
