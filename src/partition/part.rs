//! Cutting a model into parts that each fit the device's buffers.
//!
//! A part owns a range of variables. It holds every factor that touches them, and copies of the
//! other variables in those. A factor on the cut is updated by both its parts, alike, so only
//! beliefs need to be exchanged.

use std::ops::Range;

use crate::engine::CHUNK;
use crate::error::{Result, fail};
use crate::memory::readable;
use crate::model::{Draft, FactorGraph, Lattice, chunks};

pub(crate) struct Part {
    /// Its variables in local order, as runs of the model's.
    pub variables: Vec<Range<usize>>,
    /// Those that it owns, in the model's numbers and in its own.
    pub owned: Range<usize>,
    pub owned_locally: Range<usize>,
    pub shape: Shape,
}

pub(crate) enum Shape {
    /// A network of its own, and the model's number for each of its factors, in rising order.
    Listed { network: FactorGraph, factors: Option<Vec<u32>> },
    /// Whole planes across a lattice's last axis.
    Slab(Lattice),
}

impl Part {
    pub fn variable_count(&self) -> usize {
        self.variables.iter().map(Range::len).sum()
    }

    pub fn model_variables(&self) -> impl Iterator<Item = usize> {
        self.variables.iter().cloned().flatten()
    }

    /// The places that it has for factors. A slab leaves some empty.
    pub fn places(&self) -> usize {
        match &self.shape {
            Shape::Listed { network, .. } => network.graph.factors(),
            Shape::Slab(lattice) => lattice.axes() * self.variable_count(),
        }
    }

    /// Visits its factors, as runs of the model's, each with its place here if it has one.
    pub fn for_each_factor_run(&self, mut visit: impl FnMut(Range<usize>, &[Option<usize>])) {
        let mut listed = |run: Range<usize>, first: usize| {
            visit(run.clone(), &(first..first + run.len()).map(Some).collect::<Vec<_>>())
        };
        let lattice = match &self.shape {
            Shape::Listed { factors: None, .. } => {
                return chunks(0..self.places(), CHUNK).for_each(|run| listed(run.clone(), run.start));
            }
            Shape::Listed { factors: Some(factors), .. } => {
                let mut first = 0;
                for run in factors.chunk_by(|a, b| a + 1 == *b).flat_map(|run| run.chunks(CHUNK)) {
                    listed(run[0] as usize..run[0] as usize + run.len(), first);
                    first += run.len();
                }
                return;
            }
            Shape::Slab(lattice) => lattice,
        };
        let sites = self.variable_count();
        let mut first = 0;
        let mut places = Vec::new();
        for run in &self.variables {
            // Of the copied planes, only the upper one has edges here: those that lead back into the slab.
            let is_owned = first == self.owned_locally.start;
            for edges in chunks(lattice.edges_before(run.start)..lattice.edges_before(run.end), CHUNK)
                .filter(|_| first >= self.owned_locally.start)
            {
                places.clear();
                places.resize(edges.len(), None);
                lattice.for_each_strand(edges.clone(), |strand| {
                    for (along, at) in strand.edges().enumerate() {
                        places[at] = (is_owned || strand.axis + 1 == lattice.axes())
                            .then_some(strand.axis * sites + first + strand.ends[1] + along - run.start);
                    }
                });
                visit(edges, &places);
            }
            first += run.len();
        }
    }
}

