//! The `.uai` format of the UAI inference competitions.

use std::io::{self, Write};

use super::expansion;
use super::factor_list::FactorList;
use super::potential::{self, Potential};
use super::text::{Tokens, quoted};
use crate::error::{Result, fail};
use crate::model::{FactorGraph, Model, ModelBuilder, Offsets, validate};

/// What reading holds of each, in lists that grow by doubling.
const BYTES_PER_FACTOR: usize = 64;
const BYTES_PER_ENTRY: usize = 16;

pub(super) fn read(tokens: &mut Tokens) -> Result<Model> {
    let header = tokens.word("the header MARKOV or BAYES")?;
    if !["MARKOV", "BAYES"].iter().any(|known| header.eq_ignore_ascii_case(known)) {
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
    for factor in 0..factors {
        let arity = tokens.whole(format_args!("the scope size of factor {factor}"))?;
        validate::scope_size(arity)?;
        for _ in 0..arity {
            members.push(tokens.whole(format_args!("a variable of factor {factor}"))?);
        }
        scopes.push(arity);
        let size =
            builder.checked_scope(&members[scopes.range(factor)]).and_then(|(_, shape)| validate::table_size(&shape));
        sizes.push(size.map_err(|error| error.at(format!("factor {factor}")))?);
    }
    let entries = sizes.iter().fold(0, |entries: usize, &size| entries.saturating_add(size as usize));
    tokens.require(&[(factors, BYTES_PER_FACTOR), (entries, BYTES_PER_ENTRY)])?;
    for (factor, size) in sizes.into_iter().enumerate() {
        let hint = if factor > 0 { "; is the table before it too short or too long?" } else { "" };
        let stated = tokens
            .whole(format_args!("the table size of factor {factor}"))
            .or_else(|error| fail!(Input, "{error}{hint}"))?;
        if stated as u64 != size {
            fail!(Input, "factor {factor} has {size} joint states, but its table size is given as {stated}{hint}");
        }
        let mut costs = tokens.room_for(stated);
        for entry in 1..=stated {
            costs.push(potential::parse(
                tokens.word(format_args!("entry {entry} of {stated} in the table of factor {factor}"))?,
            )?);
        }
        builder.add_factor(&members[scopes.range(factor)], &costs)?;
    }
    tokens.expect_end("the last table")?;
    Ok(builder.build())
}

pub(super) fn check_fits(network: &FactorGraph) -> Result<()> {
    expansion::check(network.joint_states_of_factors().sum(), network.entries(), "the tables", ".fg")
}

pub(super) fn write(network: &FactorGraph, out: &mut impl Write) -> io::Result<()> {
    let graph = &network.graph;
    let factors = FactorList::new(network);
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
