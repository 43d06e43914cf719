//! The sums over eight factors' joint states, as products of weights. A factor whose products underflow is summed again
//! in logarithms.

use fearless_simd::prelude::*;

use super::vectors::{self, Distribution, PADDING, Row, divergence_term, load, set_lane};
use crate::certificate::summary;
use crate::engine::Problem;
use crate::math;
use crate::model::{FEW_STATES, MOST_SMALL_ARITY, PaddedCosts, next_joint_state};
use crate::simd::{Doubles, WIDTH, exp, ln};

/// A smaller sum may have lost terms to underflow.
const LEAST_SUM: f64 = 1e-250;

/// The costs of eight factors.
#[derive(Default)]
pub(super) struct Costs {
    states: usize,
    /// The costs by distance of the one table that all factors have, if none is larger than the last and no weight is
    /// negative. `values` are then by distance too.
    band: Option<Vec<f64>>,
    /// Whether all factors have the same costs.
    are_alike: bool,
    /// Each lane's least cost, and its costs less that. A forbidden entry costs `PADDING`.
    least: Row,
    values: Vec<Row>,
    /// exp(-α costs), for α = 1 and for another, each with the α that it has been worked out for.
    weights: [(Option<f64>, Vec<Row>); 2],
}

impl Costs {
    pub fn new(problem: &Problem, states: usize) -> Self {
        let tables = &problem.tables;
        let has_one_table = tables.extents.count() == 1 && problem.is_pairwise();
        let table = tables.unweighted(0).filter(|_| has_one_table && states > FEW_STATES && !problem.has_zeros);
        let is_capped = |profile: &Vec<f64>| profile.last() == Some(&math::largest(profile));
        let band = table.and_then(|table| table.profile(&[states; 2])).filter(is_capped);
        Self { states, band, are_alike: has_one_table && tables.weights.is_none(), ..Self::default() }
    }

    pub fn load(&mut self, problem: &Problem, tables: &mut PaddedCosts, factors: &[usize; WIDTH]) {
        if self.are_alike && !self.values.is_empty() {
            return;
        }
        let weights = self.band.as_ref().map(|_| factors.map(|factor| problem.tables.weight_of(factor)));
        if weights.is_some_and(|weights| math::least(&weights) < 0.0) {
            self.band = None;
        }
        for (lane, &factor) in factors.iter().enumerate() {
            let costs = match self.band.as_ref().zip(weights) {
                Some((profile, weights)) => profile.iter().map(|cost| weights[lane] * cost).collect(),
                None => tables.of(factor),
            };
            let least = math::least(&costs);
            self.least[lane] = least;
            self.values.resize(costs.len(), [0.0; WIDTH]);
            self.values
                .iter_mut()
                .zip(costs.iter())
                .for_each(|(row, cost)| row[lane] = math::lesser(cost - least, PADDING));
        }
        self.weights.iter_mut().for_each(|(alpha, _)| *alpha = None);
    }

    /// Works out the weights for α, and returns their place in `weights`.
    #[inline(always)]
    fn weigh<S: Simd>(&mut self, simd: S, alpha: f64) -> usize {
        let place = usize::from(alpha != 1.0);
        let (known, weights) = &mut self.weights[place];
        if known.replace(alpha) != Some(alpha) {
            weights.resize(self.values.len(), [0.0; WIDTH]);
            for (weight, cost) in weights.iter_mut().zip(&self.values) {
                let cost = load(simd, cost);
                *weight = *exp(cost.simd_lt(PADDING).select(cost * -alpha, -cost));
            }
        }
        place
    }

    /// The cost of a joint state, less the least.
    #[inline(always)]
    fn at(&self, entry: usize, states: &[usize]) -> &Row {
        &self.values[if self.band.is_some() { states[0].abs_diff(states[1]).min(self.values.len() - 1) } else { entry }]
    }
}

/// What the certificate needs to know of norm(-α C + Σ inputs).
#[derive(Default)]
pub(super) struct Summary {
    /// The inputs, which `sum` shifts so that the largest of each slot is 0.
    pub inputs: Vec<Row>,
    pub log_messages: Vec<Row>,
    pub marginals: Distribution,
    pub log_total: Row,
    pub energy: Row,
    weights: Vec<Row>,
    messages: Vec<Row>,
}

