//! Walking through a bucket's joint states as a tree, so that each table is read only when its own variables change.

use crate::error::Result;
use crate::model::Table;
use crate::watch::Watch;

/// Separator states between looks at the clock.
const STATES_PER_LOOK: usize = 1 << 18;

/// A table all of whose separator variables have their states.
pub(super) struct Settled<'a> {
    pub number: usize,
    pub table: Table<'a>,
    /// How far its position moves with the bucket's own variable.
    pub stride: u64,
}

/// One variable of the separator.
pub(super) struct Level<'a> {
    pub states: usize,
    /// The tables whose position moves with it, and how far.
    pub strides: Vec<(usize, u64)>,
    pub settled: Vec<Settled<'a>>,
}

pub(super) struct Walk<'a> {
    pub levels: Vec<Level<'a>>,
    /// The costs of the bucket's own variable.
    pub unary: &'a [f64],
    pub sources: usize,
}

struct Walker<'a, Leaf, HandOver> {
    watch: &'a Watch,
    positions: Vec<u64>,
    visited: usize,
    leaf: Leaf,
    hand_over: HandOver,
}

impl Walk<'_> {
    /// Gives `leaf` the own variable's costs at each separator state in order, and lets it set their
    /// probabilities. `hand_over` gets those, summed, for each table's entries.
    pub fn run(
        &self,
        watch: &Watch,
        leaf: impl FnMut(&[f64], &mut [f64]),
        hand_over: impl FnMut(usize, usize, f64),
    ) -> Result<()> {
        let mut walker = Walker { watch, positions: vec![0; self.sources], visited: 0, leaf, hand_over };
        let mut scratch = vec![0.0; 2 * self.levels.len() * self.unary.len()];
        walker.descend(&self.levels, self.unary, &mut vec![0.0; self.unary.len()], &mut scratch)
    }
}

impl<Leaf: FnMut(&[f64], &mut [f64]), HandOver: FnMut(usize, usize, f64)> Walker<'_, Leaf, HandOver> {
    fn descend(
        &mut self,
        levels: &[Level],
        costs_so_far: &[f64],
        totals: &mut [f64],
        scratch: &mut [f64],
    ) -> Result<()> {
        let Some((level, deeper)) = levels.split_first() else {
            (self.leaf)(costs_so_far, totals);
            self.visited += 1;
            return if self.visited % STATES_PER_LOOK == 1 { self.watch.check() } else { Ok(()) };
        };
        let (own, scratch) = scratch.split_at_mut(2 * costs_so_far.len());
        let (costs, probabilities) = own.split_at_mut(costs_so_far.len());
        for _ in 0..level.states {
            for (state, (cost, probability)) in costs.iter_mut().zip(&mut *probabilities).enumerate() {
                let of = |settled: &Settled| {
                    settled.table.cost_at(self.positions[settled.number] + state as u64 * settled.stride)
                };
                *cost = costs_so_far[state] + level.settled.iter().map(of).sum::<f64>();
                *probability = 0.0;
            }
            self.descend(deeper, costs, probabilities, scratch)?;
            for (state, &probability) in probabilities.iter().enumerate().filter(|(_, probability)| **probability > 0.0)
            {
                totals[state] += probability;
                for settled in &level.settled {
                    if let Some(index) =
                        settled.table.index_of(self.positions[settled.number] + state as u64 * settled.stride)
                    {
                        (self.hand_over)(settled.number, index, probability);
                    }
                }
            }
            level.strides.iter().for_each(|&(table, stride)| self.positions[table] += stride);
        }
        level.strides.iter().for_each(|&(table, stride)| self.positions[table] -= stride * level.states as u64);
        Ok(())
    }
}
