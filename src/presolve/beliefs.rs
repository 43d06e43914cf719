//! Beliefs about a model's variables and factors.

use crate::model::{FactorGraph, Offsets};

/// Probabilities, or packed density matrices.
#[derive(Clone, Debug, Default)]
pub(crate) struct Beliefs {
    pub variables: Vec<f64>,
    pub factors: Option<FactorBeliefs>,
}

/// Which beliefs are wanted.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Detail {
    Variables,
    VariablesAndFactors,
}

/// One value for each stored cost of each factor's table.
#[derive(Clone, Debug, Default)]
pub(crate) struct FactorBeliefs {
    pub extents: Offsets,
    pub values: Vec<f64>,
}

impl FactorBeliefs {
    pub fn zeros(network: &FactorGraph) -> Self {
        let extents: Offsets = (0..network.graph.factors()).map(|factor| network.tables.entries_of(factor)).collect();
        Self { values: vec![0.0; extents.total()], extents }
    }

    /// The most bytes that `zeros` takes.
    pub fn bytes(network: &FactorGraph) -> usize {
        let offsets = if network.tables.extents.common_length().is_some() { 0 } else { 16 * network.graph.factors() };
        8 * network.entries() + offsets
    }

    pub fn of(&self, factor: usize) -> &[f64] {
        &self.values[self.extents.range(factor)]
    }

    pub fn of_mut(&mut self, factor: usize) -> &mut [f64] {
        &mut self.values[self.extents.range(factor)]
    }

    pub(super) fn at(&self, network: &FactorGraph, factor: usize, position: u64) -> f64 {
        network.tables.of(factor).index_of(position).map_or(0.0, |index| self.of(factor)[index])
    }
}
