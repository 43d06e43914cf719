//! The certificate in closed form for two-state pairwise models, so that it does not outlast the solve.

use std::borrow::Cow;
use std::ops::Range;

use fearless_simd::prelude::*;

use super::spins::{self, Pair, Spin};
use super::{Certificate, HUB_DEGREE, in_chunks};
use crate::engine::{Form, Problem, Residuals, SlotArray, State, add_up_slots};
use crate::model::FactorGraph;
use crate::monitor::Monitor;
use crate::partition::overlap;
use crate::simd::{Doubles, WIDTH, with_simd};
use crate::tasks;

const CHUNK: usize = 4096;

pub(super) fn certify(problem: &Problem, state: &State, monitor: &Monitor) -> Certificate {
    let Problem { factor_graph, subdomain, .. } = problem;
    let graph = &factor_graph.graph;
    let mut total = Certificate::default();
    // Each variable's Σ λ and Σ m, as log-odds.
    let mut sums = tasks::zeros::<[f64; 2]>(graph.variables());
    let of_factors = |factors: Range<usize>, members: &[u32], slots: &mut [[f64; 2]]| {
        monitor.advance(factors.len());
        let owned = overlap(&subdomain.owned_factors, &factors);
        let own_slots = 2 * (owned.start - factors.start)..2 * (owned.end - factors.start);
        if owned != factors {
            slots.fill([0.0; 2]);
        }
        let edges = Edges::read(factor_graph, state, owned, &members[own_slots.clone()]);
        with_simd!(simd => edges.terms(simd, state.alpha, &mut slots[own_slots]))
    };
    add_up_slots(graph, &mut sums, of_factors, |terms| total = total.join(terms));
    subdomain.halo.add_back(&mut sums);
    let of_variables = |variables: Range<usize>| {
        let degrees: Vec<f64> = graph.degrees_of(variables.clone()).into_iter().map(f64::from).collect();
        let costs = factor_graph.unary.read(graph.values.span(variables.clone()));
        let costs = costs.as_chunks().0;
        with_simd!(simd => variable_terms(simd, costs, &sums[variables.clone()], &state.log_beliefs[variables], &degrees))
    };
    in_chunks(subdomain.owned.clone(), CHUNK, monitor, of_variables, |_, terms| total = total.join(terms));
    total
}

/// The `N` values of each item from `first` on, with an item in each lane. Lanes beyond the last item repeat it.
#[inline(always)]
fn columns<S: Simd, const N: usize>(simd: S, values: &[f64], first: usize) -> [Doubles<S>; N] {
    let items = &values.as_chunks::<N>().0[first..];
    let items: [[f64; N]; WIDTH] = items.first_chunk().copied().unwrap_or_else(|| padded(items));
    let mut columns = [Doubles::splat(simd, 0.0); N];
    for (column, values) in columns.iter_mut().zip(items.as_flattened().as_chunks::<WIDTH>().0) {
        *column = (*values).simd_into(simd);
    }
    for _ in 0..N.ilog2() {
        let mixed = columns;
        for pair in 0..N / 2 {
            columns[pair] = mixed[2 * pair].unzip_low(mixed[2 * pair + 1]);
            columns[N / 2 + pair] = mixed[2 * pair].unzip_high(mixed[2 * pair + 1]);
        }
    }
    columns
}

#[cold]
fn padded<T: Copy>(items: &[T]) -> [T; WIDTH] {
    std::array::from_fn(|lane| items[lane.min(items.len() - 1)])
}

/// The reverse of `columns`.
#[inline(always)]
fn rows<S: Simd>(mut columns: [Doubles<S>; 4]) -> [[f64; WIDTH]; 4] {
    for _ in 0..2 {
        let [a, b, c, d] = columns;
        columns = [a.zip_low(c), a.zip_high(c), b.zip_low(d), b.zip_high(d)];
    }
    [*columns[0], *columns[1], *columns[2], *columns[3]]
}

