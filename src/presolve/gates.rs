//! A gate with some of its variables fixed or summed out, and the way back.

use super::FactorBeliefs;
use crate::math;
use crate::model::{Factor, Gate, GateBelief, Input, Logic, OwnedGate, Table};

pub(super) struct Reduced<'a> {
    whole: Gate<'a>,
    /// For each place, the log weights with which its variable has gone, if it has.
    gone: Vec<Option<[f64; 2]>>,
    /// The gate over the remaining variables.
    pub gate: OwnedGate,
}

/// What is known of the belief of a reduced gate.
pub(super) enum Remaining<'a> {
    /// The gate is this factor of the next stage.
    Factor(&'a FactorBeliefs, usize),
    /// The gate was removed, and its variables are taken to be independent, with these marginals.
    Marginals(Vec<f64>),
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
        let must_not_fire = matches!(self.gate.costs[..], [_, f64::INFINITY]);
        let circuit = self.whole.circuit;
        circuit.logic == Logic::Any && (must_not_fire || circuit.inputs.iter().zip(&self.gone).any(surely_fires))
    }

    /// Sets the whole gate's belief, which is that of `factor` in `lifted`.
    pub fn lift(&self, remaining: Remaining, factor: usize, lifted: &mut FactorBeliefs) {
        let inputs = match remaining {
            Remaining::Factor(known, reduced) => match known.correlated.get(&reduced) {
                Some(belief) => return drop(lifted.correlated.insert(factor, self.lift_correlated(belief))),
                None => known.of(reduced),
            },
            Remaining::Marginals(marginals) => &self.gate.view().belief_with(marginals.into_iter()),
        };
        lifted.of_mut(factor).copy_from_slice(&self.with_gone(inputs));
    }

    /// The marginals of the variables that have gone, in the order of their places, once `lift` has been called.
    pub fn marginals_of_gone(&self, remaining: Option<&GateBelief>, lifted_inputs: &[f64]) -> Vec<[f64; 2]> {
        if let Some(belief) = remaining {
            return self.given_outcomes(belief).1;
        }
        let marginals = self.whole.marginals(&[], lifted_inputs);
        let with_places = marginals.as_chunks().0.iter().zip(&self.gone);
        with_places.filter(|(_, logs)| logs.is_some()).map(|(marginal, _)| *marginal).collect()
    }

    /// The whole gate's inputs, from those of the remaining variables.
    fn with_gone(&self, inputs: &[f64]) -> Vec<f64> {
        let mut remaining = inputs.as_chunks::<2>().0.iter();
        self.gone.iter().filter_map(|gone| gone.as_ref().or_else(|| remaining.next())).flatten().copied().collect()
    }

    fn lift_correlated(&self, belief: &GateBelief) -> GateBelief {
        match belief {
            _ if self.gone.iter().all(Option::is_none) => belief.clone(),
            GateBelief::Table(table) if self.whole.is_narrow_if_noisy() => GateBelief::Table(self.lift_table(table)),
            _ => GateBelief::Outcomes(self.given_outcomes(belief).0),
        }
    }

    /// Multiplies each probability of the remaining variables by the conditional ones of those that have gone.
    fn lift_table(&self, remaining: &[f64]) -> Vec<f64> {
        let inputs = self.with_gone(&vec![0.0; self.gate.view().entries()]);
        let mut table = Table::dense(&self.whole.to_dense()).log_joint(&vec![2; self.gone.len()], 1.0, &inputs);
        let remaining_position = |position: usize| {
            let bits = (0..self.gone.len()).rev().zip(&self.gone).filter(|(_, gone)| gone.is_none());
            bits.fold(0, |so_far, (bit, _)| 2 * so_far + (position >> bit & 1))
        };
        let mut totals = vec![f64::NEG_INFINITY; remaining.len()];
        for (position, &log) in table.iter().enumerate() {
            let total = &mut totals[remaining_position(position)];
            *total = math::log_add_exp(*total, log);
        }
        for (position, entry) in table.iter_mut().enumerate() {
            let at = remaining_position(position);
            *entry = if remaining[at] > 0.0 { remaining[at] * (*entry - totals[at]).exp() } else { 0.0 };
        }
        table
    }

    /// The whole gate's outcomes, and the marginals of the variables that have gone. Both depend on the remaining
    /// variables only through the reduced gate's outcome, so one input that is held fixed stands for all of theirs.
    fn given_outcomes(&self, belief: &GateBelief) -> (Vec<f64>, Vec<[f64; 2]>) {
        let circuit = self.whole.circuit;
        let gone_inputs = circuit.inputs.iter().zip(&self.gone).filter(|(_, logs)| logs.is_some());
        let inputs = [Input::PLAIN].into_iter().chain(gone_inputs.map(|(&input, _)| input)).collect();
        let summary = OwnedGate::new(circuit.logic, inputs, self.whole.costs);
        let mut outcomes = vec![0.0; self.whole.costs.len()];
        let mut marginals = vec![0.0; 2 * self.gone.iter().flatten().count()];
        let of_reduced = belief.outcomes(self.gate.view());
        for (outcome, &probability) in of_reduced.iter().enumerate().filter(|(_, probability)| **probability > 0.0) {
            let mut logs = vec![GateBelief::clamped(outcome % 2)];
            logs.extend(self.gone.iter().flatten());
            logs.extend(self.gate.view().has_output().then(|| GateBelief::clamped(outcome / 2)));
            let add = |sums: &mut [f64], given: &[f64]| {
                sums.iter_mut().zip(given).for_each(|(sum, given)| *sum += probability * given)
            };
            add(&mut outcomes, &summary.view().outcomes(logs.as_flattened()));
            add(&mut marginals, &summary.view().marginals(&[], logs.as_flattened())[2..]);
        }
        (outcomes, marginals.as_chunks().0.to_vec())
    }
}
