//! Formulas in DIMACS form: `.cnf`, and `.wcnf` with a header or without. State 1 is true, and variables keep their numbers.

use super::tokens::Tokens;
use crate::error::{Result, fail, quoted};
use crate::memory;
use crate::model::{Model, ModelBuilder, validate};
use crate::note::Note;

const BYTES_PER_VARIABLE: f64 = 48.0;
const ROOM_PER_BYTE: f64 = 64.0;

struct Header {
    is_weighted: bool,
    variables: usize,
    clauses: usize,
    /// A clause that weighs this much is hard.
    top: Option<Weight>,
}

/// Whole weights are compared as they are, since they may be too large for f64 to tell apart.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
struct Weight(f64, Option<u128>);

impl Weight {
    fn read(tokens: &mut Tokens) -> Result<Self> {
        let whole = tokens.peek().and_then(|token| token.parse().ok());
        match tokens.real("a clause's weight")? {
            weight if weight < 0.0 => fail!(Input, "a clause cannot weigh {weight}"),
            weight => Ok(Self(weight, whole.or(Some(weight as u128)))),
        }
    }
}

/// Skips comments. Returns whether one gives a model counter weights or a projection.
fn skip_comments(tokens: &mut Tokens) -> bool {
    let mut is_for_counters = false;
    while tokens.peek().is_some_and(|token| token.starts_with(['c', 'C'])) {
        tokens.next();
        let mut words = tokens.rest_of_the_line().split_whitespace();
        is_for_counters |=
            matches!((words.next(), words.next()), (Some("p"), Some("weight" | "show")) | (Some("ind"), _));
    }
    is_for_counters
}

/// Whether the file has a header, after any comments.
pub(super) fn has_header(mut tokens: Tokens) -> bool {
    skip_comments(&mut tokens);
    tokens.take_if("p") && (tokens.take_if("cnf") || tokens.take_if("wcnf"))
}

fn read_header(tokens: &mut Tokens) -> Result<Header> {
    tokens.expect("p").or_else(|error| fail!(Input, "{error}; a formula starts with a line such as 'p cnf 3 2'"))?;
    let is_weighted = tokens.take_if("wcnf");
    if !is_weighted {
        tokens.expect("cnf")?;
    }
    let variables = tokens.whole("the number of variables")?;
    let clauses = tokens.whole("the number of clauses")?;
    let top = (is_weighted && tokens.line_goes_on()).then(|| Weight::read(tokens)).transpose()?;
    Ok(Header { is_weighted, variables, clauses, top })
}

/// Adds variables until there are `count`.
fn grow(builder: &mut ModelBuilder, variables: &mut usize, count: usize) -> Result<()> {
    if count > *variables {
        validate::count(count, "variables")?;
        if count >= variables.next_power_of_two() {
            memory::require(2.0 * BYTES_PER_VARIABLE * count as f64, "the model")?;
        }
        (*variables..count).try_for_each(|_| builder.add_variable(2).map(drop))?;
        *variables = count;
    }
    Ok(())
}

/// Up to a 0, or to the file's end if that `may_end` it.
fn read_literals(tokens: &mut Tokens, may_end: bool) -> Result<Vec<(usize, bool)>> {
    let mut literals = Vec::new();
    loop {
        skip_comments(tokens);
        if may_end && tokens.peek().is_none() {
            return Ok(literals);
        }
        let token = tokens.word("the 0 that ends a clause")?;
        match token.parse::<i64>() {
            Ok(0) => return Ok(literals),
            Ok(literal) => literals.push((literal.unsigned_abs() as usize - 1, literal > 0)),
            Err(_) => {
                fail!(Input, "expected a variable's number, with or without a minus, and found {}", quoted(token))
            }
        }
    }
}

/// Only the newer form of `.wcnf` may lack a header.
pub(super) fn read(tokens: &mut Tokens, may_lack_a_header: bool) -> Result<Model> {
    memory::require(ROOM_PER_BYTE * tokens.rest().len() as f64, "the model")?;
    let mut is_for_counters = skip_comments(tokens);
    let is_headed = !may_lack_a_header || tokens.peek().is_none_or(|token| token.eq_ignore_ascii_case("p"));
    let header = is_headed.then(|| read_header(tokens)).transpose()?;
    let mut builder = ModelBuilder::new();
    let mut variables = 0;
    grow(&mut builder, &mut variables, header.as_ref().map_or(0, |header| header.variables))?;
    let mut clauses = 0;
    loop {
        is_for_counters |= skip_comments(tokens);
        // SATLIB's files end with a percent sign.
        if tokens.peek().is_none_or(|token| token == "%") {
            break;
        }
        clauses += 1;
        let is_hard = header.as_ref().is_some_and(|header| !header.is_weighted) || tokens.take_if("h");
        let weight = (!is_hard).then(|| Weight::read(tokens)).transpose()?;
        let top = header.as_ref().and_then(|header| header.top);
        let weight =
            weight.filter(|&weight| top.is_none_or(|top| weight < top)).map_or(f64::INFINITY, |weight| weight.0);
        let mut literals = read_literals(tokens, header.as_ref().is_some_and(|header| header.clauses == clauses))?;
        literals.sort_unstable();
        literals.dedup();
        let needed = literals.last().map_or(0, |literal| literal.0 + 1);
        if is_headed && needed > variables {
            fail!(Input, "variable {needed} is beyond the {variables} that the header gives");
        }
        grow(&mut builder, &mut variables, needed)?;
        // One with a variable and its negation always holds.
        if literals.windows(2).all(|pair| pair[0].0 != pair[1].0) {
            builder.add_clause(&literals, weight)?;
        }
    }
    let mut model = builder.build().labelled((1..=variables).collect());
    if let Some(header) = header.filter(|header| header.clauses != clauses) {
        model.notes.push(Note::ClauseCount { stated: header.clauses, found: clauses });
    }
    if is_for_counters {
        model.notes.push(Note::Projection);
    }
    Ok(model)
}