impl Summary {
    pub fn resize(&mut self, rows: usize) {
        for array in [&mut self.inputs, &mut self.log_messages, &mut self.weights, &mut self.messages] {
            array.resize(rows, [0.0; WIDTH]);
        }
        self.marginals.resize(rows);
    }

    #[inline(always)]
    pub fn sum<S: Simd>(
        &mut self,
        simd: S,
        problem: &Problem,
        factors: &[usize; WIDTH],
        costs: &mut Costs,
        alpha: f64,
    ) {
        let states = costs.states;
        for (logs, weights) in self.inputs.chunks_exact_mut(states).zip(self.weights.chunks_exact_mut(states)) {
            vectors::level(simd, logs, weights);
        }
        let place = costs.weigh(simd, alpha);
        let table = [&costs.weights[place].1[..], &costs.values];
        let weighted_costs = match (&costs.band, self.inputs.len() / states) {
            (Some(_), _) => band_messages(simd, table, &self.weights, &mut self.messages),
            (None, 2) => pair_messages(simd, table, &self.weights, &mut self.messages),
            (None, _) => messages(simd, table, states, &self.weights, &mut self.messages),
        };
        let total = vectors::dot(simd, &self.weights[..states], &self.messages);
        let (log_total, scale) = (ln(total), Doubles::splat(simd, 1.0) / total);
        self.log_total = *(log_total - load(simd, &costs.least) * alpha);
        self.energy = *weighted_costs.mul_add(scale, load(simd, &costs.least));
        let mut least = total;
        for (row, message) in self.messages.iter().enumerate() {
            let message = load(simd, message);
            least = least.min(message);
            let log_message = ln(message) - log_total;
            self.log_messages[row] = *log_message;
            self.marginals.logs[row] = *(log_message + load(simd, &self.inputs[row]));
            self.marginals.probabilities[row] = *(message * scale * load(simd, &self.weights[row]));
        }
        if !least.simd_ge(LEAST_SUM).all_true() {
            let underflows = |lane: &usize| least[*lane] < LEAST_SUM;
            (0..WIDTH)
                .filter(underflows)
                .for_each(|lane| self.sum_in_logs(problem, factors[lane], lane, states, alpha));
        }
    }

    #[cold]
    fn sum_in_logs(&mut self, problem: &Problem, factor: usize, lane: usize, states: usize, alpha: f64) {
        let shape = problem.graph.shape_of(factor);
        let vectors = self.inputs.chunks(states).zip(&shape);
        let inputs: Vec<f64> = vectors.flat_map(|(rows, &count)| rows[..count].iter().map(|row| row[lane])).collect();
        let plain = summary::Summary::of(problem, factor, alpha, &inputs);
        self.log_total[lane] = plain.log_total;
        self.energy[lane] = plain.energy;
        let mut rest = &plain.log_marginals[..];
        for (rows, &count) in self.marginals.logs.chunks_mut(states).zip(&shape) {
            set_lane(rows, lane, rest.split_off(..count).unwrap_or_default(), -PADDING);
        }
        for (row, logs) in self.marginals.logs.iter().enumerate() {
            self.marginals.probabilities[row][lane] = logs[lane].exp();
            self.log_messages[row][lane] = logs[lane] - self.inputs[row][lane];
        }
    }

    /// KL(this joint distribution || the other), where this one has the costs times `alpha`, and the other times 1.
    #[inline(always)]
    pub fn divergence_from<S: Simd>(&self, simd: S, other: &Self, costs: &Costs, alpha: f64) -> Doubles<S> {
        let arity = self.inputs.len() / costs.states;
        let shape = [costs.states; MOST_SMALL_ARITY];
        let mut states = [0; MOST_SMALL_ARITY];
        let zero = Doubles::splat(simd, 0.0);
        let least = load(simd, &costs.least);
        let origins = [least.mul_add(alpha, load(simd, &self.log_total)), least + load(simd, &other.log_total)];
        let mut sum = zero;
        for entry in 0..costs.states.pow(arity as u32) {
            let cost = load(simd, costs.at(entry, &states));
            let mut log_p = -cost.mul_add(alpha, origins[0]);
            let mut log_q = -(cost + origins[1]);
            for (place, state) in states[..arity].iter().enumerate() {
                log_p += load(simd, &self.inputs[place * costs.states + state]);
                log_q += load(simd, &other.inputs[place * costs.states + state]);
            }
            let term = divergence_term(exp(log_p), exp(log_q), log_p - log_q);
            sum += cost.simd_lt(PADDING).select(term, zero);
            next_joint_state(&mut states[..arity], &shape[..arity]);
        }
        sum
    }
}

