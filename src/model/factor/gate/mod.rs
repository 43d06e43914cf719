//! Gates: factors over two-state variables whose cost is linear in their scope.
//!
//! Each input may *fire*. The `Logic` joins those into whether the gate fires, and the gate has a cost for not firing
//! and one for firing: for each state of its output, if it has one. Parity checks, clauses, OR, AND, noisy-OR,
//! at-most-one and exactly-one are all of this form, and keep it when variables are fixed or summed out.
//!
//! A gate's belief is held as its inputs. It always has α = 1, since a power of a noisy gate is no gate.

mod belief;
mod domain;
mod energy;
mod sums;
mod tally;

use std::borrow::Cow;
use std::hash::Hasher;

use super::Factor;
use super::dense::next_joint_state;
use crate::math;
pub(crate) use belief::GateBelief;
pub(crate) use domain::Domain;
use domain::{Logs, Plain};
pub(crate) use sums::Sums;
pub(crate) use tally::GateTally;

/// A plain sum that is smaller may have lost terms to underflow.
const LEAST_PLAIN_SUM: f64 = 1e-280;

#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) enum Logic {
    /// The gate fires if an odd number of its inputs do.
    Parity,
    /// The gate fires if any of its inputs does.
    Any,
    /// The gate fires if one input does, and two are forbidden.
    AtMostOne,
}

#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Input {
    /// The state in which it may fire, and the probability that it then does. Only `Any` has any below 1.
    pub active: usize,
    pub chance: f64,
}

/// All of a gate but its costs. The output, if any, is the last variable of the scope.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Circuit {
    pub logic: Logic,
    pub inputs: Vec<Input>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Gate<'a> {
    pub circuit: &'a Circuit,
    /// The costs of not firing and of firing; twice if there is an output.
    pub costs: &'a [f64],
}

#[derive(Clone)]
pub(crate) struct OwnedGate {
    pub circuit: Circuit,
    pub costs: Vec<f64>,
}

impl Input {
    /// An input that always fires in state 1.
    pub const PLAIN: Self = Self { active: 1, chance: 1.0 };

    /// The logarithm of the probability that the input does not fire in its active state.
    fn log_miss(self) -> f64 {
        (-self.chance).ln_1p()
    }
}

impl OwnedGate {
    /// The costs of an output whose state is whether the gate fires.
    pub const FOLLOWING: [f64; 4] = [0.0, f64::INFINITY, f64::INFINITY, 0.0];

    pub fn new(logic: Logic, inputs: Vec<Input>, costs: &[f64]) -> Self {
        Self { circuit: Circuit { logic, inputs }, costs: costs.to_vec() }
    }

    pub fn view(&self) -> Gate<'_> {
        Gate { circuit: &self.circuit, costs: &self.costs }
    }
}

