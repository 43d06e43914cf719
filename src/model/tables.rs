//! Where a model's tables and gates are stored, each used by one factor or by many.
//!
//! Factors with one *id* have the same table. A factor may also have a *weight*, which multiplies its stored table. In
//! a model with weights, each factor has an id of its own.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::factor::{AnyFactor, Banded, Circuit, Factor, Gate, Sparse, Table};
use super::{Numbers, Offsets, Survey};

/// Which stored table each factor uses.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) enum Usage {
    #[default]
    OneEach,
    AllShareOne,
    Listed(Vec<u32>),
}

/// What the costs of a stored table mean, unless they are those of every joint state.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Special {
    /// A sparse table, with the positions of its entries.
    Sparse(Vec<u64>),
    /// A band, with its number of states.
    Banded(usize),
    Gate(Circuit),
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Tables {
    costs: Vec<f64>,
    /// Where each stored table's costs lie.
    pub extents: Offsets,
    pub usage: Usage,
    /// A weight for each factor. It is 1 for a sparse table or a gate, and above 0 if the table has a forbidden entry.
    #[serde(skip)]
    pub weights: Option<Arc<dyn Numbers>>,
    specials: FxHashMap<usize, Special>,
    has_gates: bool,
    /// Whether one of those forbids what no infinite cost shows.
    has_hidden_zeros: bool,
    #[serde(skip)]
    survey: OnceLock<Survey>,
}

impl Tables {
    /// Dense tables of `size` entries: one for each of `factors`, or one for all.
    pub fn uniform(costs: Vec<f64>, size: usize, factors: usize) -> Self {
        let count = costs.len() / size;
        let usage = if count == factors { Usage::OneEach } else { Usage::AllShareOne };
        Self { costs, extents: Offsets::Uniform { count, length: size }, usage, ..Self::default() }
    }

    /// Stores a table, and returns its number.
    pub fn push(&mut self, table: Table) -> usize {
        self.push_any(AnyFactor::Table(table))
    }

    pub fn push_any(&mut self, factor: AnyFactor) -> usize {
        let special = match factor {
            AnyFactor::Table(Table::Dense(_)) => None,
            AnyFactor::Table(Table::Sparse(sparse)) => Some(Special::Sparse(sparse.positions.to_vec())),
            AnyFactor::Table(Table::Banded(banded)) => Some(Special::Banded(banded.states)),
            AnyFactor::Gate(gate) => Some(Special::Gate(gate.circuit.clone())),
        };
        let number = self.extents.count();
        let costs = factor.listed_costs();
        self.costs.extend_from_slice(&costs);
        self.extents.push(costs.len());
        self.has_gates |= matches!(special, Some(Special::Gate(_)));
        self.has_hidden_zeros |= special.is_some() && factor.forbids_any();
        self.specials.extend(special.map(|special| (number, special)));
        self.survey.take();
        number
    }

    /// The number of ids.
    pub fn count(&self) -> usize {
        self.weights.as_ref().map_or(self.extents.count(), |weights| weights.count())
    }

    /// Whether all factors have the same table, with no weights.
    pub fn are_all_alike(&self) -> bool {
        self.usage == Usage::AllShareOne && self.weights.is_none()
    }

    /// The bytes that a copy takes, besides its offsets.
    pub fn bytes(&self) -> usize {
        const BYTES_PER_LIST: usize = 96;
        let of_special = |special: &Special| match special {
            Special::Sparse(positions) => size_of_val(&positions[..]),
            Special::Banded(_) => 0,
            Special::Gate(circuit) => size_of_val(&circuit.inputs[..]),
        };
        8 * self.costs.len() + self.specials.values().map(|special| BYTES_PER_LIST + of_special(special)).sum::<usize>()
    }

    /// The costs of all stored tables, one after another.
    #[inline]
    pub fn stored_costs(&self) -> &[f64] {
        &self.costs
    }

    pub fn stored_costs_mut(&mut self) -> &mut [f64] {
        self.survey.take();
        &mut self.costs
    }

    /// The number of a factor's stored table.
    #[inline]
    pub fn number_of(&self, factor: usize) -> usize {
        match &self.usage {
            Usage::OneEach => factor,
            Usage::AllShareOne => 0,
            Usage::Listed(numbers) => numbers[factor] as usize,
        }
    }

