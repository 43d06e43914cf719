//! libDAI's `.fg` format: sparse tables in which the first variable runs fastest.

use std::collections::{BTreeMap, HashSet};
use std::io::{self, Write};

use super::factor_list::FactorList;
use super::potential::{self, Potential};
use super::tokens::Tokens;
use crate::error::{Result, fail};
use crate::model::{Model, ModelBuilder, TableGraph, position, validate};

/// What reading holds of each, in lists that grow by doubling.
const BYTES_PER_FACTOR: usize = 320;
const BYTES_PER_ENTRY: usize = 48;

const LINES_OF_A_HEADER: usize = 4;

struct Factor {
    labels: Vec<usize>,
    entries: Vec<(u64, f64)>,
}

pub(super) fn read(tokens: &mut Tokens) -> Result<Model> {
    let count = tokens.whole("the factor count")?;
    validate::count(count, "factors")?;
    let entries = tokens.lines_left().saturating_sub(count.saturating_mul(LINES_OF_A_HEADER));
    tokens.require(&[(count, BYTES_PER_FACTOR), (entries, BYTES_PER_ENTRY)])?;
    let mut states = BTreeMap::new();
    let factors =
        (0..count).map(|factor| read_factor(tokens, &mut states).map_err(|error| error.at(format!("factor {factor}"))));
    let factors: Vec<Factor> = factors.collect::<Result<_>>()?;
    tokens.expect_end("the last factor")?;

    let mut builder = ModelBuilder::new();
    states.values().try_for_each(|&count| builder.add_variable(count).map(drop))?;
    let labels: Vec<usize> = states.into_keys().collect();
    for factor in factors {
        tokens.watch.spend(1 + factor.entries.len())?;
        let scope: Vec<usize> =
            factor.labels.iter().map(|label| labels.partition_point(|other| other < label)).collect();
        builder.add_sparse_factor(&scope, &factor.entries)?;
    }
    Ok(builder.build().labelled(labels))
}

/// `states` holds the state count of every label so far.
fn read_factor(tokens: &mut Tokens, states: &mut BTreeMap<usize, usize>) -> Result<Factor> {
    let arity = tokens.whole("its number of variables")?;
    validate::scope_size(arity)?;
    let labels: Vec<usize> = (0..arity).map(|_| tokens.whole("a variable's label")).collect::<Result<_>>()?;
    validate::scope(&labels, usize::MAX)?;
    let mut shape = Vec::new();
    for &label in &labels {
        let count = tokens.whole(format_args!("the state count of variable {label}"))?;
        validate::states(count)?;
        let earlier = *states.entry(label).or_insert(count);
        if earlier != count {
            fail!(Input, "variable {label} has {count} states here, and {earlier} in an earlier factor");
        }
        shape.push(count);
    }
    let size = validate::table_size(&shape)?;
    let listed = tokens.whole("its number of entries")?;
    let mut entries = tokens.room_for(listed);
    let mut seen = HashSet::new();
    for entry in 1..=listed {
        let index = tokens.whole(format_args!("the index of entry {entry} of {listed}"))?;
        if index as u64 >= size {
            fail!(Input, "index {index} is outside a table of {size} entries");
        }
        if !seen.insert(index) {
            fail!(Input, "index {index} is listed twice; is the table too short?");
        }
        let mut rest = index;
        let states = shape.iter().map(|&count| {
            let state = rest % count;
            rest /= count;
            (state, count)
        });
        entries.push((
            position(states),
            potential::parse(tokens.word(format_args!("the value of entry {entry} of {listed}"))?)?,
        ));
    }
    Ok(Factor { labels, entries })
}

pub(super) fn write(model: &Model, tables: &TableGraph, out: &mut impl Write) -> io::Result<()> {
    let factors = FactorList::new(tables);
    writeln!(out, "{}", factors.len())?;
    factors.try_for_each(|scope, table| {
        let shape = model.factor_graph.graph.shape(scope);
        let mut entries = Vec::new();
        table.for_each_allowed(&shape, |_, states, cost| {
            entries.push((position(states.iter().copied().zip(shape.iter().copied()).rev()), cost))
        });
        entries.sort_by_key(|entry| entry.0);
        writeln!(out, "\n{}", scope.len())?;
        super::write_row(out, scope.iter().map(|&variable| model.label_of(variable as usize)))?;
        super::write_row(out, &shape)?;
        writeln!(out, "{}", entries.len())?;
        entries.into_iter().try_for_each(|(index, cost)| writeln!(out, "{index} {}", Potential(cost)))
    })
}
