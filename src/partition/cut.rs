//! Cutting a model into parts that each fit the device's buffers.

use std::ops::Range;

use super::{Part, Shape, Subdomain};
use crate::error::{Result, fail};
use crate::memory::readable;
use crate::model::{CHUNK, Draft, FactorGraph, Lattice};
use crate::tasks;

/// The variables that a rank owns, in runs that no part may straddle. Its border is apart if that is a small fraction
/// of them, so that the border can travel while the rest is worked on.
fn stretches(subdomain: &Subdomain) -> Vec<Range<usize>> {
    const LEAST_FRACTION_INSIDE: f64 = 0.75;
    let owned = subdomain.owned.clone();
    let interior = &subdomain.interior;
    if (interior.len() as f64) < LEAST_FRACTION_INSIDE * owned.len() as f64 {
        return vec![owned];
    }
    let all = [owned.start..interior.start, interior.clone(), interior.end..owned.end];
    all.into_iter().filter(|stretch| !stretch.is_empty()).collect()
}

/// Slabs of nearly equal thickness with at most `most_sites` each, or `None` if one plane with its neighbours is more.
pub(crate) fn slabs(lattice: Lattice, subdomain: &Subdomain, most_sites: usize) -> Option<Vec<Part>> {
    let last = lattice.axes().checked_sub(1)?;
    let planes = lattice.sides[last];
    let plane = lattice.strides()[last];
    let thickest = if lattice.sites() <= most_sites {
        planes
    } else {
        (most_sites / plane).checked_sub(2).filter(|&thickness| thickness > 0)?
    };
    let cut = |sites: Range<usize>| {
        let count = (sites.len() / plane).div_ceil(thickest);
        let edge = move |number: usize| sites.start / plane + number * (sites.len() / plane) / count;
        (0..count).map(move |number| edge(number)..edge(number + 1))
    };
    let slab = |Range { start: bottom, end: top }: Range<usize>| {
        let copy = |exists: bool, z: usize| {
            (top - bottom < planes && (exists || lattice.periodic))
                .then_some(z % planes * plane..(z % planes + 1) * plane)
        };
        let below = copy(bottom > 0, bottom + planes - 1);
        let owned = bottom * plane..top * plane;
        let above = copy(top < planes, top);
        let first = below.as_ref().map_or(0, Range::len);
        Part {
            owned_locally: first..first + owned.len(),
            variables: [below, Some(owned.clone()), above].into_iter().flatten().collect(),
            owned,
            shape: Shape::Slab(lattice),
        }
    };
    Some(stretches(subdomain).into_iter().flat_map(cut).map(slab).collect())
}

/// What a model adds to any one buffer, at most.
pub(crate) struct Sizes<'a> {
    /// What a factor with its variables adds to the tables' buffer, which is second, and to any other.
    pub of_factor: &'a (dyn Fn(usize) -> [usize; 2] + Sync),
    /// Factors with the same key share a table.
    pub table_key: &'a dyn Fn(usize) -> (usize, u64),
    /// What a factor's table adds, if the part does not have it yet; and the size of all tables.
    pub of_table: &'a dyn Fn(usize) -> usize,
    pub of_all_tables: usize,
}

impl<'a> Sizes<'a> {
    pub fn without_tables(of_factor: &'a (dyn Fn(usize) -> [usize; 2] + Sync)) -> Self {
        Self { of_factor, table_key: &|_| (0, 0), of_table: &|_| 0, of_all_tables: 0 }
    }
}

fn add(first: [usize; 2], second: [usize; 2]) -> [usize; 2] {
    [first[0] + second[0], first[1] + second[1]]
}

