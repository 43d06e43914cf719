//! Checksums of a model. They are stored, so how they are computed must never change.

use serde::{Deserialize, Serialize};

use crate::engine::CHUNK;
use crate::model::{FactorGraph, chunks};

/// Tells one model from another.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Fingerprint {
    variables: usize,
    factors: usize,
    structure: u32,
    costs: u32,
}

impl Fingerprint {
    pub fn of(network: &FactorGraph) -> Self {
        let graph = &network.graph;
        let mut structure = crc32fast::Hasher::new();
        let mut costs = crc32fast::Hasher::new();
        // Rounded to 16 bits of mantissa, since the last bits of a logarithm differ between machines.
        let rounded = |&cost: &f64| (((cost + 0.0) as f32).to_bits().wrapping_add(0x40) >> 7).to_le_bytes();
        for variables in chunks(0..graph.variables(), CHUNK) {
            structure.update(
                &variables
                    .clone()
                    .flat_map(|variable| (graph.values.length(variable) as u32).to_le_bytes())
                    .collect::<Vec<_>>(),
            );
            costs.update(
                network.unary[graph.values.span(variables)].iter().map(rounded).collect::<Vec<_>>().as_flattened(),
            );
        }
        for factors in chunks(0..graph.factors(), CHUNK) {
            let mut scopes = Vec::new();
            let mut entries = Vec::new();
            graph.for_each_scope(factors, |factor, scope| {
                let table = network.tables.of(factor);
                scopes.extend([scope.len() as u32].iter().chain(scope).map(|number| number.to_le_bytes()));
                if table.as_dense().is_none() {
                    scopes
                        .extend((0..table.costs().len()).map(|index| (table.position_of(index) as u32).to_le_bytes()));
                }
                entries.extend(table.costs().iter().map(rounded));
            });
            structure.update(scopes.as_flattened());
            costs.update(entries.as_flattened());
        }
        Self {
            variables: graph.variables(),
            factors: graph.factors(),
            structure: structure.finalize(),
            costs: costs.finalize(),
        }
    }
}
