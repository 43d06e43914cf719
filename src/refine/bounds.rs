//! Bounds on ln Z that take linear time.

use super::surroundings::{Logs, Surroundings};
use super::{BetheAnswer, Estimate, Next, Refinement, Refiner, Start};
use crate::driver::decode;
use crate::error::{Result, unless_stopped};
use crate::model::{FactorGraph, TableGraph, input_places};
use crate::presolve::Outcome;
use crate::watch::Watch;
use crate::{certificate, cost_model};
use crate::{math, memory};

/// The most of the time that the refiner may take.
const FRACTION_OF_THE_TIME: f64 = 0.35;
const MEAN_FIELD_SWEEPS: usize = 12;
/// Mean field ends once a sweep gains less than this for each variable.
const LEAST_GAIN: f64 = 1e-4;

/// The bounds that take one quick pass, and are found whatever the time. The lower is the weight of one joint state.
pub(super) fn first(bethe: &BetheAnswer) -> Refinement {
    let problem = bethe.problem;
    let of_likeliest = || problem.cost_of(&problem.graph.likeliest_states(&bethe.marginals));
    let cost = || bethe.known_cost.filter(|cost| cost.is_finite()).unwrap_or_else(of_likeliest);
    let (cost, upper) = rayon::join(cost, || crude_upper(problem));
    Refinement { lower: -cost, upper, ..Refinement::UNBOUNDED }
}

/// The refiner that tightens both bounds, once.
pub(super) struct LinearBounds;

impl Refiner for LinearBounds {
    fn improve(&mut self, start: &Start, estimate: &mut Estimate, watch: &Watch) -> Outcome<Next> {
        let surroundings = &start.in_tables()?.surroundings;
        let core = &surroundings.factor_graph;
        let watch = &watch.for_fraction(FRACTION_OF_THE_TIME);
        if cost_model::LINEAR_BOUNDS_PER_ENTRY * core.entries() as f64 > watch.seconds_left() {
            return Ok(Next::Done);
        }
        memory::require(
            (Surroundings::bytes(core) + core.graph.index_bytes() + 24 * core.unary.len()) as f64,
            "the bounds",
        )?;
        watch.monitor.begin("bounding", 0);
        let has_zeros = start.bethe.problem.has_zeros;
        let of_mean_field = || {
            let marginals = &surroundings.marginals;
            let states = match has_zeros {
                true => decode::decode(core, marginals, decode::Persistence::Full, &watch.for_fraction(0.5)),
                false => core.graph.likeliest_states(marginals),
            };
            lower(core, &states, watch)
        };
        let (lower, upper) = rayon::join(of_mean_field, || unless_stopped(upper(surroundings, watch)));
        let refinement = &mut estimate.refinement;
        refinement.lower = refinement.lower.max(lower);
        refinement.upper = refinement.upper.min(upper?.unwrap_or(f64::INFINITY));
        Ok(Next::Done)
    }
}

/// ln Z if every variable and factor had its least cost in every joint state.
pub(crate) fn crude_upper(factor_graph: &FactorGraph) -> f64 {
    let log_joint_states: f64 = factor_graph.graph.values.ranges().map(|states| (states.len() as f64).ln()).sum();
    log_joint_states - certificate::crude_bound(factor_graph).total
}

