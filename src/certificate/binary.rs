//! The certificate in closed form for two-state pairwise models, so that it does not outlast the solve.

use std::borrow::Cow;
use std::ops::Range;

use fearless_simd::prelude::*;

use super::Certificate;
use super::lanes::{self, Gaps, Sums};
use super::spins::{self, Pair, Spin};
use crate::engine::{Form, Problem, SlotArray, State};
use crate::model::{FactorGraph, chunks};
use crate::monitor::Monitor;
use crate::simd::{Doubles, WIDTH, with_simd};

/// An edge's terms are one long chain of operations. The processor overlaps several if each stage is taken for this many
/// vectors in turn.
const VECTORS_AT_ONCE: usize = 16;

/// A slot's multiplier and message are each one log-odds.
pub(super) fn certify(problem: &Problem, state: &State, monitor: &Monitor) -> Certificate {
    let graph = &problem.graph;
    let of_factors = |factors: Range<usize>, members: &[u32], slots: &mut [[f64; 2]]| {
        let edges = Edges::read(problem, state, factors, members);
        with_simd!(simd => edges.terms(simd, state.alpha, slots))
    };
    let of_variables = |variables: Range<usize>, sums: &[[f64; 2]]| {
        let degrees: Vec<f64> = graph.degrees_of(variables.clone()).into_iter().map(f64::from).collect();
        let costs = problem.unary.read(graph.values.span(variables.clone()));
        let costs = costs.as_chunks().0;
        with_simd!(simd => variable_terms(simd, costs, sums, &state.log_beliefs[variables], &degrees))
    };
    lanes::certify(problem, 1, monitor, of_factors, of_variables)
}

/// Sets both probabilities of each spin. A NaN counts as even odds.
pub(super) fn marginals(log_odds: &[f64], pairs: &mut [f64]) {
    with_simd!(simd => for (first, pairs) in (0..).step_by(WIDTH).zip(pairs.chunks_mut(2 * WIDTH)) {
        let [log_odds] = columns(simd, log_odds, first);
        let Spin { down, up, .. } = Spin::new(log_odds.simd_eq(log_odds).select(log_odds, Doubles::splat(simd, 0.0)));
        store(pairs, [*down.zip_low(up), *down.zip_high(up)]);
    })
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

/// Fills `out` from the front of some vectors. A copy of varying length is a call, so only a short `out` has one.
#[inline(always)]
fn store<const N: usize>(out: &mut [f64], vectors: [[f64; WIDTH]; N]) {
    match out.as_chunks_mut().0.first_chunk_mut() {
        Some(whole) => *whole = vectors,
        None => store_fewer(out, vectors.as_flattened()),
    }
}

#[cold]
#[inline(never)]
fn store_fewer(out: &mut [f64], values: &[f64]) {
    out.copy_from_slice(&values[..out.len()]);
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

    /// The certificate's terms of the edges. This also sets each slot's multiplier and message.
    #[inline(always)]
    fn terms<S: Simd>(&self, simd: S, alpha: f64, slots: &mut [[f64; 2]]) -> Certificate {
        let count = self.beliefs.len() / 2;
        let zero = Doubles::splat(simd, 0.0);
        let mut sums = Sums::zero(simd);
        let mut largest = zero;
        let mut outputs = slots.as_flattened_mut().chunks_mut(4 * WIDTH);
        let mut implied = [Pair::new([zero; 2], zero); VECTORS_AT_ONCE];
        let mut marginals = [[Spin::new(zero); 2]; VECTORS_AT_ONCE];
        for edges in chunks(0..count, VECTORS_AT_ONCE * WIDTH) {
            let firsts = edges.step_by(WIDTH);
            for (implied, first) in implied.iter_mut().zip(firsts.clone()) {
                let table = Table::of(columns(simd, &self.costs, first));
                *implied = Pair::new(columns(simd, &self.multipliers, first), table.coupling);
            }
            for (marginals, implied) in marginals.iter_mut().zip(&implied).take(firsts.len()) {
                *marginals = [implied.marginal(0), implied.marginal(1)];
            }
            for ((first, (implied, marginals)), slots) in firsts.zip(implied.iter().zip(&marginals)).zip(&mut outputs) {
                let (terms, of_slots) = self.terms_of_vector(simd, first, alpha, implied, marginals);
                largest = largest.max(of_slots[0].abs()).max(of_slots[2].abs());
                store(slots, rows(of_slots));
                sums.add(terms, count - first);
            }
        }
        // A NaN that the maximum drops still shows in ln Z.
        sums.total(largest.reduce_max())
    }

    /// The terms of the edges from `first` on, and the multiplier and the message of each end. `implied` is the belief
    /// that the multipliers imply, and has these `marginals`.
    #[inline(always)]
    fn terms_of_vector<S: Simd>(
        &self,
        simd: S,
        first: usize,
        alpha: f64,
        implied: &Pair<S>,
        marginals: &[Spin<S>; 2],
    ) -> (Sums<S>, [Doubles<S>; 4]) {
        let costs = columns(simd, &self.costs, first);
        let table = Table::of(costs);
        let beliefs: [_; 2] = columns(simd, &self.beliefs, first);
        let multipliers: [_; 2] = columns(simd, &self.multipliers, first);
        let mut terms = Sums::zero(simd);
        let mut held = *implied;
        if let Some(potentials) = &self.potentials {
            held = Pair::new(columns(simd, potentials, first), table.coupling * alpha);
            terms.dual = implied.divergence_of(&held);
        }
        terms.energy = held.mean_of(costs);
        terms.entropy = -held.mean_of(held.logs);
        terms.log_z = implied.log_total - table.mean;
        let mut of_slots = costs;
        for place in 0..2 {
            let own = if self.potentials.is_some() { held.marginal(place) } else { marginals[place] };
            terms.primal += own.divergence_of(beliefs[place]);
            let multiplier = multipliers[place] + table.tilts[place];
            terms.log_z -= spins::likeliest(beliefs[place]) * multiplier * 0.5;
            of_slots[2 * place] = multiplier;
            of_slots[2 * place + 1] = marginals[place].log_odds - multiplier;
        }
        (terms, of_slots)
    }
}

/// A 2 x 2 table as its mean + (tilts[0] s + tilts[1] t + coupling s t) / 2, for spins s and t.
struct Table<S: Simd> {
    mean: Doubles<S>,
    tilts: [Doubles<S>; 2],
    coupling: Doubles<S>,
}

impl<S: Simd> Table<S> {
    #[inline(always)]
    fn of(costs: [Doubles<S>; 4]) -> Self {
        let same = costs[0] + costs[3];
        let different = costs[1] + costs[2];
        let diagonal = costs[3] - costs[0];
        let across = costs[2] - costs[1];
        Self {
            mean: (same + different) * 0.25,
            tilts: [(diagonal + across) * 0.5, (diagonal - across) * 0.5],
            coupling: (same - different) * 0.5,
        }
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
    let mut gaps = Gaps::zero(simd);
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
        gaps.add((Spin::new(message + down - up).up - belief.up).abs(), degree);
    }
    gaps.beside(sums)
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
