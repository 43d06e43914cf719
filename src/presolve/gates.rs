//! A gate with some of its variables fixed or summed out, and the way back.

use crate::model::{Draft, Factor, Gate, Input, Logic, OwnedGate, Table};

pub(super) struct Reduced<'a> {
    whole: Gate<'a>,
    /// For each place, the log weights with which its variable has gone, if it has.
    gone: Vec<Option<[f64; 2]>>,
    pub gate: OwnedGate,
}

impl<'a> Reduced<'a> {
    pub fn new(gate: Gate<'a>, gone: impl Iterator<Item = Option<[f64; 2]>>) -> Self {
        let gone: Vec<_> = gone.collect();
        Self { whole: gate, gate: gate.without(&gone), gone }
    }

    /// Whether the whole gate surely fires, or surely does not, whatever the states of the remaining variables.
    pub fn is_firing_certain(&self) -> bool {
        let surely_fires = |(input, logs): (&Input, &Option<[f64; 2]>)| {
            input.chance == 1.0 && logs.is_some_and(|logs| logs[1 - input.active] == f64::NEG_INFINITY)
        };
        let may_not_fire = matches!(self.gate.costs[..], [_, f64::INFINITY]);
        let circuit = self.whole.circuit;
        circuit.logic == Logic::Any && (may_not_fire || circuit.inputs.iter().zip(&self.gone).any(surely_fires))
    }

    /// Whether each place's variable has gone.
    pub fn gone(&self) -> impl Iterator<Item = bool> {
        self.gone.iter().map(Option::is_some)
    }

    /// If it is separable: each state's cost, and a constant.
    fn separated(&self) -> (Vec<f64>, f64) {
        let gate = self.gate.view();
        let uniform = vec![0.0; gate.entries()];
        let mut costs = uniform.clone();
        gate.messages(&[], 1.0, &uniform, &mut costs);
        let log_total = gate.log_total(&uniform);
        costs.iter_mut().for_each(|cost| *cost = log_total - *cost);
        (costs, -log_total)
    }

    pub fn add_to(&self, draft: &mut Draft, scope: &[u32]) {
        if !self.gate.view().is_separable() {
            return draft.add_gate(scope, self.gate.view());
        }
        let (costs, constant) = self.separated();
        draft.constant += constant;
        for (&variable, costs) in scope.iter().zip(costs.chunks(2)) {
            draft.add(&[variable], Table::dense(costs));
        }
    }

    /// The whole gate's belief, from that of what was left.
    pub fn lift(&self, belief: &[f64]) -> Vec<f64> {
        let mut left = belief.as_chunks::<2>().0.iter();
        self.gone.iter().filter_map(|gone| gone.as_ref().or_else(|| left.next())).flatten().copied().collect()
    }
}
