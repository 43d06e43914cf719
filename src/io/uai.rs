//! The `.uai` format of the UAI inference competitions.

use std::io::{self, Write};

use super::expansion;
use super::factor_list::FactorList;
use super::potential::{self, Potential};
use super::tokens::Tokens;
use crate::error::{Result, fail, quoted};
use crate::math;
use crate::model::{FactorGraph, Model, ModelBuilder, Offsets, TableGraph, validate};
use crate::note::Note;

/// What reading holds of each, in lists that grow by doubling.
const BYTES_PER_FACTOR: usize = 64;
const BYTES_PER_ENTRY: usize = 16;
/// pgmpy takes a row whose sum is this far from 1,
const ROUNDED_SUM: f64 = 0.011;
/// and its order is taken only if the usual one is this many times further off, and more than `EXACT_SUM`.
const CLEARLY_WORSE: f64 = 10.0;
const EXACT_SUM: f64 = 1e-6;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Dialect {
    Usual,
    /// Tables hold natural logarithms.
    Logarithms,
    /// The child runs fastest, and then the first parent.
    Pyagrum,
    /// The first variable runs fastest.
    Pgmpy,
}

/// All that comes before the tables.
struct Preamble {
    builder: ModelBuilder,
    is_bayesian: bool,
    scopes: Offsets,
    members: Vec<usize>,
    sizes: Vec<u64>,
    /// The comment after each scope, if the file is Bayesian and each has one.
    comments: Option<Vec<String>>,
}

pub(super) fn read(tokens: &mut Tokens, dialect: Dialect) -> Result<Model> {
    let preamble = Preamble::read(tokens)?;
    let at_the_tables = tokens.clone();
    let (mut model, [usual, pgmpy]) = preamble.read_tables(tokens, dialect)?;
    if dialect == Dialect::Pyagrum {
        model = preamble
            .names(model.variables())
            .and_then(|names| model.with_names(names, Vec::new()).ok())
            .unwrap_or(model);
    } else if dialect == Dialect::Usual && pgmpy < ROUNDED_SUM && usual > EXACT_SUM.max(CLEARLY_WORSE * pgmpy) {
        drop(model);
        model = preamble.read_tables(&mut at_the_tables.clone(), Dialect::Pgmpy)?.0;
        model.notes.push(Note::ReadAsPgmpy);
    } else if preamble.comments.is_some() && preamble.scopes.longest() > 2 {
        model.notes.push(Note::DoubtfulTableOrder);
    }
    if tokens.peek().is_some() && has_only_lists(tokens.clone()) {
        model.notes.push(Note::TrailingLists);
    } else {
        tokens.expect_end("the last table")?;
    }
    Ok(model)
}

/// Whether the rest is counts, each with that many whole numbers or pairs of them.
fn has_only_lists(tokens: Tokens) -> bool {
    [1, 2].into_iter().any(|width| {
        let mut tokens = tokens.clone();
        while tokens.peek().is_some() {
            let is_a_list =
                tokens.whole("").is_ok_and(|count| (0..count.saturating_mul(width)).all(|_| tokens.whole("").is_ok()));
            if !is_a_list {
                return false;
            }
        }
        true
    })
}

/// How far from 1 a row's sum can be if the child, with this many states, runs fastest; and if it runs slowest.
fn misfits(costs: &[f64], states: usize) -> [f64; 2] {
    let weights: Vec<f64> = costs.iter().map(|cost| (-cost).exp()).collect();
    let rows = weights.len() / states;
    let sums = |row: usize| -> [f64; 2] {
        [weights[row * states..][..states].iter().sum(), weights[row..].iter().step_by(rows).sum()]
    };
    (0..rows).map(sums).fold([0.0; 2], |worst, sums| [0, 1].map(|at| math::worst(worst[at], (sums[at] - 1.0).abs())))
}

