//! Checksums of a model. They are stored, so how they are computed must never change.

use std::ops::Range;

use crc32fast::Hasher;
use serde::{Deserialize, Serialize};

use crate::engine::CHUNK;
use crate::model::{AnyFactor, FactorGraph, Gate};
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
type Sums = [Hasher; 2];

impl Fingerprint {
    pub fn of(network: &FactorGraph) -> Self {
        let graph = &network.graph;
        let mut sums = Sums::default();
        let of_variables = tasks::in_pieces(graph.variables(), CHUNK, |variables| of_variables(network, variables));
        let of_factors = tasks::in_pieces(graph.factors(), CHUNK, |factors| of_factors(network, factors));
        for piece in of_variables.iter().chain(&of_factors) {
            sums.iter_mut().zip(piece).for_each(|(sum, piece)| sum.combine(piece));
        }
        let [structure, costs] = sums.map(Hasher::finalize);
        Self { variables: graph.variables(), factors: graph.factors(), structure, costs }
    }
}

fn of_variables(network: &FactorGraph, variables: Range<usize>) -> Sums {
    let values = &network.graph.values;
    let costs = network.unary.read(values.span(variables.clone()));
    [checksum(variables.map(|variable| values.length(variable) as u32)), checksum(costs.iter().map(rounded))]
}

fn of_factors(network: &FactorGraph, factors: Range<usize>) -> Sums {
    let tables = &network.tables;
    let mut structure = Vec::new();
    network.graph.for_each_scope(factors.clone(), |factor, scope| {
        structure.push(scope.len() as u32);
        structure.extend(scope);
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

/// To 16 bits of mantissa, since the last bits of a logarithm differ between machines.
fn rounded(cost: &f64) -> u32 {
    ((cost + 0.0) as f32).to_bits().wrapping_add(0x40) >> 7
}

fn checksum(words: impl Iterator<Item = u32>) -> Hasher {
    let mut hasher = Hasher::new();
    hasher.update(words.map(u32::to_le_bytes).collect::<Vec<_>>().as_flattened());
    hasher
}
