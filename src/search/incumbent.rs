//! The best that a search knows.

use super::Precision;
use crate::model::FactorGraph;

pub(crate) struct Incumbent {
    /// The best allowed joint state, or until there is one, the latest that was offered.
    pub states: Vec<usize>,
    pub cost: f64,
    pub bound: f64,
    /// For each state of each variable, a bound on the joint states that have it. It may be empty.
    pub(super) floors: Vec<f64>,
    /// The scale of the costs in the model that the user gave.
    pub(super) precision: Precision,
    /// What the final bound allows for rounding.
    rounding: f64,
}

impl Incumbent {
    pub fn new(factor_graph: &FactorGraph, states: Vec<usize>, bound: f64, precision: Precision) -> Self {
        Self { cost: factor_graph.cost_of(&states), states, bound, floors: Vec::new(), precision, rounding: 0.0 }
    }

    /// Takes the states if they are no worse. On a tie it takes them too, so that a search drifts across plateaus.
    pub fn offer(&mut self, factor_graph: &FactorGraph, states: Vec<usize>) {
        let cost = factor_graph.cost_of(&states);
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
        self.precision.negligible_gap(self.cost)
    }

    /// Ends the search: makes the bound one that holds although its sums were rounded by up to `rounding`.
    pub fn allow_for(&mut self, rounding: f64) {
        self.bound = self.precision.proved(self.bound.min(self.cost), rounding);
        self.rounding = rounding;
    }

    /// Whether the bound is as near the cost as the model's scale asks, or as rounding lets it come.
    pub fn is_proved(&self) -> bool {
        self.is_allowed()
            && self.cost - self.bound
                <= self
                    .precision
                    .proving_gap(self.cost)
                    .max(self.precision.within_reach(self.cost, 2.0 * self.rounding))
    }

    /// Whether the search may end, with room left for rounding.
    pub fn is_settled(&self) -> bool {
        let is_next_whole_number = self.precision.proved(self.bound, 0.1) >= self.cost;
        self.is_allowed() && (is_next_whole_number || self.cost - self.bound <= self.tolerance() / 2.0)
    }

    /// The factor graph without the states that the floors rule out, if that makes it much smaller.
    pub(super) fn pruned(&self, factor_graph: &FactorGraph) -> Option<FactorGraph> {
        const MOST_KEPT: f64 = 0.7;
        /// A table that has lost states is no longer shared.
        const MOST_NEW_ENTRIES: f64 = 4e6;
        let graph = &factor_graph.graph;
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
            (0..graph.factors()).map(|factor| entries_of(factor).min(factor_graph.tables.entries_of(factor) as f64));
        if entries.sum::<f64>()
            > MOST_NEW_ENTRIES + (factor_graph.tables.stored_costs().len() + 4 * graph.factors()) as f64
        {
            return None;
        }
        let mut pruned = factor_graph.clone();
        let ruled_out = pruned.unary.make_mut().iter_mut().zip(&self.floors).filter(|(_, floor)| !is_kept(floor));
        ruled_out.for_each(|(cost, _)| *cost = f64::INFINITY);
        Some(pruned)
    }
}
