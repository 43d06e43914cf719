//! Annealing afresh in each turn.

use super::{Aim, Incumbent, Outcome, Tactic, Turn};
use crate::backends::Backend;
use crate::cost_model;
use crate::model::{FactorGraph, MAX_SCOPE};
use crate::watch::Watch;

/// The shortest turn, in seconds for each slot.
const SHORTEST_PER_SLOT: f64 = 300e-9;
/// The first temperatures of successive turns, in units of a large gap.
const HOTTEST: [f64; 4] = [0.28, 0.28, 0.56, 0.14];
/// The last before the quench, in units of a small gap and of the first. The lower counts.
const COLDEST_IN_GAPS: f64 = 0.25;
const COLDEST_IN_HOTTEST: f64 = 0.3;
/// The surcharge in units of the largest cost, and its factors after turns that end allowed and forbidden.
const FIRST_SURCHARGE: f64 = 0.5;
const LEAST_SURCHARGE: f64 = 0.02;
const MOST_SURCHARGE: f64 = 100.0;
const AFTER_ALLOWED: f64 = 0.6;
const AFTER_FORBIDDEN: f64 = 3.0;
const QUENCHING_SWEEPS: usize = 4;
/// A turn that would overrun the time limit cools within this fraction of the time that is left.
const FRACTION_OF_THE_TIME: f64 = 0.8;

pub(super) struct Annealing<'a> {
    factor_graph: &'a FactorGraph,
    backend: Backend,
    watch: &'a Watch,
    /// What a forbidden entry costs, over the largest cost. It stays just high enough for the states to end allowed.
    surcharge: f64,
    turns: usize,
}

/// A variable's *gap* is the least rise in cost from changing it alone. These are a small one and a large one.
pub(super) fn typical_gaps(factor_graph: &FactorGraph, states: &[usize]) -> [f64; 2] {
    const SAMPLED_SLOTS: usize = 20_000;
    let gap_of = |variable: usize| {
        let mut costs = vec![0.0; factor_graph.states(variable)];
        factor_graph.costs_beside(variable, states, f64::INFINITY, &mut costs);
        costs.sort_unstable_by(f64::total_cmp);
        costs.iter().map(|cost| cost - costs[0]).find(|&gap| gap > 1e-9 * costs[0].abs() && gap.is_finite())
    };
    // Each look at a gate goes over its whole scope.
    let slots = &factor_graph.graph.slots;
    let step = (slots.total() * slots.longest().div_ceil(MAX_SCOPE)).div_ceil(SAMPLED_SLOTS);
    let mut gaps: Vec<f64> = (0..states.len()).step_by(step).filter_map(gap_of).collect();
    gaps.sort_unstable_by(f64::total_cmp);
    [gaps.len() / 10, 3 * gaps.len() / 4].map(|rank| gaps.get(rank).copied().unwrap_or(factor_graph.cost_unit()))
}

impl<'a> Annealing<'a> {
    pub fn new(factor_graph: &'a FactorGraph, backend: Backend, watch: &'a Watch) -> Self {
        Self { factor_graph, backend, watch, surcharge: FIRST_SURCHARGE * factor_graph.cost_unit(), turns: 0 }
    }
}

impl Tactic for Annealing<'_> {
    fn aim(&self) -> Aim {
        Aim::Cost
    }

    fn next_turn(&self, wish: f64, _: f64, _: &Incumbent) -> Option<f64> {
        let graph = &self.factor_graph.graph;
        Some(wish.max(SHORTEST_PER_SLOT * (graph.slots.total() + graph.factor_values.total() / 4) as f64))
    }

    fn take_turn(&mut self, Turn { work, incumbent, fusion, random, .. }: Turn) -> Outcome<f64> {
        let Self { factor_graph, watch, .. } = *self;
        let mut annealer =
            self.backend.annealer(factor_graph, factor_graph.cost_unit() + self.surcharge, random, watch)?;
        let [small, large] = typical_gaps(factor_graph, &incumbent.states);
        let hottest = HOTTEST[self.turns % HOTTEST.len()] * large;
        let coldest = (COLDEST_IN_GAPS * small).min(COLDEST_IN_HOTTEST * hottest);
        self.turns += 1;
        let time = watch.seconds_left();
        let mut done = 0.0;
        let mut progress = 0.0;
        while progress < 1.0 {
            done += annealer.sweep(hottest * (coldest / hottest).powf(progress), random, watch)?;
            let by_the_clock = (1.0 - watch.seconds_left() / time) / FRACTION_OF_THE_TIME;
            // With no time limit that is NaN, which `max` passes over.
            progress = (done / work).max(by_the_clock);
        }
        for _ in 0..QUENCHING_SWEEPS {
            done += annealer.sweep(0.0, random, watch)?;
        }
        let found = annealer.states();
        if factor_graph.tables.forbid_any() {
            let unit = factor_graph.cost_unit();
            self.surcharge *= if factor_graph.cost_of(&found[0]).is_finite() { AFTER_ALLOWED } else { AFTER_FORBIDDEN };
            self.surcharge = self.surcharge.clamp(LEAST_SURCHARGE * unit, MOST_SURCHARGE * unit);
        }
        found.iter().for_each(|states| incumbent.offer(factor_graph, states.clone()));
        let fused = fusion.fuse_all(found, work, random)?;
        fusion.take(fused, incumbent, work, random)?;
        Ok(done + cost_model::ANNEALER_SET_UP_PER_SLOT * factor_graph.graph.slots.total() as f64)
    }
}