/// Consecutive ranges of variables, each as long as fits in `limit` bytes a buffer.
pub(crate) fn listed(
    factor_graph: &FactorGraph,
    subdomain: &Subdomain,
    limit: usize,
    sizes: Sizes,
) -> Result<Vec<Part>> {
    let graph = &factor_graph.graph;
    let of_factor = sizes.of_factor;
    let pieces = tasks::in_pieces(graph.factors(), CHUNK, |factors| factors.map(of_factor).fold([0; 2], add));
    let whole = pieces.into_iter().fold([0, sizes.of_all_tables], add);
    // Only a quantum model has variables in no factor.
    let alone = |variable: usize| {
        if factor_graph.kind == crate::model::Kind::Quantum && graph.links(variable).is_empty() { 16 } else { 0 }
    };
    let all = 0..graph.variables();
    if subdomain.is_whole() && (whole[0] + all.clone().map(alone).sum::<usize>()).max(whole[1]) <= limit {
        return Ok(vec![Part {
            variables: vec![all.clone()],
            owned: all.clone(),
            owned_locally: all,
            shape: Shape::Listed { factor_graph: factor_graph.clone(), factors: None },
        }]);
    }
    // The first variable of the part that last took in each factor.
    let mut factor_marks = vec![usize::MAX; graph.factors()];
    let mut tables_taken = rustc_hash::FxHashSet::default();
    let mut parts = Vec::new();
    let ends: Vec<usize> = stretches(subdomain).iter().map(|stretch| stretch.end).collect();
    let mut start = subdomain.owned.start;
    let mut load = [0, 0];
    let mut variable = start;
    while variable < subdomain.owned.end {
        load[0] += alone(variable);
        for factor in graph
            .links(variable)
            .iter()
            .map(|link| link.factor())
            .filter(|&factor| std::mem::replace(&mut factor_marks[factor], start) != start)
        {
            load = add(load, of_factor(factor));
            if tables_taken.insert((sizes.table_key)(factor)) {
                load[1] += (sizes.of_table)(factor);
            }
        }
        if load[0].max(load[1]) <= limit && (variable == start || !ends.contains(&variable)) {
            variable += 1;
        } else if variable == start {
            fail!(
                Memory,
                "the factors of one variable need a GPU buffer of {}, and the limit is {}",
                readable(load[0].max(load[1]) as f64),
                readable(limit as f64)
            );
        } else {
            parts.push(extract(factor_graph, start..variable));
            start = variable;
            load = [0, 0];
            tables_taken.clear();
        }
    }
    parts.push(extract(factor_graph, start..variable));
    Ok(parts)
}

fn extract(factor_graph: &FactorGraph, owned: Range<usize>) -> Part {
    let graph = &factor_graph.graph;
    let factors = distinct(owned.clone().flat_map(|variable| graph.links(variable)).map(|link| link.factor() as u32));
    let copies = factors
        .iter()
        .flat_map(|&factor| graph.scope(factor as usize))
        .copied()
        .filter(|&variable| !owned.contains(&(variable as usize)));
    let variables = distinct(copies.chain(owned.start as u32..owned.end as u32));
    let first = variables.partition_point(|&variable| (variable as usize) < owned.start);
    let local = |variable: u32| match owned.contains(&(variable as usize)) {
        true => (first + variable as usize - owned.start) as u32,
        false => variables.partition_point(|&other| other < variable) as u32,
    };
    let draft = draft_of(factor_graph, &variables, &factors, local);
    Part {
        variables: variables
            .chunk_by(|a, b| a + 1 == *b)
            .map(|run| run[0] as usize..run[0] as usize + run.len())
            .collect(),
        owned_locally: first..first + owned.len(),
        owned,
        shape: Shape::Listed { factor_graph: draft.finish(factor_graph.kind), factors: Some(factors) },
    }
}

pub(super) fn distinct<T: Ord>(items: impl Iterator<Item = T>) -> Vec<T> {
    let mut items: Vec<T> = items.collect();
    items.sort_unstable();
    items.dedup();
    items
}

/// Some variables and factors as a model, in which `local` gives each variable's number.
pub(super) fn draft_of(
    factor_graph: &FactorGraph,
    variables: &[u32],
    factors: &[u32],
    local: impl Fn(u32) -> u32,
) -> Draft {
    let mut draft = Draft::default();
    for &variable in variables {
        draft.add_variable(factor_graph.unary_of(variable as usize).iter().copied());
    }
    for factor in factors.iter().map(|&factor| factor as usize) {
        let scope: Vec<u32> = factor_graph.graph.scope(factor).iter().map(|&variable| local(variable)).collect();
        draft.add_like(&scope, &factor_graph.tables, factor);
    }
    draft
}