    #[inline]
    pub fn stored(&self, number: usize) -> AnyFactor<'_> {
        let costs = &self.costs[self.extents.range(number)];
        AnyFactor::Table(match self.specials.get(&number) {
            None => Table::dense(costs),
            Some(Special::Sparse(positions)) => Table::Sparse(Sparse { costs, positions }),
            Some(&Special::Banded(states)) => Table::Banded(Banded { profile: costs, states, weight: 1.0 }),
            Some(Special::Gate(circuit)) => return AnyFactor::Gate(Gate { circuit, costs }),
        })
    }

    #[inline]
    pub fn weight_of(&self, factor: usize) -> f64 {
        self.weights.as_ref().map_or(1.0, |weights| weights.get(factor))
    }

    #[inline]
    pub fn id_of(&self, factor: usize) -> usize {
        if self.weights.is_some() { factor } else { self.number_of(factor) }
    }

    /// The factor with this id.
    #[inline]
    pub fn get(&self, id: usize) -> AnyFactor<'_> {
        if self.weights.is_some() { self.factor(id) } else { self.stored(id) }
    }

    #[inline]
    pub fn factor(&self, factor: usize) -> AnyFactor<'_> {
        match self.stored(self.number_of(factor)) {
            AnyFactor::Table(table) => AnyFactor::Table(table.weighted(self.weight_of(factor))),
            gate @ AnyFactor::Gate(_) => gate,
        }
    }

    #[inline]
    pub fn gate_of(&self, factor: usize) -> Option<Gate<'_>> {
        match self.has_gates.then(|| self.stored(self.number_of(factor)))? {
            AnyFactor::Gate(gate) => Some(gate),
            AnyFactor::Table(_) => None,
        }
    }

    /// A factor's table before its weight, or `None` if the factor is a gate.
    #[inline]
    pub fn unweighted(&self, factor: usize) -> Option<Table<'_>> {
        match self.stored(self.number_of(factor)) {
            AnyFactor::Table(table) => Some(table),
            AnyFactor::Gate(_) => None,
        }
    }

    /// A factor's table with its weight, or `None` if the factor is a gate.
    #[inline]
    pub fn table_of(&self, factor: usize) -> Option<Table<'_>> {
        self.unweighted(factor).map(|table| table.weighted(self.weight_of(factor)))
    }

    /// A quantum edge's term, as a packed Hermitian matrix.
    #[inline]
    pub fn quantum_term(&self, edge: usize) -> &[f64] {
        &self.costs[self.extents.range(self.number_of(edge))]
    }

    /// The number of values in a factor's belief.
    #[inline]
    pub fn entries_of(&self, factor: usize) -> usize {
        let number = self.number_of(factor);
        if self.specials.is_empty() { self.extents.length(number) } else { self.stored(number).entries() }
    }

    /// The number of entries of each factor, if it is plain that all have as many.
    pub fn common_entries(&self) -> Option<usize> {
        match self.extents.count() {
            1 => Some(self.stored(0).entries()),
            _ => self.extents.common_length().filter(|_| self.specials.is_empty()),
        }
    }

    pub fn most_entries(&self) -> usize {
        self.specials.keys().map(|&number| self.stored(number).entries()).fold(self.extents.longest(), usize::max)
    }

    /// The costs of these factors, one after another. With weights, this is much quicker than asking for each.
    pub fn read(&self, factors: Range<usize>) -> Cow<'_, [f64]> {
        if !self.specials.is_empty() {
            let costs = |factor| match self.factor(factor) {
                AnyFactor::Table(table) => table.costs().into_owned(),
                AnyFactor::Gate(gate) => gate.costs.to_vec(),
            };
            return factors.flat_map(costs).collect();
        }
        let weights = self.weights.as_ref().map(|weights| weights.read(factors.clone()));
        match (&self.usage, weights, &self.costs[..]) {
            (Usage::OneEach, None, costs) => Cow::Borrowed(&costs[self.extents.span(factors)]),
            (Usage::AllShareOne, None, costs) => Cow::Owned(costs.repeat(factors.len())),
            (Usage::AllShareOne, Some(weights), &[a, b, c, d]) => {
                let tables: Vec<_> =
                    weights.iter().map(|weight| [weight * a, weight * b, weight * c, weight * d]).collect();
                Cow::Owned(tables.into_flattened())
            }
            (_, weights, costs) => {
                let mut all = Vec::new();
                for (at, factor) in factors.enumerate() {
                    let weight = weights.as_ref().map_or(1.0, |weights| weights[at]);
                    all.extend(costs[self.extents.range(self.number_of(factor))].iter().map(|cost| weight * cost));
                }
                Cow::Owned(all)
            }
        }
    }

    /// These tables, each stored with its weight multiplied in.
    pub fn with_weights_applied(&self) -> Self {
        let Some(weights) = &self.weights else { return self.clone() };
        let mut applied = Self::default();
        (0..weights.count()).for_each(|factor| _ = applied.push_any(self.factor(factor)));
        applied
    }

    /// Whether each has a cost for every joint state.
    pub fn are_all_dense(&self) -> bool {
        self.specials.values().all(|special| matches!(special, Special::Banded(_)))
    }

    pub fn has_gates(&self) -> bool {
        self.has_gates
    }

    /// Every stored one.
    pub fn gates(&self) -> impl Iterator<Item = Gate<'_>> {
        self.specials.keys().filter_map(|&number| match self.stored(number) {
            AnyFactor::Gate(gate) => Some(gate),
            AnyFactor::Table(_) => None,
        })
    }

    /// Whether any table rules out a joint state.
    pub fn forbid_any(&self) -> bool {
        self.has_hidden_zeros || self.survey().has_infinite
    }

    /// The costs are read once, however often this is asked.
    pub fn survey(&self) -> Survey {
        let stored = *self.survey.get_or_init(|| Survey::of(&self.costs));
        Survey { largest: stored.largest * self.largest_weight(), ..stored }
    }

    /// No weight is larger in size.
    pub fn largest_weight(&self) -> f64 {
        self.weights.as_ref().map_or(1.0, |weights| weights.bound())
    }
}

impl PartialEq for Tables {
    fn eq(&self, other: &Self) -> bool {
        self.extents == other.extents
            && self.usage == other.usage
            && self.costs == other.costs
            && self.specials == other.specials
            && self.weights == other.weights
    }
}
