//! The certificate in SIMD for tables in which all variables have one number of states, or are padded to it.

mod products;
mod vectors;

use std::ops::Range;

use fearless_simd::prelude::*;

use super::Certificate;
use super::lanes::{self, Gaps, Sums};
use crate::engine::{Form, Problem, SlotArray, State, residuals};
use crate::model::{MOST_SMALL_ARITY, PaddedCosts};
use crate::monitor::Monitor;
use crate::simd::{Doubles, WIDTH, with_simd};
use products::{Costs, Summary};
use vectors::{Distribution, PADDING, Row, load, set_lane};

/// A variable's sums are taken from its state 0, which with larger costs would round the others away.
const LARGEST_COST: f64 = 1e7;

pub(super) fn suits(problem: &Problem, state: &State) -> bool {
    let is_uniform = problem.graph.values.common_length().is_some();
    let has_plain_pairs = is_uniform && problem.is_pairwise() && problem.tables.are_all_dense();
    (has_plain_pairs || problem.has_small_factors())
        && problem.scale <= LARGEST_COST
        && problem.graph.values.shortest() > 1
        && !problem.unary.survey().has_infinite
        && !(problem.has_gates && state.has_potentials())
}

pub(super) fn certify(problem: &Problem, state: &State, monitor: &Monitor) -> Certificate {
    let states = problem.subdomain.ranks().reduce(problem.graph.values.longest(), usize::max);
    let of_factors = |factors: Range<usize>, members: &[u32], slots: &mut [[f64; 2]]| {
        Factors::read(problem, state, states, factors, members).terms(slots)
    };
    let of_variables = |variables, sums: &[[f64; 2]]| with_simd!(simd => variable_terms(simd, problem, state, states, variables, sums));
    lanes::certify(problem, states - 1, monitor, of_factors, of_variables)
}

/// Some consecutive factors, with their slots' variables and values.
struct Factors<'a> {
    problem: &'a Problem,
    state: &'a State<'a>,
    states: usize,
    numbers: Range<usize>,
    members: &'a [u32],
    multipliers: Vec<f64>,
    potentials: Option<Vec<f64>>,
}

/// The values of eight factors of one arity. Each slot has a row for each state.
#[derive(Default)]
struct Group {
    costs: Costs,
    beliefs: Distribution,
    implied: Summary,
    held: Summary,
}

impl<'a> Factors<'a> {
    fn read(problem: &'a Problem, state: &'a State, states: usize, numbers: Range<usize>, members: &'a [u32]) -> Self {
        let read = |field| state.read(problem, field, Form::Full, numbers.clone());
        let multipliers = read(SlotArray::Multipliers);
        let potentials = state.has_potentials().then(|| read(SlotArray::Potentials));
        Self { problem, state, states, numbers, members, multipliers, potentials }
    }

    /// The factors' terms. This also sets each slot's multiplier and message, less their values at state 0.
    fn terms(&self, slots: &mut [[f64; 2]]) -> Certificate {
        let mut by_arity: [Vec<usize>; MOST_SMALL_ARITY + 1] = Default::default();
        self.numbers.clone().for_each(|factor| by_arity[self.problem.graph.slots.length(factor)].push(factor));
        let mut group = Group { costs: Costs::new(self.problem, self.states), ..Group::default() };
        let mut tables = PaddedCosts::new(self.problem, self.states);
        with_simd!(simd => {
            let mut sums = Sums::zero(simd);
            for factors in by_arity.iter().flat_map(|factors| factors.chunks(WIDTH)) {
                // Lanes beyond the last factor repeat it.
                let in_lanes = std::array::from_fn(|lane| factors[lane.min(factors.len() - 1)]);
                self.load(&in_lanes, &mut group);
                group.costs.load(self.problem, &mut tables, &in_lanes);
                sums.add(self.terms_of_group(simd, &in_lanes, &mut group), factors.len());
                self.store(factors, &group.implied, slots);
            }
            sums.total(residuals::largest_in_size(&self.multipliers))
        })
    }

    /// A factor's slots, counted from the first of these factors' slots.
    #[inline]
    fn slots_of(&self, factor: usize) -> Range<usize> {
        let slots = &self.problem.graph.slots;
        let first = slots.start(self.numbers.start);
        slots.start(factor) - first..slots.start(factor + 1) - first
    }

    fn load(&self, factors: &[usize; WIDTH], group: &mut Group) {
        let graph = &self.problem.graph;
        let rows = self.slots_of(factors[0]).len() * self.states;
        group.beliefs.resize(rows);
        group.implied.resize(rows);
        group.held.resize(rows);
        for (lane, &factor) in factors.iter().enumerate() {
            let mut start = graph.factor_values.span(self.numbers.start..factor).len();
            for (first, &variable) in (0..).step_by(self.states).zip(&self.members[self.slots_of(factor)]) {
                let belief = &self.state.log_beliefs[graph.values.range(variable as usize)];
                let (rows, values) = (first..first + self.states, start..start + belief.len());
                set_lane(&mut group.beliefs.logs[rows.clone()], lane, belief, -PADDING);
                set_lane(&mut group.implied.inputs[rows.clone()], lane, &self.multipliers[values.clone()], -PADDING);
                if let Some(potentials) = &self.potentials {
                    set_lane(&mut group.held.inputs[rows], lane, &potentials[values], -PADDING);
                }
                start += belief.len();
            }
        }
    }

