//! Factors so small that kernels write each out as a table, in which every variable has the same number of states.

use std::borrow::Cow;

use rustc_hash::FxHashMap;

use super::{AnyFactor, FactorGraph, Table, next_joint_state, position};
use crate::math;

/// Up to this many states, variables with fewer are padded, and any table of a pair is small.
pub(crate) const FEW_STATES: usize = 8;
/// The most variables and entries of a small table over more than two variables, and the most variables of a gate.
pub(crate) const MOST_SMALL_ARITY: usize = 6;
const MOST_ENTRIES: usize = 81;
const MOST_GATE_ARITY: usize = 5;

impl FactorGraph {
    /// Whether all variables have few states, and all factors are small.
    pub fn has_small_factors(&self) -> bool {
        let states = self.graph.values.longest();
        let arity = self.graph.slots.longest();
        let are_small = || arity <= MOST_SMALL_ARITY && states.pow(arity as u32) <= MOST_ENTRIES;
        let are_narrow = || self.tables.gates().all(|gate| gate.arity() <= MOST_GATE_ARITY);
        states <= FEW_STATES && (self.is_pairwise() || (are_small() && are_narrow()))
    }
}

/// Reads factors' costs for every joint state, as if each variable had a given number of states. The entries that this
/// adds to a table have its least cost.
pub(crate) struct PaddedCosts<'a> {
    factor_graph: &'a FactorGraph,
    states: usize,
    /// The tables of the stored gates that have been met.
    gates: FxHashMap<usize, Vec<f64>>,
}

impl<'a> PaddedCosts<'a> {
    pub fn new(factor_graph: &'a FactorGraph, states: usize) -> Self {
        Self { factor_graph, states, gates: FxHashMap::default() }
    }

    #[inline]
    pub fn of(&mut self, factor: usize) -> Cow<'_, [f64]> {
        let FactorGraph { graph, tables, .. } = self.factor_graph;
        let spread =
            |table: Table| table.spread(&table.costs(), graph.shape_of(factor).iter().product(), f64::INFINITY);
        let costs = match tables.factor(factor) {
            AnyFactor::Gate(gate) => {
                self.gates.entry(tables.number_of(factor)).or_insert_with(|| gate.to_dense())[..].into()
            }
            AnyFactor::Table(table) => table.as_dense().unwrap_or_else(|| spread(table).into()),
        };
        if graph.values.common_length() == Some(self.states) {
            return costs;
        }
        let shape = graph.shape_of(factor);
        let mut padded = vec![math::least(&costs); self.states.pow(shape.len() as u32)];
        let mut joint_state = vec![0; shape.len()];
        for &cost in costs.iter() {
            padded[position(joint_state.iter().map(|&state| (state, self.states))) as usize] = cost;
            next_joint_state(&mut joint_state, &shape);
        }
        padded.into()
    }
}
