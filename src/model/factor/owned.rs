//! Making a table from a list of entries.

use super::{Sparse, Table};

/// A table is stored sparse if it has this many positions for each entry,
const POSITIONS_PER_SPARSE_ENTRY: u64 = 4;
/// with fewer entries than this counted as this many.
const LEAST_COUNTED_ENTRIES: usize = 16;

pub(crate) struct OwnedTable {
    costs: Vec<f64>,
    positions: Option<Vec<u64>>,
}

impl OwnedTable {
    /// The most bytes that a table with so many positions and entries takes.
    pub fn bytes(positions: u64, entries: usize) -> usize {
        8 * positions.min(POSITIONS_PER_SPARSE_ENTRY * entries.max(LEAST_COUNTED_ENTRIES) as u64) as usize
    }

    /// Each entry is a position and a cost. Those that share a position are joined by `combine`.
    pub fn collect(shape: &[usize], mut entries: Vec<(u64, f64)>, combine: fn(f64, f64) -> f64) -> Self {
        let size: u64 = shape.iter().map(|&count| count as u64).product();
        if size <= POSITIONS_PER_SPARSE_ENTRY * entries.len().max(LEAST_COUNTED_ENTRIES) as u64 {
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

    pub fn dense(costs: Vec<f64>) -> Self {
        Self { costs, positions: None }
    }

    pub fn view(&self) -> Table<'_> {
        match &self.positions {
            Some(positions) => Table::Sparse(Sparse { costs: &self.costs, positions }),
            None => Table::dense(&self.costs),
        }
    }
}
