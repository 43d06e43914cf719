//! The certificate of any model, term by term.

use std::ops::Range;

use super::product::Products;
use super::summary::Summary;
use super::{Certificate, chunk_size, in_chunks};
use crate::engine::{Form, Problem, Residuals, SlotArray, State, residuals};
use crate::math::{self, expectation};
use crate::model::{FactorGraph, Kind};
use crate::monitor::Monitor;

pub(super) fn certify(problem: &Problem, state: &State, monitor: &Monitor) -> Certificate {
    let Problem { factor_graph, subdomain, .. } = problem;
    let graph = &factor_graph.graph;
    let mut log_beliefs = state.log_beliefs.to_vec();
    for states in graph.values.ranges() {
        factor_graph.kind.normalise(&mut log_beliefs[states]);
    }
    let mut total = Certificate::default();
    // c + Σ λ, and -c + Σ m.
    let mut stress = vec![0.0; factor_graph.unary.len()];
    let owned_values = graph.values.span(subdomain.owned.clone());
    stress[owned_values.clone()].copy_from_slice(&factor_graph.unary[owned_values]);
    let mut incoming: Vec<f64> = stress.iter().map(|cost| -cost).collect();
    let work = |factors| factor_terms(factor_graph, state, &log_beliefs, factors);
    in_chunks(subdomain.owned_factors.clone(), chunk_size(factor_graph), monitor, work, |factors, (terms, slots)| {
        total = total.join(terms);
        let owners = graph.members()[graph.slots.span(factors)]
            .iter()
            .flat_map(|&variable| graph.values.range(variable as usize));
        for (owner, [multiplier, message]) in owners.zip(slots) {
            stress[owner] += multiplier;
            incoming[owner] += message;
        }
    });
    let halo = subdomain.halo_of_values(graph);
    for sums in [&mut stress, &mut incoming] {
        halo.add_back::<1>(sums.as_chunks_mut().0);
    }

    let degrees = graph.degrees();
    let variable_terms = |variable: usize| {
        let states = graph.values.range(variable);
        let degree = f64::from(degrees[variable]);
        let log_belief = &log_beliefs[states.clone()];
        let stress = &stress[states.clone()];
        let belief = factor_graph.kind.belief(log_belief);
        let entropy = (degree - 1.0) * expectation(&belief, log_belief);
        let mut terms = Certificate {
            residuals: Residuals {
                dual: residuals::variable_dual(factor_graph.kind, log_belief, stress, degree),
                ..Residuals::default()
            },
            energy: expectation(&belief, factor_graph.unary_of(variable)),
            entropy,
            log_z: entropy - expectation(&belief, stress),
            ..Certificate::default()
        };
        terms.set_gap(
            factor_graph.kind.distance(&belief, &factor_graph.kind.belief(&incoming[states])),
            degree as usize,
        );
        terms
    };
    let work = |variables: Range<usize>| variables.map(variable_terms).fold(Certificate::default(), Certificate::join);
    in_chunks(subdomain.owned.clone(), 512, monitor, work, |_, terms| total = total.join(terms));
    total
}

/// The factors' terms, and the multiplier and the message of each state of each slot.
fn factor_terms(
    factor_graph: &FactorGraph,
    state: &State,
    log_beliefs: &[f64],
    factors: Range<usize>,
) -> (Certificate, Vec<[f64; 2]>) {
    let graph = &factor_graph.graph;
    let kind = factor_graph.kind;
    let mut all_multipliers = state.read(factor_graph, SlotArray::Multipliers, Form::Full, factors.clone());
    let mut all_potentials =
        state.has_potentials().then(|| state.read(factor_graph, SlotArray::Potentials, Form::Full, factors.clone()));
    let mut products = Products::default();
    let mut summarise = |factor, alpha, inputs: &[f64]| {
        products
            .summary(factor_graph, factor, alpha, inputs)
            .unwrap_or_else(|| Summary::of(factor_graph, factor, alpha, inputs))
    };
    let mut terms = Certificate::default();
    terms.residuals.largest_multiplier = residuals::largest_in_size(&all_multipliers);
    if kind == Kind::Classical {
        for values in [&mut all_multipliers].into_iter().chain(&mut all_potentials) {
            level_at_likeliest(factor_graph, log_beliefs, factors.clone(), values);
        }
    }
    let mut slots = Vec::with_capacity(all_multipliers.len());
    for factor in factors {
        let values = slots.len()..slots.len() + graph.factor_values.length(factor);
        let multipliers = &all_multipliers[values.clone()];
        let implied = summarise(factor, 1.0, multipliers);
        slots.extend(
            multipliers
                .iter()
                .zip(&implied.log_marginals)
                .map(|(&multiplier, marginal)| [multiplier, marginal - multiplier]),
        );
        terms.log_z += implied.log_total;

        let (held, potentials) = match &all_potentials {
            Some(all) => {
                terms.residuals.dual +=
                    residuals::factor_dual(factor_graph, factor, state.alpha, &all[values.clone()], multipliers);
                (summarise(factor, state.alpha, &all[values.clone()]), &all[values])
            }
            None => (implied, multipliers),
        };
        terms.energy += held.energy;
        let alpha = if factor_graph.tables.gate_of(factor).is_some() { 1.0 } else { state.alpha };
        terms.entropy += alpha * held.energy + held.log_total;
        for (variable, slot) in graph.slots_of(graph.scope(factor)) {
            let log_marginal = &held.log_marginals[slot.clone()];
            terms.residuals.primal += kind.divergence(&log_beliefs[graph.values.range(variable)], log_marginal);
            terms.entropy -= expectation(&kind.belief(log_marginal), &potentials[slot]);
        }
    }
    (terms, slots)
}

/// Shifts each slot's vector so that it is 0 at its variable's likeliest state.
fn level_at_likeliest(factor_graph: &FactorGraph, log_beliefs: &[f64], factors: Range<usize>, mut values: &mut [f64]) {
    let graph = &factor_graph.graph;
    for &variable in &graph.members()[graph.slots.span(factors)] {
        let log_belief = &log_beliefs[graph.values.range(variable as usize)];
        let vector = values.split_off_mut(..log_belief.len()).unwrap_or_default();
        let shift = vector[math::likeliest(log_belief)];
        vector.iter_mut().for_each(|value| *value -= shift);
    }
}