impl Gate<'_> {
    pub fn has_output(self) -> bool {
        self.costs.len() == 4
    }

    pub fn arity(self) -> usize {
        self.circuit.inputs.len() + usize::from(self.has_output())
    }

    /// A number that equal gates have in common, and others seldom do.
    pub fn checksum(self) -> u64 {
        let inputs = self.circuit.inputs.iter().map(|input| input.chance.to_bits() ^ input.active as u64);
        let mut hasher = rustc_hash::FxHasher::default();
        inputs.chain(self.costs.iter().map(|cost| cost.to_bits())).for_each(|word| hasher.write_u64(word));
        hasher.finish() ^ self.circuit.logic as u64
    }

    pub fn is_noisy(self) -> bool {
        self.circuit.inputs.iter().any(|input| input.chance < 1.0)
    }

    /// Whether every joint state that it allows costs nothing.
    pub fn is_hard(self) -> bool {
        !self.is_noisy() && self.costs.iter().all(|&cost| cost == 0.0 || cost == f64::INFINITY)
    }

    /// If the gate is a product of a factor for each variable: the cost of each variable's states, and a constant.
    pub fn separated(self) -> Option<(Vec<f64>, f64)> {
        let miss_costs =
            |input: &Input| [0, 1].map(|state| if state == input.active { -input.log_miss() } else { 0.0 });
        match (self.circuit.logic, self.costs) {
            _ if self.arity() == 0 => Some((Vec::new(), self.costs[0])),
            _ if self.arity() == 1 => Some((self.to_dense(), 0.0)),
            (Logic::Any, &[idle, f64::INFINITY]) => {
                Some((self.circuit.inputs.iter().flat_map(miss_costs).collect(), idle))
            }
            (Logic::Any | Logic::Parity, &[idle, fired]) if idle == fired => Some((vec![0.0; self.entries()], idle)),
            _ => None,
        }
    }

    /// Whether the gate costs the same in all joint states, but for rounding, once the variable at `place` is summed
    /// out with these log weights. An output that nothing is known about does that.
    pub fn is_constant_without(self, place: usize, logs: [f64; 2]) -> bool {
        let is_output = place == self.circuit.inputs.len();
        let [idle, fired] = match self.circuit.logic {
            Logic::Any | Logic::Parity if is_output => Sums::new(self, Logs::SUMMED).outcomes(Some(&logs)),
            Logic::Parity if !self.has_output() => logs,
            _ => return false,
        };
        (idle - fired).abs() <= 4.0 * f64::EPSILON
    }

    /// A cost for every joint state.
    pub fn to_dense(self) -> Vec<f64> {
        let shape = vec![2; self.arity()];
        let mut states = vec![0; shape.len()];
        let next_cost = || {
            let cost = self.cost_of(states.iter().map(|&state| (state, 2)));
            next_joint_state(&mut states, &shape);
            cost
        };
        std::iter::repeat_with(next_cost).take(1 << shape.len()).collect()
    }

    /// What is left once the variables that have `logs` are summed out, with those as their inputs.
    pub fn without(self, logs: &[Option<[f64; 2]>]) -> OwnedGate {
        let sums = Sums::new(self, Logs::SUMMED);
        let given = self.circuit.inputs.iter().zip(logs);
        let gone = given.clone().filter_map(|(&input, logs)| Some(sums.firing(input, logs.as_ref()?)));
        let gone = gone.fold(sums.idle, |total, firing| sums.join(total, firing));
        let outcomes: Vec<_> = match logs.get(self.circuit.inputs.len()) {
            Some(Some(output)) => vec![sums.outcomes(Some(output))],
            _ => (0..self.costs.len()).step_by(2).map(|first| sums.of_costs(first, first + 1)).collect(),
        };
        let costs = outcomes.into_iter().flat_map(|outcomes| sums.outcomes_beside(outcomes, gone)).map(|log| -log);
        let inputs = given.filter(|(_, logs)| logs.is_none()).map(|(&input, _)| input).collect();
        OwnedGate::new(self.circuit.logic, inputs, &costs.collect::<Vec<_>>())
    }

    /// The logarithm of the sum over all joint states of exp(-C + Σ inputs).
    pub fn log_total(self, inputs: &[f64]) -> f64 {
        Sums::new(self, Logs::SUMMED).whole(inputs)
    }

    /// The belief of a separable gate that has these marginals.
    pub fn belief_with(self, marginals: impl Iterator<Item = f64>) -> Vec<f64> {
        let mut belief = vec![0.0; self.entries()];
        self.log_messages(&belief.clone(), &mut belief);
        for (log, marginal) in belief.iter_mut().zip(marginals) {
            *log = if marginal > 0.0 { marginal.ln() - *log } else { f64::NEG_INFINITY };
        }
        belief
    }

    pub fn log_messages(self, inputs: &[f64], out: &mut [f64]) {
        let pairs = inputs.as_chunks().0;
        let weights: Vec<[f64; 2]> = pairs.iter().map(|&[first, second]| math::from_log_odds(second - first)).collect();
        Sums::new(self, Plain).messages(weights.as_flattened(), out);
        if !out.iter().all(|sum| (LEAST_PLAIN_SUM..f64::MAX).contains(sum)) || math::least(self.costs) < 0.0 {
            return Sums::new(self, Logs::SUMMED).messages(inputs, out);
        }
        let log_sum = |(logs, weights): (&[f64; 2], &[f64; 2])| math::largest(logs) - math::largest(weights).ln();
        let log_sums: Vec<f64> = pairs.iter().zip(&weights).map(log_sum).collect();
        let total: f64 = log_sums.iter().sum();
        for (message, own) in out.chunks_mut(2).zip(log_sums) {
            message.iter_mut().for_each(|sum| *sum = sum.ln() + (total - own));
        }
    }

    fn log_marginals(self, inputs: &[f64]) -> Vec<f64> {
        let mut logs = vec![0.0; inputs.len()];
        self.log_messages(inputs, &mut logs);
        logs.iter_mut().zip(inputs).for_each(|(log, input)| *log += input);
        logs.chunks_mut(2).for_each(|pair| _ = math::normalise(pair));
        logs
    }
}

