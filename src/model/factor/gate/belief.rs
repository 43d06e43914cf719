//! A gate's belief when its variables are correlated by more than the gate itself.
//!
//! A Bethe belief is the gate times a vector for each variable, and is held as those vectors. Elimination gives beliefs
//! that do not have this form.

use super::{Factor, Gate, Logs, Sums};
use crate::math;

#[derive(Clone, Debug)]
pub(crate) enum GateBelief {
    /// A probability for each joint state.
    Table(Vec<f64>),
    /// For a gate that is too wide for a table: the probability of each outcome, laid out as the gate's costs are.
    Outcomes(Vec<f64>),
}

impl GateBelief {
    /// The log weights that hold a variable in one state.
    pub fn clamped(state: usize) -> [f64; 2] {
        [0, 1].map(|other| if other == state { 0.0 } else { f64::NEG_INFINITY })
    }

    /// The probability that `gate` does not fire and that it does, for each state of its output.
    pub fn outcomes(&self, gate: Gate) -> Vec<f64> {
        let table = match self {
            Self::Outcomes(outcomes) => return outcomes.clone(),
            Self::Table(table) => table,
        };
        let mut outcomes = vec![0.0; gate.costs.len()];
        for (position, &probability) in table.iter().enumerate().filter(|(_, probability)| **probability > 0.0) {
            let inputs: Vec<f64> = (0..gate.arity()).rev().flat_map(|bit| Self::clamped(position >> bit & 1)).collect();
            outcomes.iter_mut().zip(gate.outcomes(&inputs)).for_each(|(sum, given)| *sum += probability * given);
        }
        outcomes
    }

    /// The mean cost of `gate`. It is NaN for the outcomes of a noisy gate, which do not determine it.
    pub fn energy(&self, gate: Gate) -> f64 {
        match self {
            Self::Table(table) => math::expectation(table, &gate.to_dense()),
            Self::Outcomes(_) if gate.is_noisy() => f64::NAN,
            Self::Outcomes(outcomes) => math::expectation(outcomes, gate.costs),
        }
    }
}

impl Gate<'_> {
    /// The probability of each outcome under the Bethe belief with these inputs, laid out as the costs are.
    pub fn outcomes(self, inputs: &[f64]) -> Vec<f64> {
        let logs = inputs[..self.entries()].as_chunks::<2>().0;
        let sums = Sums::new(self, Logs::SUMMED);
        let firing = (0..logs.len()).fold(sums.idle, |firing, place| sums.with(firing, place, logs));
        let output = logs.get(self.circuit.inputs.len()).map_or(&[0.0][..], |logs| logs);
        let of_outcome = |(at, cost): (usize, &f64)| output[at / 2] + firing[at % 2] - cost;
        math::softmax(&self.costs.iter().enumerate().map(of_outcome).collect::<Vec<_>>())
    }
}