impl Preamble {
    fn read(tokens: &mut Tokens) -> Result<Self> {
        let header = tokens.word("the header MARKOV or BAYES")?;
        let is_bayesian = header.eq_ignore_ascii_case("BAYES");
        if !is_bayesian && !header.eq_ignore_ascii_case("MARKOV") {
            fail!(Input, "expected the header MARKOV or BAYES, and found {}", quoted(header));
        }
        let mut builder = ModelBuilder::new();
        let variables = tokens.whole("the variable count")?;
        validate::count(variables, "variables")?;
        for variable in 0..variables {
            builder.add_variable(tokens.whole(format_args!("the state count of variable {variable}"))?)?;
        }
        let factors = tokens.whole("the factor count")?;
        validate::count(factors, "factors")?;
        tokens.require(&[(factors, BYTES_PER_FACTOR)])?;

        let mut scopes = Offsets::default();
        let mut members = Vec::new();
        let mut sizes = tokens.room_for(factors);
        let mut comments = is_bayesian.then(Vec::new);
        for factor in 0..factors {
            let arity = tokens.whole(format_args!("the scope size of factor {factor}"))?;
            validate::scope_size(arity)?;
            for _ in 0..arity {
                members.push(tokens.whole(format_args!("a variable of factor {factor}"))?);
            }
            scopes.push(arity);
            let size = builder
                .checked_scope(&members[scopes.range(factor)])
                .and_then(|(_, shape)| validate::table_size(&shape));
            sizes.push(size.map_err(|error| error.at(format!("factor {factor}")))?);
            comments = comments.filter(|_| tokens.rest().trim_start_matches([' ', '\t']).starts_with('#'));
            if let Some(comments) = &mut comments {
                comments.push(tokens.rest_of_the_line().trim()[1..].trim().to_owned());
            }
        }
        let entries = sizes.iter().fold(0, |entries: usize, &size| entries.saturating_add(size as usize));
        tokens.require(&[(factors, BYTES_PER_FACTOR), (entries, BYTES_PER_ENTRY)])?;
        Ok(Self { builder, is_bayesian, scopes, members, sizes, comments })
    }

    /// Reads the model, and gives the worst `misfits` too, which are infinite unless the file is Bayesian.
    fn read_tables(&self, tokens: &mut Tokens, dialect: Dialect) -> Result<(Model, [f64; 2])> {
        let parse = if dialect == Dialect::Logarithms { potential::parse_log } else { potential::parse };
        let mut builder = self.builder.clone();
        let mut worst = [if self.is_bayesian { 0.0 } else { f64::INFINITY }; 2];
        for (factor, &size) in self.sizes.iter().enumerate() {
            let hint = if factor > 0 { "; is the table before it too short or too long?" } else { "" };
            let stated = tokens
                .whole(format_args!("the table size of factor {factor}"))
                .or_else(|error| fail!(Input, "{error}{hint}"))?;
            if stated as u64 != size {
                fail!(Input, "factor {factor} has {size} joint states, but its table size is given as {stated}{hint}");
            }
            let mut costs = tokens.room_for(stated);
            for entry in 1..=stated {
                costs.push(parse(
                    tokens.word(format_args!("entry {entry} of {stated} in the table of factor {factor}"))?,
                )?);
            }
            let mut scope = self.members[self.scopes.range(factor)].to_vec();
            if let Some((&mut child, parents)) = scope.split_last_mut().filter(|_| self.is_bayesian) {
                let own = misfits(&costs, builder.checked_scope(&[child])?.1[0]);
                worst = [0, 1].map(|at| math::worst(worst[at], own[at]));
                match dialect {
                    Dialect::Usual | Dialect::Logarithms => {}
                    Dialect::Pyagrum => parents.reverse(),
                    Dialect::Pgmpy => scope.reverse(),
                }
            }
            builder.add_factor(&scope, &costs)?;
        }
        Ok((builder.build(), worst))
    }

    /// pyAgrum's comments name each table's child.
    fn names(&self, variables: usize) -> Option<Vec<String>> {
        let mut names = vec![None; variables];
        for (scope, comment) in self.scopes.ranges().zip(self.comments.as_ref()?) {
            names[*self.members[scope].last()?] = Some(comment.clone());
        }
        names.into_iter().collect()
    }
}

pub(super) fn check_fits(factor_graph: &FactorGraph) -> Result<()> {
    expansion::check(factor_graph.joint_states_of_factors().sum(), factor_graph.entries(), "the tables", ".fg")
}

pub(super) fn write(factor_graph: &TableGraph, out: &mut impl Write) -> io::Result<()> {
    let graph = &factor_graph.graph;
    let factors = FactorList::new(factor_graph);
    writeln!(out, "MARKOV\n{}", graph.variables())?;
    super::write_row(out, graph.values.ranges().map(|states| states.len()))?;
    writeln!(out, "{}", factors.len())?;
    factors.try_for_each(|scope, _| super::write_row(out, [scope.len() as u32].iter().chain(scope)))?;
    factors.try_for_each(|scope, table| {
        let size: usize = graph.shape(scope).iter().product();
        writeln!(out, "\n{size}")?;
        super::write_row(out, (0..size as u64).map(|position| Potential(table.cost_at(position))))
    })
}
