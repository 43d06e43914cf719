//! Where a model's tables are stored, each used by one factor or by many.
//!
//! Factors with one *id* have the same table. A factor may also have a *weight*, which multiplies its stored table. In
//! a model with weights, each factor has an id of its own.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::factor::{Dense, Sparse, Table};
use super::{Numbers, Offsets, Survey};

/// Which stored table each factor uses.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) enum Usage {
    #[default]
    OneEach,
    AllShareOne,
    Listed(Vec<u32>),
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Tables {
    costs: Vec<f64>,
    /// Those of the stored tables.
    pub extents: Offsets,
    pub usage: Usage,
    /// One for each factor. It is 1 if the table is sparse, and above 0 if it has a forbidden entry.
    pub weights: Option<Arc<dyn Numbers>>,
    /// The positions of each sparse table.
    positions: BTreeMap<usize, Vec<u64>>,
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
        let number = self.extents.count();
        self.costs.extend_from_slice(&table.costs());
        self.extents.push(table.entries());
        match table {
            Table::Dense(_) => {}
            Table::Sparse(sparse) => drop(self.positions.insert(number, sparse.positions.to_vec())),
        }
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
        8 * self.costs.len()
            + self.positions.values().map(|positions| BYTES_PER_LIST + 8 * positions.len()).sum::<usize>()
    }

    /// Those of all stored tables, one after another.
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
    pub fn stored(&self, number: usize) -> Table<'_> {
        let costs = &self.costs[self.extents.range(number)];
        match self.positions.get(&number) {
            Some(positions) => Table::Sparse(Sparse { costs, positions }),
            None => Table::dense(costs),
        }
    }

    #[inline]
    pub fn weight_of(&self, factor: usize) -> f64 {
        self.weights.as_ref().map_or(1.0, |weights| weights.get(factor))
    }

    #[inline]
    pub fn id_of(&self, factor: usize) -> usize {
        if self.weights.is_some() { factor } else { self.number_of(factor) }
    }

    /// The table with this id.
    #[inline]
    pub fn get(&self, id: usize) -> Table<'_> {
        if self.weights.is_some() { self.of(id) } else { self.stored(id) }
    }

    #[inline]
    pub fn of(&self, factor: usize) -> Table<'_> {
        match self.stored(self.number_of(factor)) {
            Table::Dense(dense) => Table::Dense(Dense { weight: self.weight_of(factor), ..dense }),
            sparse @ Table::Sparse(_) => sparse,
        }
    }

    /// The number of costs in a factor's table.
    #[inline]
    pub fn entries_of(&self, factor: usize) -> usize {
        self.extents.length(self.number_of(factor))
    }

    /// The costs of these factors, one after another. With weights, this is much quicker than asking for each.
    pub fn read(&self, factors: Range<usize>) -> Cow<'_, [f64]> {
        let weights = self.weights.as_ref().map(|weights| weights.read(factors.clone()));
        match (&self.usage, weights, &self.costs[..]) {
            (Usage::OneEach, None, costs) => Cow::Borrowed(&costs[self.extents.span(factors)]),
            (Usage::AllShareOne, None, costs) => Cow::Owned(costs.repeat(factors.len())),
            (Usage::AllShareOne, Some(weights), &[a, b, c, d]) => {
                weights.into_iter().flat_map(|weight| [a, b, c, d].map(|cost| weight * cost)).collect()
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

    /// The same tables, each stored with its weight in it.
    pub fn with_weights_applied(&self) -> Self {
        let Some(weights) = &self.weights else { return self.clone() };
        let mut applied = Self::default();
        (0..weights.count()).for_each(|factor| _ = applied.push(self.of(factor)));
        applied
    }

    pub fn are_all_dense(&self) -> bool {
        self.positions.is_empty()
    }

    /// Whether any table rules out a joint state.
    pub fn forbid_any(&self) -> bool {
        !self.are_all_dense() || self.survey().has_infinite
    }

    /// The costs are read once, however often this is asked.
    pub fn survey(&self) -> Survey {
        let stored = *self.survey.get_or_init(|| Survey::of(&self.costs));
        Survey { largest: stored.largest * self.weights.as_ref().map_or(1.0, |weights| weights.bound()), ..stored }
    }
}

impl PartialEq for Tables {
    fn eq(&self, other: &Self) -> bool {
        self.extents == other.extents
            && self.usage == other.usage
            && self.costs == other.costs
            && self.positions == other.positions
            && self.weights == other.weights
    }
}
