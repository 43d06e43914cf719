//! The certificate in closed form for two-state pairwise models, so that it does not outlast the solve.

use std::ops::Range;

use super::{Certificate, in_chunks};
use crate::engine::{Form, SlotArray, SpinTable, State};
use crate::math::{divergence_term, from_log_odds, log_add_exp};
use crate::model::FactorGraph;
use crate::{Monitor, math};

const CHUNK: usize = 4096;

/// A distribution over two spins s and t, proportional to exp((a s + b t - K s t) / 2).
struct Pair {
    logs: [f64; 4],
    probabilities: [f64; 4],
    log_total: f64,
}

impl Pair {
    #[inline]
    fn new([a, b]: [f64; 2], coupling: f64) -> Self {
        let terms = [-a - b - coupling, b - a + coupling, a - b + coupling, a + b - coupling].map(|term| term / 2.0);
        let top = math::largest(&terms);
        let weights = terms.map(|term| (term - top).exp());
        let total: f64 = weights.iter().sum();
        let log_total = top + total.ln();
        Self {
            logs: terms.map(|term| term - log_total),
            probabilities: weights.map(|weight| weight / total),
            log_total,
        }
    }

    /// One spin's log-odds and probabilities.
    #[inline]
    fn marginal(&self, place: usize) -> (f64, [f64; 2]) {
        let entries = [[[0, 1], [2, 3]], [[0, 2], [1, 3]]][place];
        let [down, up] = entries.map(|[x, y]| self.probabilities[x] + self.probabilities[y]);
        if down.min(up) > 1e-280 {
            return ((up / down).ln(), [down, up]);
        }
        let [log_down, log_up] = entries.map(|[x, y]| log_add_exp(self.logs[x], self.logs[y]));
        (log_up - log_down, [down, up])
    }
}

/// KL(p || q) from their log-odds. Near p it is a series about q, whose probabilities are given.
#[inline]
fn divergence(p: f64, q: f64, [down, up]: [f64; 2]) -> f64 {
    let delta = p - q;
    let variance = down * up;
    if delta.abs() < 1e-2 {
        return variance * delta * delta * (0.5 + delta * ((down - up) / 3.0 + delta * (1.0 - 6.0 * variance) / 8.0));
    }
    [-1.0, 1.0].iter().map(|sign| divergence_term(-log_add_exp(0.0, sign * p), -log_add_exp(0.0, sign * q))).sum()
}

#[inline]
fn likeliest_spin(log_odds: f64) -> f64 {
    if log_odds > 0.0 { 1.0 } else { -1.0 }
}

pub(super) fn certify(network: &FactorGraph, state: &State, monitor: &Monitor) -> Certificate {
    let graph = &network.graph;
    let mut total = Certificate::default();
    // Each variable's Σ λ and Σ m, as log-odds.
    let mut sums = vec![[0.0; 2]; graph.variables()];

    in_chunks(
        graph.factors(),
        CHUNK,
        monitor,
        |factors| factor_terms(network, state, factors),
        |_, (terms, slots)| {
            total = total.join(terms);
            for (variable, [multiplier, message]) in slots {
                sums[variable][0] += multiplier;
                sums[variable][1] += message;
            }
        },
    );

    let variable_terms = |variable: usize| {
        let costs = network.unary_of(variable);
        let [multiplier, message] = sums[variable];
        let log_odds = state.log_beliefs[variable];
        let degree = graph.degree(variable);
        let others = degree as f64 - 1.0;
        let belief @ [down, up] = from_log_odds(log_odds);
        let implied = (costs[1] - costs[0] + multiplier) / others;
        let mut terms = Certificate { energy: math::expectation(&belief, costs), ..Certificate::default() };
        terms.residuals.dual = divergence(log_odds, implied, from_log_odds(implied));
        terms.set_gap((from_log_odds(message + costs[0] - costs[1])[1] - up).abs(), degree);
        terms.entropy = others * (down.max(up).ln() - down.min(up) * log_odds.abs());
        terms.log_z = terms.entropy - terms.energy + likeliest_spin(log_odds) * down.min(up) * multiplier;
        terms
    };
    let work = |variables: Range<usize>| variables.map(variable_terms).fold(Certificate::default(), Certificate::join);
    in_chunks(graph.variables(), CHUNK, monitor, work, |_, terms| total = total.join(terms));
    total
}

/// The factors' terms, and each slot's variable, multiplier and message.
fn factor_terms(network: &FactorGraph, state: &State, factors: Range<usize>) -> (Certificate, Vec<(usize, [f64; 2])>) {
    let multipliers = state.read(network, SlotArray::Multipliers, Form::LogOdds, factors.clone());
    let potentials =
        state.has_potentials().then(|| state.read(network, SlotArray::Potentials, Form::LogOdds, factors.clone()));
    let mut terms = Certificate::default();
    let mut slots = Vec::with_capacity(multipliers.len());
    network.graph.for_each_scope(factors, |factor, scope| {
        let table = SpinTable::of(network, factor);
        let at = slots.len();
        let implied = Pair::new([multipliers[at], multipliers[at + 1]], table.coupling);
        let own = potentials
            .as_ref()
            .map(|potentials| Pair::new([potentials[at], potentials[at + 1]], state.alpha * table.coupling));
        let held = own.as_ref().unwrap_or(&implied);
        let mut log_total = implied.log_total - table.mean;
        terms.energy += math::expectation(&held.probabilities, network.tables.of(factor).costs());
        terms.entropy -= math::expectation(&held.probabilities, &held.logs);
        if own.is_some() {
            terms.residuals.dual +=
                held.logs.iter().zip(implied.logs).map(|(&p, q)| divergence_term(p, q)).sum::<f64>();
        }
        for (place, &variable) in scope.iter().enumerate() {
            let marginal = implied.marginal(place);
            let (log_odds, probabilities) = own.as_ref().map_or(marginal, |own| own.marginal(place));
            terms.residuals.primal += divergence(state.log_beliefs[variable as usize], log_odds, probabilities);
            let multiplier = multipliers[at + place] + table.tilts[place];
            terms.residuals.largest_multiplier = math::worst(terms.residuals.largest_multiplier, multiplier.abs());
            slots.push((variable as usize, [multiplier, marginal.0 - multiplier]));
            log_total -= likeliest_spin(state.log_beliefs[variable as usize]) * multiplier / 2.0;
        }
        terms.log_z += log_total;
    });
    (terms, slots)
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::*;
    use crate::backends::{Backend, Kernels};
    use crate::engine::{Algorithm, Problem, Step, Update};

    #[test]
    fn the_closed_form_agrees_with_the_general_certificate() {
        let step = Step { penalty: 1.0, relaxation: 1.0, damping: 0.0, belief_floor: 0.0 };
        for (sigma, update, iterations) in
            [(1, Update::Admm, 3), (2, Update::Admm, 90), (2, Update::Sweep, 30), (900, Update::Propagation, 5)]
        {
            let problem = Problem::new(crate::Model::load(format!("spin-glass:5x4x3,sigma={sigma}")).unwrap().network);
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