    #[inline(always)]
    fn terms_of_group<S: Simd>(&self, simd: S, factors: &[usize; WIDTH], group: &mut Group) -> Sums<S> {
        let Group { costs, beliefs, implied, held } = group;
        let mut terms = Sums::zero(simd);
        beliefs.normalise(simd, self.states);
        implied.sum(simd, self.problem, factors, costs, 1.0);
        terms.log_z = load(simd, &implied.log_total) - vectors::dot(simd, &beliefs.probabilities, &implied.inputs);
        let (held, alpha) = if self.potentials.is_some() {
            held.sum(simd, self.problem, factors, costs, self.state.alpha);
            terms.dual = held.divergence_from(simd, implied, costs, self.state.alpha);
            (&*held, self.state.alpha)
        } else {
            (&*implied, 1.0)
        };
        terms.primal = beliefs.divergence_from(simd, &held.marginals);
        terms.energy = load(simd, &held.energy);
        let of_inputs = vectors::dot(simd, &held.marginals.probabilities, &held.inputs);
        terms.entropy = terms.energy * alpha + load(simd, &held.log_total) - of_inputs;
        terms
    }

    fn store(&self, factors: &[usize], implied: &Summary, slots: &mut [[f64; 2]]) {
        let width = self.states - 1;
        for (lane, &factor) in factors.iter().enumerate() {
            let own = self.slots_of(factor);
            let vectors = implied.inputs.chunks_exact(self.states).zip(implied.log_messages.chunks_exact(self.states));
            for (out, (inputs, messages)) in
                slots[own.start * width..own.end * width].chunks_exact_mut(width).zip(vectors)
            {
                for (out, (input, message)) in out.iter_mut().zip(inputs[1..].iter().zip(&messages[1..])) {
                    *out = [input[lane] - inputs[0][lane], message[lane] - messages[0][lane]];
                }
            }
        }
    }
}

#[inline(always)]
fn variable_terms<S: Simd>(
    simd: S,
    problem: &Problem,
    state: &State,
    states: usize,
    variables: Range<usize>,
    slot_sums: &[[f64; 2]],
) -> Certificate {
    let degrees = problem.graph.degrees_of(variables.clone());
    let [mut belief, mut of_multipliers, mut of_messages] = [(); 3].map(|()| Distribution::of_length(states));
    let mut costs: Vec<Row> = vec![[0.0; WIDTH]; states];
    let mut sums = Sums::zero(simd);
    let mut gaps = Gaps::zero(simd);
    for first in (0..variables.len()).step_by(WIDTH) {
        let mut degree = [0.0; WIDTH];
        of_multipliers.logs[0] = [0.0; WIDTH];
        of_messages.logs[0] = [0.0; WIDTH];
        for (lane, degree) in degree.iter_mut().enumerate() {
            let number = (first + lane).min(variables.len() - 1);
            let values = problem.graph.values.range(variables.start + number);
            *degree = f64::from(degrees[number]);
            set_lane(&mut belief.logs, lane, &state.log_beliefs[values.clone()], -PADDING);
            set_lane(&mut costs, lane, &problem.unary[values], PADDING);
            for (state, &[multipliers, messages]) in (1..).zip(&slot_sums[number * (states - 1)..][..states - 1]) {
                of_multipliers.logs[state][lane] = multipliers;
                of_messages.logs[state][lane] = messages;
            }
        }
        let degree = load(simd, &degree);
        let others = degree - 1.0;
        belief.normalise(simd, states);
        for (state, cost) in costs.iter().enumerate() {
            let stress = load(simd, &of_multipliers.logs[state]) + load(simd, cost);
            of_multipliers.logs[state] =
                *others.simd_eq(0.0).select(load(simd, &belief.logs[state]) - stress, stress / others);
            of_messages.logs[state] = *(load(simd, &of_messages.logs[state]) - load(simd, cost));
        }
        of_multipliers.normalise(simd, states);
        of_messages.normalise(simd, states);

        let mut terms = Sums::zero(simd);
        terms.dual = belief.divergence_from(simd, &of_multipliers);
        terms.energy = vectors::dot(simd, &belief.probabilities, &costs);
        terms.entropy = others * vectors::dot(simd, &belief.probabilities, &belief.logs);
        terms.log_z = terms.entropy - terms.energy;
        sums.add(terms, variables.len() - first);
        let mut gap = Doubles::splat(simd, 0.0);
        for (own, other) in belief.probabilities.iter().zip(&of_messages.probabilities) {
            gap = gap.max((load(simd, own) - load(simd, other)).abs());
        }
        gaps.add(gap, degree);
    }
    gaps.beside(sums)
}