/// Sets the messages of two slots from their inputs. Like its kin, it returns the sum of the weights times the costs.
#[inline(always)]
fn pair_messages<S: Simd>(simd: S, [weights, costs]: [&[Row]; 2], inputs: &[Row], out: &mut [Row]) -> Doubles<S> {
    let states = inputs.len() / 2;
    let zero = Doubles::splat(simd, 0.0);
    let (first, second) = inputs.split_at(states);
    let (to_first, to_second) = out.split_at_mut(states);
    to_second.fill(*zero);
    let mut weighted_costs = zero;
    let lines = weights.chunks_exact(states).zip(costs.chunks_exact(states));
    for ((out, input), (weights, costs)) in to_first.iter_mut().zip(first).zip(lines) {
        let input = load(simd, input);
        let (mut sum, mut of_costs) = (zero, zero);
        for ((weight, cost), (other, to_other)) in
            weights.iter().zip(costs).zip(second.iter().zip(to_second.iter_mut()))
        {
            let term = load(simd, weight) * load(simd, other);
            sum += term;
            of_costs = term.mul_add(load(simd, cost), of_costs);
            *to_other = *load(simd, weight).mul_add(input, load(simd, to_other));
        }
        *out = *sum;
        weighted_costs = of_costs.mul_add(input, weighted_costs);
    }
    weighted_costs
}

/// The messages of a band, whose weights and costs are by distance. What lies within its reach only adds to the sums.
#[inline(always)]
fn band_messages<S: Simd>(simd: S, [weights, costs]: [&[Row]; 2], inputs: &[Row], out: &mut [Row]) -> Doubles<S> {
    let states = inputs.len() / 2;
    let reach = weights.len() - 1;
    let vectors = [&inputs[..states], &inputs[states..]];
    let far = load(simd, &weights[reach]);
    let cost_of_far = far * load(simd, &costs[reach]);
    let mut weighted_costs = cost_of_far;
    for (out, other) in out.chunks_exact_mut(states).zip([vectors[1], vectors[0]]) {
        let mut total = Doubles::splat(simd, 0.0);
        for input in other {
            total += load(simd, input);
        }
        weighted_costs *= total;
        for (state, out) in out.iter_mut().enumerate() {
            let mut sum = far * total;
            for near in (state + 1).saturating_sub(reach)..states.min(state + reach) {
                sum = (load(simd, &weights[state.abs_diff(near)]) - far).mul_add(load(simd, &other[near]), sum);
            }
            *out = *sum;
        }
    }
    for distance in 0..reach.min(states) {
        let mut pairs = vectors::dot(simd, &vectors[0][distance..], vectors[1]);
        if distance > 0 {
            pairs += vectors::dot(simd, vectors[0], &vectors[1][distance..]);
        }
        weighted_costs += (load(simd, &weights[distance]) * load(simd, &costs[distance]) - cost_of_far) * pairs;
    }
    weighted_costs
}

/// The messages of a table over any number of variables.
#[inline(always)]
fn messages<S: Simd>(
    simd: S,
    [weights, costs]: [&[Row]; 2],
    states: usize,
    inputs: &[Row],
    out: &mut [Row],
) -> Doubles<S> {
    let arity = inputs.len() / states;
    let shape = [states; MOST_SMALL_ARITY];
    let mut joint_state = [0; MOST_SMALL_ARITY];
    let mut weighted_costs = Doubles::splat(simd, 0.0);
    let mut before = [weighted_costs; MOST_SMALL_ARITY];
    out.fill([0.0; WIDTH]);
    for (weight, cost) in weights.iter().zip(costs) {
        let mut product = load(simd, weight);
        for place in 0..arity {
            before[place] = product;
            product *= load(simd, &inputs[place * states + joint_state[place]]);
        }
        weighted_costs = product.mul_add(load(simd, cost), weighted_costs);
        let mut after = Doubles::splat(simd, 1.0);
        for place in (0..arity).rev() {
            let row = place * states + joint_state[place];
            out[row] = *before[place].mul_add(after, load(simd, &out[row]));
            after *= load(simd, &inputs[row]);
        }
        next_joint_state(&mut joint_state[..arity], &shape[..arity]);
    }
    weighted_costs
}
