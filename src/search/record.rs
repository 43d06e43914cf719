//! The best that a search knows.

use crate::model::FactorGraph;

/// A bound this near the cost, relatively or absolutely, proves it least.
const TOLERANCE: f64 = 1e-6;
/// A huge cost that all states pay must not hide the others, so a search goes on to this gap, or to rounding's share.
const LARGEST_GAP: f64 = 1e-2;
const SHARE_OF_ROUNDING: f64 = 1e-9;

pub(crate) struct Record {
    /// Until one is allowed, the latest that was offered.
    pub states: Vec<usize>,
    pub cost: f64,
    pub bound: f64,
    /// For each state of each variable, a bound on the joint states that have it. It may be empty.
    pub(super) floors: Vec<f64>,
}

impl Record {
    pub fn new(network: &FactorGraph, states: Vec<usize>, bound: f64) -> Self {
        Self { cost: network.cost_of(&states), states, bound, floors: Vec::new() }
    }

    /// On a tie it takes the new states, so that a search drifts across plateaus.
    pub fn offer(&mut self, network: &FactorGraph, states: Vec<usize>) {
        let cost = network.cost_of(&states);
        if cost <= self.cost {
            self.states = states;
            self.cost = cost;
        }
    }

    pub fn raise(&mut self, bound: f64) {
        self.bound = self.bound.max(bound);
    }

    pub fn is_allowed(&self) -> bool {
        self.cost < f64::INFINITY
    }

    /// A smaller difference in cost does not matter.
    pub fn tolerance(&self) -> f64 {
        (TOLERANCE * self.cost.abs().max(1.0)).min(LARGEST_GAP.max(SHARE_OF_ROUNDING * self.cost.abs()))
    }

    pub fn is_proved(&self) -> bool {
        self.is_allowed() && self.cost - self.bound <= TOLERANCE * self.cost.abs().max(1.0)
    }

    /// Whether it is proved, with room left for rounding.
    pub fn is_settled(&self) -> bool {
        self.is_allowed() && self.cost - self.bound <= self.tolerance() / 2.0
    }

    /// The network without the states that the floors rule out, if that makes it much smaller.
    pub(super) fn pruned(&self, network: &FactorGraph) -> Option<FactorGraph> {
        const MOST_KEPT: f64 = 0.7;
        /// A table that has lost states is no longer shared.
        const MOST_NEW_ENTRIES: f64 = 4e6;
        let graph = &network.graph;
        let is_kept = |floor: &&f64| **floor <= self.cost + self.tolerance();
        let spare = |states: usize| states.saturating_sub(graph.variables()) as f64;
        if self.floors.is_empty()
            || spare(self.floors.iter().filter(is_kept).count()) > MOST_KEPT * spare(self.floors.len())
        {
            return None;
        }
        let kept: Vec<f64> =
            graph.values.ranges().map(|own| self.floors[own].iter().filter(is_kept).count() as f64).collect();
        let entries_of = |factor: usize| graph.scope(factor).iter().map(|&own| kept[own as usize]).product::<f64>();
        let entries =
            (0..graph.factors()).map(|factor| entries_of(factor).min(network.tables.entries_of(factor) as f64));
        if entries.sum::<f64>() > MOST_NEW_ENTRIES + (network.tables.stored_costs().len() + 4 * graph.factors()) as f64
        {
            return None;
        }
        let mut pruned = network.clone();
        let ruled_out = pruned.unary.make_mut().iter_mut().zip(&self.floors).filter(|(_, floor)| !is_kept(floor));
        ruled_out.for_each(|(cost, _)| *cost = f64::INFINITY);
        Some(pruned)
    }
}
