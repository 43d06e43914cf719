//! Beliefs about a model's variables and factors.

use crate::model::{Factor, FactorGraph, Offsets, Table};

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

/// Each factor's, in the form that its kind has.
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
        let offsets = if network.tables.common_entries().is_some() { 0 } else { 16 * network.graph.factors() };
        8 * network.entries() + offsets
    }

    pub fn of(&self, factor: usize) -> &[f64] {
        &self.values[self.extents.range(factor)]
    }

    pub fn of_mut(&mut self, factor: usize) -> &mut [f64] {
        &mut self.values[self.extents.range(factor)]
    }

    /// For users: a narrow gate gets a probability for each joint state, and a wide one none.
    pub fn in_full(self, network: &FactorGraph) -> Self {
        if !network.tables.has_gates() {
            return self;
        }
        Self::from_iter((0..network.graph.factors()).map(|factor| match network.tables.gate_of(factor) {
            None => self.of(factor).to_vec(),
            Some(gate) if gate.is_narrow() => {
                Table::dense(&gate.to_dense()).belief(&network.graph.shape_of(factor), 1.0, self.of(factor))
            }
            Some(_) => Vec::new(),
        }))
    }

    pub(super) fn at(&self, network: &FactorGraph, factor: usize, position: u64) -> f64 {
        network.tables.of(factor).index_of(position).map_or(0.0, |index| self.of(factor)[index])
    }
}

impl<T: AsRef<[f64]>> FromIterator<T> for FactorBeliefs {
    fn from_iter<I: IntoIterator<Item = T>>(beliefs: I) -> Self {
        let mut all = Self::default();
        for belief in beliefs {
            all.extents.push(belief.as_ref().len());
            all.values.extend(belief.as_ref());
        }
        all
    }
}
