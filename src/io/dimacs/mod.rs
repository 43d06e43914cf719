//! Formulas in DIMACS form: `.cnf`, and `.wcnf` with a header or without. State 1 is true, and variables keep their
//! numbers.

mod counting;

use counting::Counting;

use super::potential;
use super::tokens::{LINE_ENDS, Tokens};
use crate::error::{Result, fail, quoted};
use crate::memory;
use crate::model::{Input, Logic, Model, ModelBuilder, OwnedGate, validate};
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
        let token = tokens.word("a clause's weight")?;
        let (numerator, denominator) = token.split_once('/').unwrap_or((token, "1"));
        match potential::number(numerator)? / potential::number(denominator)? {
            weight if weight.is_finite() => Ok(Self(weight, token.parse().ok().or(Some(weight as u128)))),
            _ => fail!(Input, "{} is not a finite number", quoted(token)),
        }
    }
}

/// Reads the lines that are no clauses: comments, the weights of literals, and projections.
fn read_other_lines(tokens: &mut Tokens, counting: &mut Counting) -> Result<()> {
    while let Some(token) = tokens.peek().filter(|&token| token.starts_with(['c', 'C']) || ["w", "vp"].contains(&token))
    {
        tokens.next();
        let line = tokens.rest_of_the_line();
        match token {
            "w" => counting.read_line(line)?,
            "vp" => counting.note_a_projection(),
            _ => counting.read_comment(line)?,
        }
    }
    Ok(())
}

/// Whether the file has a header, after any comments.
pub(super) fn has_header(mut tokens: Tokens) -> bool {
    while tokens.peek().is_some_and(|token| token.starts_with(['c', 'C'])) {
        tokens.next();
        tokens.rest_of_the_line();
    }
    tokens.take_if("p") && ["cnf", "wcnf", "pcnf"].iter().any(|kind| tokens.take_if(kind))
}

fn read_header(tokens: &mut Tokens) -> Result<Header> {
    tokens.expect("p").or_else(|error| fail!(Input, "{error}; a formula starts with a line such as 'p cnf 3 2'"))?;
    let has_weights = tokens.take_if("wcnf");
    let is_projected = !has_weights && tokens.take_if("pcnf");
    if !has_weights && !is_projected {
        tokens.expect("cnf")?;
    }
    let variables = tokens.whole("the number of variables")?;
    let clauses = tokens.whole("the number of clauses")?;
    let last = ((has_weights || is_projected) && tokens.line_goes_on()).then(|| Weight::read(tokens)).transpose()?;
    // With weights on its literals it is a counting problem, whose clauses are all hard.
    let weighs_literals = || tokens.rest().split(LINE_ENDS).any(|line| line.split_whitespace().next() == Some("w"));
    let is_weighted = has_weights && !weighs_literals();
    let top = last.filter(|_| is_weighted);
    Ok(Header { is_weighted, variables, clauses, top })
}

/// Adds variables until there are `count`. A header allows no more than `most`.
fn grow(builder: &mut ModelBuilder, variables: &mut usize, count: usize, most: Option<usize>) -> Result<()> {
    if let Some(most) = most.filter(|&most| count > most) {
        fail!(Input, "variable {count} is beyond the {most} that the header gives");
    }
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

/// The literals up to a 0, or to the file's end if that `may_end` them. `first` was joined to the `x` of an XOR line.
fn read_literals<'a>(
    tokens: &mut Tokens<'a>,
    mut first: Option<&'a str>,
    may_end: bool,
    counting: &mut Counting,
) -> Result<Vec<(usize, bool)>> {
    let mut literals = Vec::new();
    loop {
        read_other_lines(tokens, counting)?;
        if may_end && first.is_none() && tokens.peek().is_none() {
            return Ok(literals);
        }
        let token = first.take().map_or_else(|| tokens.word("the 0 that ends a clause"), Ok)?;
        match token.parse::<i64>() {
            Ok(0) => return Ok(literals),
            Ok(literal) => literals.push((literal.unsigned_abs() as usize - 1, literal > 0)),
            Err(_) => {
                fail!(Input, "expected a variable's number, with or without a minus, and found {}", quoted(token))
            }
        }
    }
}