/// Running sums of the certificate's terms.
struct Sums<S: Simd> {
    primal: Doubles<S>,
    dual: Doubles<S>,
    energy: Doubles<S>,
    entropy: Doubles<S>,
    log_z: Doubles<S>,
}

impl<S: Simd> Sums<S> {
    #[inline(always)]
    fn zero(simd: S) -> Self {
        let zero = Doubles::splat(simd, 0.0);
        Self { primal: zero, dual: zero, energy: zero, entropy: zero, log_z: zero }
    }

    /// Adds the first `count` lanes.
    #[inline(always)]
    fn add(&mut self, terms: Self, count: usize) {
        let lanes: Doubles<S> = [0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0].simd_into(terms.primal.simd);
        let present = (-lanes + count as f64).min(1.0).max(0.0);
        self.primal += present * terms.primal;
        self.dual += present * terms.dual;
        self.energy += present * terms.energy;
        self.entropy += present * terms.entropy;
        self.log_z += present * terms.log_z;
    }

    #[inline(always)]
    fn total(self, largest_multiplier: f64) -> Certificate {
        Certificate {
            residuals: Residuals { primal: self.primal.reduce_sum(), dual: self.dual.reduce_sum(), largest_multiplier },
            energy: self.energy.reduce_sum(),
            entropy: self.entropy.reduce_sum(),
            log_z: self.log_z.reduce_sum(),
            ..Certificate::default()
        }
    }
}

/// Some factors' four costs, and two values for each of their beliefs, multipliers and potentials.
struct Edges<'a> {
    costs: Cow<'a, [f64]>,
    beliefs: Vec<f64>,
    multipliers: Vec<f64>,
    potentials: Option<Vec<f64>>,
}

impl<'a> Edges<'a> {
    fn read(factor_graph: &'a FactorGraph, state: &State, factors: Range<usize>, members: &[u32]) -> Self {
        let read = |field| state.read(factor_graph, field, Form::LogOdds, factors.clone());
        let beliefs: Vec<f64> = members.iter().map(|&variable| state.log_beliefs[variable as usize]).collect();
        let mut multipliers = read(state.fields[0]);
        if state.fields[0] == SlotArray::Messages {
            multipliers.iter_mut().zip(&beliefs).for_each(|(value, belief)| *value = belief - *value);
        }
        let potentials = state.has_potentials().then(|| read(SlotArray::Potentials));
        Self { costs: factor_graph.tables.read(factors), beliefs, multipliers, potentials }
    }

    /// The certificate's terms of a vector of edges. This also sets each slot's multiplier and message.
    #[inline(always)]
    fn terms<S: Simd>(&self, simd: S, alpha: f64, slots: &mut [[f64; 2]]) -> Certificate {
        let count = self.beliefs.len() / 2;
        let mut sums = Sums::zero(simd);
        let mut largest = Doubles::splat(simd, 0.0);
        for (first, slots) in (0..count).step_by(WIDTH).zip(slots.as_flattened_mut().chunks_mut(4 * WIDTH)) {
            let costs: [_; 4] = columns(simd, &self.costs, first);
            let same = costs[0] + costs[3];
            let different = costs[1] + costs[2];
            let coupling = (same - different) * 0.5;
            let diagonal = costs[3] - costs[0];
            let across = costs[2] - costs[1];
            let tilts = [(diagonal + across) * 0.5, (diagonal - across) * 0.5];

            let beliefs: [_; 2] = columns(simd, &self.beliefs, first);
            let multipliers = columns(simd, &self.multipliers, first);
            let implied = Pair::new(multipliers, coupling);
            let mut terms = Sums::zero(simd);
            let mut held = implied;
            if let Some(potentials) = &self.potentials {
                held = Pair::new(columns(simd, potentials, first), coupling * alpha);
                terms.dual = implied.divergence_of(&held);
            }
            terms.energy = held.mean_of(costs);
            terms.entropy = -held.mean_of(held.logs);
            terms.log_z = implied.log_total - (same + different) * 0.25;
            let mut outputs = costs;
            for place in 0..2 {
                let marginal = implied.marginal(place);
                let own = if self.potentials.is_some() { held.marginal(place) } else { marginal };
                terms.primal += own.divergence_of(beliefs[place]);
                let multiplier = multipliers[place] + tilts[place];
                terms.log_z -= spins::likeliest(beliefs[place]) * multiplier * 0.5;
                largest = largest.max(multiplier.abs());
                outputs[2 * place] = multiplier;
                outputs[2 * place + 1] = marginal.log_odds - multiplier;
            }
            slots.copy_from_slice(&rows(outputs).as_flattened()[..slots.len()]);
            sums.add(terms, count - first);
        }
        // A NaN that the maximum drops still shows in ln Z.
        sums.total(largest.reduce_max())
    }
}