impl<'a> Factor<'a> for Gate<'a> {
    fn entries(self) -> usize {
        2 * self.arity()
    }

    fn listed_costs(self) -> Cow<'a, [f64]> {
        self.costs.into()
    }

    fn forbids_any(self) -> bool {
        self.circuit.logic == Logic::AtMostOne || self.costs.contains(&f64::INFINITY)
    }

    fn cost_of(self, states: impl Iterator<Item = (usize, usize)>) -> f64 {
        GateTally::of(self, states.map(|(state, _)| state)).cost(self)
    }

    fn mark_supported(self, _: &[usize], alive: &[bool], supported: &mut [bool]) {
        // With two free inputs, one can always put a clause or a parity check right, whatever the other does.
        let states = alive.as_chunks::<2>().0;
        let free =
            states.iter().zip(&self.circuit.inputs).filter(|(own, input)| **own == [true; 2] && input.chance > 0.0);
        let may_fire = self.circuit.logic != Logic::AtMostOne && !self.has_output() && self.costs[1].is_finite();
        // A clause that one input already satisfies asks nothing of the others.
        let is_active = |(own, input): (&[bool; 2], &Input)| !own[1 - input.active] && input.chance > 0.0;
        let has_fired = || self.circuit.logic == Logic::Any && states.iter().zip(&self.circuit.inputs).any(is_active);
        if may_fire && (free.count() >= 2 || has_fired()) && !states.contains(&[false; 2]) {
            return supported.copy_from_slice(alive);
        }
        let inputs: Vec<f64> = alive.iter().map(|&alive| if alive { 0.0 } else { f64::NEG_INFINITY }).collect();
        let mut messages = vec![0.0; inputs.len()];
        Sums::new(self, Logs::LARGEST).messages(&inputs, &mut messages);
        for ((supported, message), input) in supported.iter_mut().zip(messages).zip(inputs) {
            *supported = message + input > f64::NEG_INFINITY;
        }
    }

    fn message(self, shape: &[usize], place: usize, alpha: f64, inputs: &[f64], out: &mut [f64]) {
        let mut all = vec![0.0; inputs.len()];
        self.messages(shape, alpha, inputs, &mut all);
        out.copy_from_slice(&all[2 * place..][..2]);
    }

    fn messages(self, _: &[usize], _: f64, inputs: &[f64], out: &mut [f64]) {
        self.log_messages(inputs, out);
    }

    fn belief(self, _: &[usize], _: f64, inputs: &[f64]) -> Vec<f64> {
        inputs.to_vec()
    }

    fn marginals(self, _: &[usize], belief: &[f64]) -> Vec<f64> {
        self.log_marginals(belief).into_iter().map(f64::exp).collect()
    }

    fn energy(self, belief: &[f64]) -> f64 {
        energy::of(self, belief)
    }

    fn entropy(self, belief: &[f64], energy: f64) -> f64 {
        let mut levelled = belief.to_vec();
        levelled.chunks_mut(2).for_each(|pair| _ = math::normalise(pair));
        energy + self.log_total(&levelled) - math::expectation(&self.marginals(&[], &levelled), &levelled)
    }

    /// The sum of both directions' KL, which needs only marginals, and in which nothing large cancels.
    fn divergence(self, shape: &[usize], _: f64, potentials: &[f64], multipliers: &[f64]) -> f64 {
        let [held, implied] = [potentials, multipliers].map(|inputs| self.marginals(shape, inputs));
        let odds = |logs: &[f64], at: usize| logs[at + 1] - logs[at];
        let term = |at: usize| (held[at + 1] - implied[at + 1]) * (odds(potentials, at) - odds(multipliers, at));
        (0..held.len()).step_by(2).map(term).sum::<f64>().abs()
    }
}