/// Adds a factor that costs `weight` unless an odd number of these sorted literals hold.
fn add_xor(builder: &mut ModelBuilder, literals: &[(usize, bool)], weight: f64) -> Result<()> {
    // A variable that comes twice cancels.
    let repeats = literals.chunk_by(|a, b| a.0 == b.0);
    let scope: Vec<usize> = repeats.filter(|own| own.len() % 2 == 1).map(|own| own[0].0).collect();
    let negations = literals.iter().filter(|literal| !literal.1).count();
    let costs = if negations % 2 == 0 { [weight, 0.0] } else { [0.0, weight] };
    validate::costs(&costs)?;
    builder.add_gate(&scope, &OwnedGate::new(Logic::Parity, vec![Input::PLAIN; scope.len()], &costs))
}

/// Only the newer form of `.wcnf` may lack a header.
pub(super) fn read(tokens: &mut Tokens, may_lack_a_header: bool) -> Result<Model> {
    memory::require(ROOM_PER_BYTE * tokens.rest().len() as f64, "the model")?;
    let counting = &mut Counting::default();
    read_other_lines(tokens, counting)?;
    let is_headed = !may_lack_a_header || tokens.peek().is_none_or(|token| token.eq_ignore_ascii_case("p"));
    let header = is_headed.then(|| read_header(tokens)).transpose()?;
    let mut builder = ModelBuilder::new();
    let mut variables = 0;
    let most = header.as_ref().map(|header| header.variables);
    grow(&mut builder, &mut variables, most.unwrap_or(0), most)?;
    let mut clauses = 0;
    loop {
        read_other_lines(tokens, counting)?;
        // SATLIB's files end with a percent sign.
        if tokens.peek().is_none_or(|token| token == "%") {
            break;
        }
        clauses += 1;
        let starts_xor = |token: &&str| token.starts_with(['x', 'X']);
        let is_hard = tokens.peek().filter(starts_xor).is_some()
            || header.as_ref().is_some_and(|header| !header.is_weighted)
            || tokens.take_if("h");
        let weight = (!is_hard).then(|| Weight::read(tokens)).transpose()?;
        let top = header.as_ref().and_then(|header| header.top);
        let weight =
            weight.filter(|&weight| top.is_none_or(|top| weight < top)).map_or(f64::INFINITY, |weight| weight.0);
        let after_x = tokens.peek().filter(starts_xor).and_then(|_| tokens.next()).map(|token| &token[1..]);
        let may_end = header.as_ref().is_some_and(|header| header.clauses == clauses);
        let mut literals = read_literals(tokens, after_x.filter(|rest| !rest.is_empty()), may_end, counting)?;
        literals.sort_unstable();
        grow(&mut builder, &mut variables, literals.last().map_or(0, |literal| literal.0 + 1), most)?;
        if after_x.is_some() {
            add_xor(&mut builder, &literals, weight)?;
            continue;
        }
        literals.dedup();
        // A clause with a variable and its negation always holds.
        if literals.windows(2).all(|pair| pair[0].0 != pair[1].0) {
            builder.add_clause(&literals, weight)?;
        }
    }
    grow(&mut builder, &mut variables, counting.last_label(), most)?;
    let notes = counting.add_to(&mut builder, variables)?;
    let mut model = builder.build().labelled((1..=variables).collect());
    if let Some(header) = header.filter(|header| header.clauses != clauses) {
        model.notes.push(Note::ClauseCount { stated: header.clauses, found: clauses });
    }
    notes.into_iter().for_each(|note| model.notes.push(note));
    Ok(model)
}