#[inline(always)]
fn variable_terms<S: Simd>(
    simd: S,
    costs: &[[f64; 2]],
    slots: &[[f64; 2]],
    beliefs: &[f64],
    degrees: &[f64],
) -> Certificate {
    let count = costs.len();
    let mut sums = Sums::zero(simd);
    let mut gaps = Doubles::splat(simd, 0.0);
    let mut hub_gaps = gaps;
    for first in (0..count).step_by(WIDTH) {
        let [down, up] = columns(simd, costs.as_flattened(), first);
        let [multiplier, message] = columns(simd, slots.as_flattened(), first);
        let [belief] = columns(simd, beliefs, first);
        let belief = Spin::new(belief);
        let [degree] = columns(simd, degrees, first);
        let others = degree - 1.0;
        let mut terms = Sums::zero(simd);
        terms.energy = belief.down * down + belief.up * up;
        terms.dual = Spin::new((up - down + multiplier) / others).divergence_of(belief.log_odds);
        terms.entropy = -others * belief.entropy();
        let of_multipliers = spins::likeliest(belief.log_odds) * belief.down.min(belief.up) * multiplier;
        terms.log_z = terms.entropy - terms.energy + of_multipliers;
        sums.add(terms, count - first);
        let gap = (Spin::new(message + down - up).up - belief.up).abs();
        gaps = gaps.max(gap);
        hub_gaps = others.simd_ge(HUB_DEGREE as f64).select(hub_gaps.max(gap), hub_gaps);
    }
    Certificate { message_gap: gaps.reduce_max(), hub_gap: hub_gaps.reduce_max(), ..sums.total(0.0) }
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::*;
    use crate::backends::{Backend, Kernels};
    use crate::engine::{Algorithm, Step, Update};

    #[test]
    fn the_closed_form_agrees_with_the_general_certificate() {
        let step = Step::PLAIN;
        for (sigma, update, iterations) in
            [(1, Update::Admm, 3), (2, Update::Admm, 90), (2, Update::Sweep, 30), (900, Update::Propagation, 5)]
        {
            let problem =
                Problem::new(crate::Model::load(format!("spin-glass:5x4x3,sigma={sigma}")).unwrap().factor_graph);
            let mut engine = Backend::Reference.engine(&problem, Algorithm::Common(update), Kernels::Auto).unwrap();
            engine.load(&State::uniform(&problem)).unwrap();
            engine.advance(&step, iterations).unwrap();
            let full = engine.state().unwrap();
            let arrays = full
                .fields
                .iter()
                .map(|&field| (field, full.read(&problem, field, Form::LogOdds, 0..problem.graph.factors()).into()));
            let odds = State::in_arrays::<f64>(
                problem.graph.clone(),
                Form::LogOdds,
                full.alpha,
                full.beliefs_as(Form::LogOdds).into_owned(),
                arrays.collect(),
            );
            let [general, binary] = [full, odds].map(|state| {
                let found = Certificate::of(&problem, &state, &Monitor::new());
                [
                    found.residuals.primal,
                    found.residuals.dual,
                    found.message_gap,
                    found.energy,
                    found.entropy,
                    found.log_z,
                ]
            });
            assert_relative_eq!(general[..], binary[..], max_relative = 1e-7, epsilon = 1e-10);
        }
    }
}