/// Slabs of nearly equal thickness with at most `most_sites` each, or `None` if one plane with its neighbours is more.
pub(crate) fn slabs(lattice: Lattice, most_sites: usize) -> Option<Vec<Part>> {
    let last = lattice.axes().checked_sub(1)?;
    let planes = lattice.sides[last];
    let plane = lattice.strides()[last];
    let count = if lattice.sites() <= most_sites {
        1
    } else {
        planes.div_ceil((most_sites / plane).checked_sub(2).filter(|&thickness| thickness > 0)?)
    };
    let slab = |number: usize| {
        let bottom = number * planes / count;
        let top = (number + 1) * planes / count;
        let copy = |exists: bool, z: usize| {
            (count > 1 && (exists || lattice.periodic)).then_some(z % planes * plane..(z % planes + 1) * plane)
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
    Some((0..count).map(slab).collect())
}

/// The most bytes that one factor, with its variables, adds to any one buffer: for itself, and for its table if that is new.
pub(crate) type Weigh<'a> = &'a dyn Fn(usize, &[u32], bool) -> [usize; 2];

/// Consecutive ranges of variables, each as long as fits in `limit` bytes a buffer.
pub(crate) fn listed(network: &FactorGraph, limit: usize, weigh: Weigh) -> Result<Vec<Part>> {
    let graph = &network.graph;
    let mut whole = [0, 0];
    let mut seen = vec![false; network.tables.count()];
    graph.for_each_scope(0..graph.factors(), |factor, scope| {
        let bytes = weigh(factor, scope, !std::mem::replace(&mut seen[network.tables.id_of(factor)], true));
        whole = [whole[0] + bytes[0], whole[1] + bytes[1]];
    });
    // Only a quantum model has variables in no factor.
    let alone = |variable: usize| {
        if network.kind == crate::model::Kind::Quantum && graph.links(variable).is_empty() { 16 } else { 0 }
    };
    let all = 0..graph.variables();
    if (whole[0] + all.clone().map(alone).sum::<usize>()).max(whole[1]) <= limit {
        return Ok(vec![Part {
            variables: vec![all.clone()],
            owned: all.clone(),
            owned_locally: all,
            shape: Shape::Listed { network: network.clone(), factors: None },
        }]);
    }
    // The first variable of the part that last took in each factor, and each table.
    let mut factor_marks = vec![usize::MAX; graph.factors()];
    let mut table_marks = vec![usize::MAX; seen.len()];
    let mut parts = Vec::new();
    let mut start = 0;
    let mut load = [0, 0];
    let mut variable = 0;
    while variable < all.end {
        load[0] += alone(variable);
        for factor in graph
            .links(variable)
            .iter()
            .map(|link| link.factor())
            .filter(|&factor| std::mem::replace(&mut factor_marks[factor], start) != start)
        {
            let bytes = weigh(
                factor,
                graph.scope(factor),
                std::mem::replace(&mut table_marks[network.tables.id_of(factor)], start) != start,
            );
            load = [load[0] + bytes[0], load[1] + bytes[1]];
        }
        if load[0].max(load[1]) <= limit {
            variable += 1;
        } else if variable == start {
            fail!(
                Memory,
                "the factors of one variable need a GPU buffer of {}, and the limit is {}",
                readable(load[0].max(load[1]) as f64),
                readable(limit as f64)
            );
        } else {
            parts.push(extract(network, start..variable));
            start = variable;
            load = [0, 0];
        }
    }
    parts.push(extract(network, start..variable));
    Ok(parts)
}

fn extract(network: &FactorGraph, owned: Range<usize>) -> Part {
    let graph = &network.graph;
    let distinct = |mut numbers: Vec<u32>| {
        numbers.sort_unstable();
        numbers.dedup();
        numbers
    };
    let factors =
        distinct(owned.clone().flat_map(|variable| graph.links(variable)).map(|link| link.factor() as u32).collect());
    let copies = factors
        .iter()
        .flat_map(|&factor| graph.scope(factor as usize))
        .copied()
        .filter(|&variable| !owned.contains(&(variable as usize)));
    let variables = distinct(copies.chain(owned.start as u32..owned.end as u32).collect());
    let first = variables.partition_point(|&variable| (variable as usize) < owned.start);
    let local = |variable: &u32| match owned.contains(&(*variable as usize)) {
        true => (first + *variable as usize - owned.start) as u32,
        false => variables.partition_point(|other| other < variable) as u32,
    };

    let mut draft = Draft::default();
    for &variable in &variables {
        draft.add_variable(network.unary_of(variable as usize).iter().copied());
    }
    for factor in factors.iter().map(|&factor| factor as usize) {
        draft.add_like(&graph.scope(factor).iter().map(local).collect::<Vec<_>>(), &network.tables, factor);
    }
    Part {
        variables: variables
            .chunk_by(|a, b| a + 1 == *b)
            .map(|run| run[0] as usize..run[0] as usize + run.len())
            .collect(),
        owned_locally: first..first + owned.len(),
        owned,
        shape: Shape::Listed { network: draft.finish(network.kind), factors: Some(factors) },
    }
}
