//! Checksums of a model. They are stored, so how they are computed must never change.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::engine::CHUNK;
use crate::model::{AnyFactor, FactorGraph, Gate, chunks};
use crate::partition::Subdomain;
use crate::partition::shared_file::Checksum;
use crate::tasks;

/// Tells one model from another.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Fingerprint {
    variables: usize,
    factors: usize,
    structure: u32,
    costs: u32,
}

/// The checksums of some of a model's structure and of some of its costs.
type Sums = [Checksum; 2];

impl Fingerprint {
    /// What the ranks own must follow one another in the whole model, as slabs do.
    pub fn of(factor_graph: &FactorGraph, subdomain: &Subdomain) -> Self {
        let then = |a: Sums, b: Sums| [a[0].then(b[0]), a[1].then(b[1])];
        let of_all = |items: &Range<usize>, of_some: &(dyn Fn(Range<usize>) -> Sums + Sync)| {
            let pieces = tasks::run(chunks(items.clone(), CHUNK).collect(), of_some);
            subdomain.ranks().reduce(pieces.into_iter().fold(Sums::default(), then), then)
        };
        let of_variables = of_all(&subdomain.owned, &|variables| of_variables(factor_graph, variables));
        let of_factors = of_all(&subdomain.owned_factors, &|factors| of_factors(factor_graph, subdomain, factors));
        let [structure, costs] = then(of_variables, of_factors).map(Checksum::crc);
        Self { variables: subdomain.whole.variables, factors: subdomain.whole.factors, structure, costs }
    }
}

fn of_variables(factor_graph: &FactorGraph, variables: Range<usize>) -> Sums {
    let values = &factor_graph.graph.values;
    let costs = factor_graph.unary.read(values.span(variables.clone()));
    [checksum(variables.map(|variable| values.length(variable) as u32)), checksum(costs.iter().map(rounded))]
}

fn of_factors(factor_graph: &FactorGraph, subdomain: &Subdomain, factors: Range<usize>) -> Sums {
    let tables = &factor_graph.tables;
    let mut structure = Vec::new();
    factor_graph.graph.for_each_scope(factors.clone(), |factor, scope| {
        structure.push(scope.len() as u32);
        structure.extend(scope.iter().map(|&variable| subdomain.variables.number(variable as usize) as u32));
        match tables.stored(tables.number_of(factor)) {
            AnyFactor::Table(table) if table.is_dense() => {}
            AnyFactor::Table(table) => {
                structure.extend((0..table.entries()).map(|index| table.position_of(index) as u32))
            }
            AnyFactor::Gate(Gate { circuit, .. }) => {
                structure.push(circuit.logic as u32);
                structure.extend(circuit.inputs.iter().flat_map(|input| [input.active as u32, rounded(&input.chance)]));
            }
        }
    });
    [checksum(structure.into_iter()), checksum(tables.read(factors).iter().map(rounded))]
}

/// A cost rounded to 16 bits of mantissa, since the last bits of a logarithm differ between machines.
fn rounded(cost: &f64) -> u32 {
    ((cost + 0.0) as f32).to_bits().wrapping_add(0x40) >> 7
}

fn checksum(words: impl Iterator<Item = u32>) -> Checksum {
    Checksum::of(words.map(u32::to_le_bytes).collect::<Vec<_>>().as_flattened())
}
