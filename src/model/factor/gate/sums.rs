//! Sums over a gate's joint states: those before each input are joined with those after it.
//!
//! A *firing* is a pair of weights, of not firing and of firing. Batches run this in SIMD lanes, so it is all inlined.

use super::{Domain, Gate, Input, Logic};

type Pair<D> = [<D as Domain>::Weight; 2];

#[derive(Clone, Copy)]
pub(crate) struct Sums<'a, D: Domain> {
    gate: Gate<'a>,
    domain: D,
    /// The firing of no inputs at all.
    pub idle: Pair<D>,
}

impl<'a, D: Domain> Sums<'a, D> {
    #[inline(always)]
    pub fn new(gate: Gate<'a>, domain: D) -> Self {
        Self { gate, domain, idle: [domain.of_cost(0.0), domain.of_cost(f64::INFINITY)] }
    }

    #[inline(always)]
    fn total(&self, first: Pair<D>, second: Pair<D>) -> D::Weight {
        self.domain.add(self.domain.times(first[0], second[0]), self.domain.times(first[1], second[1]))
    }

    #[inline(always)]
    fn if_active(&self, input: Input) -> Pair<D> {
        [self.domain.weight(1.0 - input.chance), self.domain.weight(input.chance)]
    }

    /// `weights` are those of the input's states.
    #[inline(always)]
    pub(super) fn firing(&self, input: Input, weights: &Pair<D>) -> Pair<D> {
        let [inactive, active] = if input.active == 1 { *weights } else { [weights[1], weights[0]] };
        if input.chance == 1.0 {
            return [inactive, active];
        }
        let [missed, fired] = self.if_active(input);
        [self.domain.add(inactive, self.domain.times(missed, active)), self.domain.times(fired, active)]
    }

    #[inline(always)]
    pub fn join(&self, first: Pair<D>, second: Pair<D>) -> Pair<D> {
        let domain = self.domain;
        let none = domain.times(first[0], second[0]);
        let one = self.total(first, [second[1], second[0]]);
        let both = domain.times(first[1], second[1]);
        match self.gate.circuit.logic {
            Logic::Parity => [domain.add(none, both), one],
            Logic::Any => [none, domain.add(one, both)],
            Logic::AtMostOne => [none, one],
        }
    }

    /// The weights of two of the gate's costs.
    #[inline(always)]
    pub(super) fn of_costs(&self, first: usize, second: usize) -> Pair<D> {
        [self.domain.of_cost(self.gate.costs[first]), self.domain.of_cost(self.gate.costs[second])]
    }

    /// The weight that follows if the gate does not fire, and if it does.
    #[inline(always)]
    pub(super) fn outcomes(&self, output: Option<&Pair<D>>) -> Pair<D> {
        match output {
            Some(&output) => [self.total(output, self.of_costs(0, 2)), self.total(output, self.of_costs(1, 3))],
            None => self.of_costs(0, 1),
        }
    }

    /// The weights of the gate's outcomes for the rest of its inputs, beside some `others`.
    #[inline(always)]
    pub(super) fn outcomes_beside(&self, outcomes: Pair<D>, others: Pair<D>) -> Pair<D> {
        let if_fired = match self.gate.circuit.logic {
            Logic::Parity => self.total([outcomes[1], outcomes[0]], others),
            Logic::Any => self.total([outcomes[1], outcomes[1]], others),
            Logic::AtMostOne => self.domain.times(outcomes[1], others[0]),
        };
        [self.total(outcomes, others), if_fired]
    }

    #[inline(always)]
    fn to_input(self, input: Input, outcomes: Pair<D>) -> Pair<D> {
        let if_active = if input.chance == 1.0 { outcomes[1] } else { self.total(outcomes, self.if_active(input)) };
        if input.active == 1 { [outcomes[0], if_active] } else { [if_active, outcomes[0]] }
    }

    #[inline(always)]
    fn to_output(self, all: Pair<D>) -> Pair<D> {
        [self.total(all, self.of_costs(0, 1)), self.total(all, self.of_costs(2, 3))]
    }

    /// Joins the variable at `place` to a firing. The output adds nothing.
    #[inline(always)]
    pub fn with(&self, firing: Pair<D>, place: usize, inputs: &[Pair<D>]) -> Pair<D> {
        match self.gate.circuit.inputs.get(place) {
            Some(&input) => self.join(firing, self.firing(input, &inputs[place])),
            None => firing,
        }
    }

    /// The message to one variable, from the firing of all other inputs.
    #[inline(always)]
    pub fn message(&self, place: usize, others: Pair<D>, inputs: &[Pair<D>]) -> Pair<D> {
        let circuit = &self.gate.circuit.inputs;
        match circuit.get(place) {
            Some(&input) => {
                self.to_input(input, self.outcomes_beside(self.outcomes(inputs.get(circuit.len())), others))
            }
            None => self.to_output(others),
        }
    }

    /// The sum over all joint states.
    #[inline(always)]
    pub fn whole(&self, inputs: &[D::Weight]) -> D::Weight {
        let circuit = &self.gate.circuit.inputs;
        let inputs = inputs.as_chunks().0;
        let mut all = self.idle;
        for (&input, weights) in circuit.iter().zip(inputs) {
            all = self.join(all, self.firing(input, weights));
        }
        self.total(all, self.outcomes(inputs[..self.gate.arity()].get(circuit.len())))
    }

    /// For each state of each variable, the sum over the others' states.
    #[inline(always)]
    pub fn messages(&self, inputs: &[D::Weight], out: &mut [D::Weight]) {
        let circuit = &self.gate.circuit.inputs;
        let inputs = inputs.as_chunks().0;
        let (out, to_output) = out.as_chunks_mut().0.split_at_mut(circuit.len());
        let mut before = self.idle;
        for ((out, &input), weights) in out.iter_mut().zip(circuit).zip(inputs) {
            *out = before;
            before = self.join(before, self.firing(input, weights));
        }
        if self.gate.has_output() {
            to_output[0] = self.to_output(before);
        }
        let mut after = self.outcomes(inputs[..self.gate.arity()].get(circuit.len()));
        for ((out, &input), weights) in out.iter_mut().zip(circuit).zip(inputs).rev() {
            *out = self.to_input(input, self.outcomes_beside(after, *out));
            after = self.outcomes_beside(after, self.firing(input, weights));
        }
    }
}