/// Weighted mini-buckets of one factor each, in the variables' own order.
///
/// A factor sends to its last variable, and takes from each other one the same share of its belief, less the
/// factor's Bethe message. The bound holds for any messages, and Bethe's bring the shares near agreement.
pub(crate) fn upper(surroundings: &Surroundings, watch: &Watch) -> Result<f64> {
    let factor_graph = &surroundings.factor_graph;
    let graph = &factor_graph.graph;
    let is_last = |variable: usize, factor: usize| graph.scope(factor).iter().all(|&other| other as usize <= variable);
    let mut takers = vec![0u32; graph.variables()];
    let mut beliefs: Vec<f64> = factor_graph.unary.iter().map(|cost| -cost).collect();
    let mut bound = -factor_graph.constant;
    for variable in 0..graph.variables() {
        let states = graph.values.range(variable);
        for link in graph.links(variable) {
            let factor = link.factor();
            let mut message = Logs::from_slice(surroundings.message(factor, variable));
            if is_last(variable, factor) {
                let scope = graph.scope(factor);
                let sharers = f64::from(scope.iter().map(|&other| takers[other as usize]).max().unwrap_or(1));
                let values = scope.iter().flat_map(|&other| graph.values.range(other as usize));
                let messages = surroundings.of(factor).messages;
                let inputs: Logs = values.zip(messages).map(|(at, message)| beliefs[at] - sharers * message).collect();
                factor_graph.table(factor).message(&graph.shape(scope), link.place(), sharers, &inputs, &mut message);
                message.iter_mut().for_each(|log| *log /= sharers);
            }
            beliefs[states.clone()].iter_mut().zip(&message).for_each(|(belief, log)| *belief += log);
            watch.spend(8 * factor_graph.tables.entries_of(factor))?;
        }
        takers[variable] = graph.links(variable).iter().filter(|link| !is_last(variable, link.factor())).count() as u32;
        bound += math::normalise(&mut beliefs[states]);
    }
    Ok(bound)
}

/// Mean field, from a joint state with no forbidden entry. Each step adds what it gains, so it can stop at any time.
pub(crate) fn lower(factor_graph: &TableGraph, states: &[usize], watch: &Watch) -> f64 {
    let graph = &factor_graph.graph;
    let mut bound = -factor_graph.cost_of(states);
    if !bound.is_finite() {
        return bound;
    }
    let mut beliefs = vec![0.0; factor_graph.unary.len()];
    graph.values.ranges().zip(states).for_each(|(range, state)| beliefs[range.start + state] = 1.0);
    for _ in 0..MEAN_FIELD_SWEEPS {
        let before = bound;
        for variable in 0..graph.variables() {
            let Ok(costs) = expected_costs(factor_graph, variable, &beliefs, watch) else { return bound };
            let belief = &mut beliefs[graph.values.range(variable)];
            let mut logs: Logs = costs.iter().map(|cost| -cost).collect();
            bound += math::normalise(&mut logs) + math::expectation(belief, &costs) - math::entropy(belief);
            belief.iter_mut().zip(logs).for_each(|(belief, log)| *belief = log.exp());
        }
        if bound - before < LEAST_GAIN * graph.variables() as f64 {
            break;
        }
    }
    bound
}

/// For each state of a variable, its mean cost while the others follow their beliefs.
fn expected_costs(factor_graph: &TableGraph, variable: usize, beliefs: &[f64], watch: &Watch) -> Result<Logs> {
    let graph = &factor_graph.graph;
    let mut costs = Logs::from_slice(factor_graph.unary_of(variable));
    for link in graph.links(variable) {
        let table = factor_graph.table(link.factor());
        let scope = graph.scope(link.factor());
        let shape = graph.shape(scope);
        watch.spend(8 * table.entries())?;
        let mut inputs = Logs::new();
        let mut possible = 1.0;
        for &other in scope {
            let belief = &beliefs[graph.values.range(other as usize)];
            if other as usize == variable {
                inputs.extend(belief.iter().map(|_| 1.0));
            } else {
                inputs.extend_from_slice(belief);
                possible *= belief.iter().filter(|&&probability| probability > 0.0).count() as f64;
            }
        }
        let mut allowed: Logs = smallvec::smallvec![0.0; costs.len()];
        table.for_each_allowed(&shape, |_, states, cost| {
            if input_places(&shape, states).all(|at| inputs[at] > 0.0) {
                allowed[states[link.place()]] += 1.0;
                costs[states[link.place()]] += input_places(&shape, states).fold(cost, |cost, at| cost * inputs[at]);
            }
        });
        let meets_a_zero = costs.iter_mut().zip(allowed).filter(|(_, allowed)| *allowed < possible);
        meets_a_zero.for_each(|(cost, _)| *cost = f64::INFINITY);
    }
    Ok(costs)
}
