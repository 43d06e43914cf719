//! What a gate's cost depends on in one joint state. A search that changes one variable updates it in constant time.

use super::{Gate, Logic};
use crate::math;

#[derive(Clone, Copy, Default)]
pub(crate) struct GateTally {
    /// The inputs that are in their active state, and those of them that surely fire.
    active: isize,
    sure: isize,
    /// The logarithm of the probability that none of the others fires.
    log_missed: f64,
    output: isize,
}

impl GateTally {
    pub fn of(gate: Gate, states: impl Iterator<Item = usize>) -> Self {
        states.enumerate().fold(Self::default(), |tally, (place, state)| tally.counting(gate, place, state, 1))
    }

    /// The tally once the variable at `place` has gone from one state to another.
    pub fn changed(self, gate: Gate, place: usize, [from, to]: [usize; 2]) -> Self {
        if from == to { self } else { self.counting(gate, place, from, -1).counting(gate, place, to, 1) }
    }

    fn counting(mut self, gate: Gate, place: usize, state: usize, sign: isize) -> Self {
        match gate.circuit.inputs.get(place) {
            None => self.output += sign * state as isize,
            Some(input) if input.active != state => {}
            Some(input) if input.chance == 1.0 => (self.active, self.sure) = (self.active + sign, self.sure + sign),
            Some(input) => {
                (self.active, self.log_missed) = (self.active + sign, self.log_missed + sign as f64 * input.log_miss())
            }
        }
        self
    }

    pub fn cost(self, gate: Gate) -> f64 {
        let costs = &gate.costs[2 * self.output as usize..];
        match gate.circuit.logic {
            Logic::Parity => costs[self.active as usize % 2],
            Logic::AtMostOne if self.active > 1 => f64::INFINITY,
            Logic::Any if self.sure == 0 && self.active > 0 => {
                let log_missed = self.log_missed.min(0.0);
                -math::log_add_exp(log_missed - costs[0], (-log_missed.exp_m1()).ln() - costs[1])
            }
            Logic::Any | Logic::AtMostOne => costs[self.active.min(1) as usize],
        }
    }
}
