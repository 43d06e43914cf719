//! Where a model's tables are stored, each used by one factor or by many.

use std::collections::BTreeMap;
use std::sync::OnceLock;

use rayon::prelude::*;

use super::Offsets;
use super::factor::{Sparse, Table};

/// Which table each factor uses.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) enum Usage {
    #[default]
    OneEach,
    AllShareOne,
    Listed(Vec<u32>),
}

/// What one pass over some costs finds.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Survey {
    /// The largest finite cost in size.
    pub largest: f64,
    pub has_infinite: bool,
}

impl Survey {
    pub fn of(costs: &[f64]) -> Self {
        const COSTS_PER_TASK: usize = 1 << 18;
        // Outside a solver's pool this would start rayon's global one, which does not survive a fork.
        if costs.len() <= COSTS_PER_TASK || rayon::current_thread_index().is_none() {
            return Self::of_part(costs);
        }
        let join = |a: Self, b: Self| Self {
            largest: a.largest.max(b.largest),
            has_infinite: a.has_infinite || b.has_infinite,
        };
        costs.par_chunks(COSTS_PER_TASK).map(Self::of_part).reduce(|| Self::of_part(&[]), join)
    }

    fn of_part(costs: &[f64]) -> Self {
        // Eight running maxima, so that the loop vectorises.
        let mut sizes = [0.0f64; 8];
        let mut has_infinite = false;
        for costs in costs.chunks(8) {
            for (size, &cost) in sizes.iter_mut().zip(costs) {
                has_infinite |= cost == f64::INFINITY;
                *size = if cost.abs() > *size && cost < f64::INFINITY { cost.abs() } else { *size };
            }
        }
        Self { largest: crate::math::largest(&sizes), has_infinite }
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Tables {
    costs: Vec<f64>,
    pub extents: Offsets,
    pub usage: Usage,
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

    pub fn push(&mut self, table: Table) -> usize {
        let id = self.count();
        self.costs.extend(table.costs());
        self.extents.push(table.costs().len());
        match table {
            Table::Dense(_) => {}
            Table::Sparse(sparse) => drop(self.positions.insert(id, sparse.positions.to_vec())),
        }
        self.survey.take();
        id
    }

    pub fn count(&self) -> usize {
        self.extents.count()
    }

    /// The bytes that a copy takes, besides its offsets.
    pub fn bytes(&self) -> usize {
        const BYTES_PER_LIST: usize = 96;
        8 * self.costs.len()
            + self.positions.values().map(|positions| BYTES_PER_LIST + 8 * positions.len()).sum::<usize>()
    }

    /// The stored costs of all tables, one after another.
    #[inline]
    pub fn costs(&self) -> &[f64] {
        &self.costs
    }

    pub fn costs_mut(&mut self) -> &mut [f64] {
        self.survey.take();
        &mut self.costs
    }

    #[inline]
    pub fn id_of(&self, factor: usize) -> usize {
        match &self.usage {
            Usage::OneEach => factor,
            Usage::AllShareOne => 0,
            Usage::Listed(ids) => ids[factor] as usize,
        }
    }

    #[inline]
    pub fn of(&self, factor: usize) -> Table<'_> {
        self.get(self.id_of(factor))
    }

    #[inline]
    pub fn get(&self, id: usize) -> Table<'_> {
        let costs = &self.costs[self.extents.range(id)];
        match self.positions.get(&id) {
            Some(positions) => Table::Sparse(Sparse { costs, positions }),
            None => Table::dense(costs),
        }
    }

    /// Whether any table rules out a joint state.
    pub fn forbid_any(&self) -> bool {
        !self.positions.is_empty() || self.survey().has_infinite
    }

    /// The costs are read once, however often this is asked.
    pub fn survey(&self) -> Survey {
        *self.survey.get_or_init(|| Survey::of(&self.costs))
    }
}

impl PartialEq for Tables {
    fn eq(&self, other: &Self) -> bool {
        self.extents == other.extents
            && self.usage == other.usage
            && self.costs == other.costs
            && self.positions == other.positions
    }
}
