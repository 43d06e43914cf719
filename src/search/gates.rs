//! Gates in a search. They become tables, or trees of tables, which have the same best state.
//!
//! A tree for a noisy gate would not. One that is too wide for a table stays, and a gate that never costs more stands
//! in for it in the bound.

use super::{Incumbent, Outcome, Search, sweep_seconds};
use crate::math;
use crate::model::{Draft, FactorGraph, Gate, Input, OwnedGate, Treatment};
use crate::presolve::{Presolved, Rules};
use crate::watch::Watch;

/// What the tables of the noisy gates that are not narrow may have in all.
const MOST_NOISY_ENTRIES: f64 = (1 << 20) as f64;
/// The fraction of the work or the time that goes to the stand-ins, and the most sweeps' worth besides a second.
const FRACTION_FOR_THE_BOUND: f64 = 0.25;
const SWEEPS_FOR_THE_BOUND: f64 = 100.0;

/// The model with every noisy input sure to fire, at the lesser of the costs of firing and of not firing.
fn without_noise(factor_graph: &FactorGraph) -> FactorGraph {
    let mut draft = Draft::of_variables(factor_graph);
    factor_graph.graph.for_each_scope(0..factor_graph.graph.factors(), |factor, scope| {
        let Some(gate) = factor_graph.tables.gate_of(factor) else {
            return draft.add_like(scope, &factor_graph.tables, factor);
        };
        let inputs = gate.circuit.inputs.iter().map(|&input| Input { chance: 1.0, ..input }).collect();
        let costs: Vec<f64> = gate.costs.chunks(2).flat_map(|pair| [pair[0], math::least(pair)]).collect();
        draft.add_gate(scope, OwnedGate::new(gate.circuit.logic, inputs, &costs).view());
    });
    draft.finish(factor_graph.kind)
}

/// Turns the core's gates into tables or trees, as far as those have the same best state, and simplifies the result.
pub(crate) fn unroll(presolved: Presolved, watch: &Watch) -> Outcome<Presolved> {
    let is_wide = |gate: &Gate| gate.is_noisy() && !gate.is_narrow();
    let entries: f64 = presolved.core.tables.gates().filter(is_wide).map(|gate| (gate.arity() as f64).exp2()).sum();
    let treatment = |gate: Gate| match gate {
        _ if is_wide(&gate) && entries > MOST_NOISY_ENTRIES => Treatment::Kept,
        _ if is_wide(&gate) || gate.is_narrow() => Treatment::Table,
        _ => Treatment::Tree,
    };
    if presolved.core.tables.gates().all(|gate| treatment(gate) == Treatment::Kept) {
        return Ok(presolved);
    }
    let simplified = presolved.with_gates_as(treatment)?.simplified(Rules::BEST, watch)?;
    unroll(simplified, watch)
}

impl Search<'_> {
    pub(super) fn bound_without_noise(&mut self, factor_graph: &FactorGraph, incumbent: &mut Incumbent) -> Outcome<()> {
        let watch = self.watch.for_fraction(FRACTION_FOR_THE_BOUND).silenced();
        let work = (FRACTION_FOR_THE_BOUND * (self.most_work - self.work))
            .min(1.0 + SWEEPS_FOR_THE_BOUND * sweep_seconds(factor_graph));
        let mut search = Search::new(self.backend.clone(), self.random.word() as u32, work, &watch);
        let found = search.run(&without_noise(factor_graph), None)?;
        self.work += search.work;
        incumbent.raise(found.bound);
        incumbent.offer(factor_graph, found.states);
        Ok(())
    }
}
