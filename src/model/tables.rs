//! Cost tables: dense or sparse, each used by one factor or by many.

use std::collections::BTreeMap;

use super::Offsets;

/// Which table each factor uses.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) enum Usage {
    #[default]
    OneEach,
    AllShareOne,
    Listed(Vec<u32>),
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Tables {
    pub costs: Vec<f64>,
    pub extents: Offsets,
    pub usage: Usage,
    /// For each sparse table, the rising positions of its costs. Other positions are forbidden.
    positions: BTreeMap<usize, Vec<u64>>,
}

impl Tables {
    /// Dense tables of `size` entries: one for each of `factors`, or one for all.
    pub fn uniform(costs: Vec<f64>, size: usize, factors: usize) -> Self {
        let count = costs.len() / size;
        let usage = if count == factors { Usage::OneEach } else { Usage::AllShareOne };
        Self { costs, extents: Offsets::Uniform { count, length: size }, usage, positions: BTreeMap::new() }
    }

    pub fn push(&mut self, table: Table) -> usize {
        let id = self.extents.count();
        self.costs.extend(table.costs);
        self.extents.push(table.costs.len());
        if let Some(positions) = table.positions {
            self.positions.insert(id, positions.to_vec());
        }
        id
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
        Table { costs: &self.costs[self.extents.range(id)], positions: self.positions.get(&id).map(Vec::as_slice) }
    }

    pub fn any_sparse(&self) -> bool {
        !self.positions.is_empty()
    }
}

/// One table. A *position* numbers a joint state, with the last variable running fastest.
#[derive(Clone, Copy)]
pub(crate) struct Table<'a> {
    pub costs: &'a [f64],
    pub positions: Option<&'a [u64]>,
}

impl<'a> Table<'a> {
    pub fn dense(costs: &'a [f64]) -> Self {
        Self { costs, positions: None }
    }

    /// The index in `costs` of a position, if it has one.
    pub fn index_of(&self, position: u64) -> Option<usize> {
        match self.positions {
            Some(positions) => positions.binary_search(&position).ok(),
            None => Some(position as usize),
        }
    }

    pub fn position_of(&self, index: usize) -> u64 {
        self.positions.map_or(index as u64, |positions| positions[index])
    }

    pub fn cost_at(&self, position: u64) -> f64 {
        self.index_of(position).map_or(f64::INFINITY, |index| self.costs[index])
    }

    /// Spreads one value per stored cost over all `size` positions.
    pub fn spread(&self, values: &[f64], size: usize, elsewhere: f64) -> Vec<f64> {
        let mut dense = vec![elsewhere; size];
        for (index, &value) in values.iter().enumerate() {
            dense[self.position_of(index) as usize] = value;
        }
        dense
    }

    /// Visits each allowed entry with its index in `costs`, its states and its cost.
    #[inline]
    pub fn for_each_allowed(&self, shape: &[usize], mut visit: impl FnMut(usize, &[usize], f64)) {
        let mut states = [0; super::MAX_SCOPE];
        let states = &mut states[..shape.len()];
        for (index, &cost) in self.costs.iter().enumerate() {
            if let Some(positions) = self.positions {
                let mut rest = positions[index];
                for (state, &count) in states.iter_mut().zip(shape).rev() {
                    *state = (rest % count as u64) as usize;
                    rest /= count as u64;
                }
            }
            if cost < f64::INFINITY {
                visit(index, states, cost);
            }
            next_joint_state(states, shape);
        }
    }
}

/// Moves `states` on by one position.
#[inline]
fn next_joint_state(states: &mut [usize], shape: &[usize]) {
    for (state, &count) in states.iter_mut().zip(shape).rev() {
        *state += 1;
        if *state < count {
            return;
        }
        *state = 0;
    }
}

/// The position of a joint state, given as pairs of a state and a state count.
pub(crate) fn position(states: impl IntoIterator<Item = (usize, usize)>) -> u64 {
    states.into_iter().fold(0, |position, (state, count)| position * count as u64 + state as u64)
}

/// A table made from a list of entries, stored sparse if most are missing.
pub(crate) struct OwnedTable {
    costs: Vec<f64>,
    positions: Option<Vec<u64>>,
}

impl OwnedTable {
    /// Entries that share a position are joined by `combine`.
    pub fn collect(shape: &[usize], mut entries: Vec<(u64, f64)>, combine: fn(f64, f64) -> f64) -> Self {
        let size: u64 = shape.iter().map(|&count| count as u64).product();
        if size <= 4 * entries.len().max(16) as u64 {
            let mut costs = vec![f64::INFINITY; size as usize];
            for (position, cost) in entries {
                let held = &mut costs[position as usize];
                *held = if *held == f64::INFINITY { cost } else { combine(*held, cost) };
            }
            return Self { costs, positions: None };
        }
        entries.sort_by_key(|entry| entry.0);
        let groups = entries.chunk_by(|a, b| a.0 == b.0);
        let (positions, costs) = groups
            .map(|group| (group[0].0, group[1..].iter().fold(group[0].1, |held, entry| combine(held, entry.1))))
            .unzip();
        Self { costs, positions: Some(positions) }
    }

    pub fn view(&self) -> Table<'_> {
        Table { costs: &self.costs, positions: self.positions.as_deref() }
    }
}
