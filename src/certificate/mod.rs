//! The certificate: every reported figure, recomputed from a state in f64.
//!
//! ```text
//! F   = Σ factors <Q, C + log Q> + Σ variables <q, c - (d - 1) log q>
//! L   = -Σ factors logsumexp(-C + Σ λ) + Σ variables <q, c + Σ λ - (d - 1) log q>,    ln Z = -L
//! gap = the largest |softmax(-c + Σ m) - q|,    m = (log marginal of norm(-C + Σ λ)) - λ
//! ```
//!
//! A multiplier is defined up to a constant. Each is taken as 0 at its variable's likeliest state, so
//! that large ones do not cancel between the two sums of L.
//!
//! Work is cut into chunks that do not depend on the thread count, and summed in order. A rank takes the terms of
//! what it owns, and sends each slot's to its variable's owner. So nothing rests on two ranks' copies of a factor being
//! alike.

mod batch;
mod binary;
mod bound;
mod general;
mod lifted;
mod product;
mod spins;
mod summary;

use std::ops::Range;

pub(crate) use batch::{Certified, Certifier};
pub(crate) use bound::{bound, cost, crude_bound, regrets};
pub(crate) use lifted::LiftedCheck;
use rayon::prelude::*;

use crate::engine::{Form, Problem, Residuals, SlotArray, State, algebra};
use crate::math;
use crate::model::{FactorGraph, Kind, chunks};
use crate::monitor::Monitor;
use crate::presolve::{Beliefs, Detail, FactorBeliefs};

/// The dual residual divides a variable's misfit by its degree less one. Beyond this degree, that hides too much.
const HUB_DEGREE: usize = 6;
/// The message gap may be this many times the root of the tolerance,
const GAP_PER_ROOT_TOLERANCE: f64 = 30.0;
/// and at most this.
const LARGEST_GAP: f64 = 0.1;

#[derive(Clone, Copy, Debug, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(crate) struct Certificate {
    pub residuals: Residuals,
    pub message_gap: f64,
    /// The message gap over the variables with more than `HUB_DEGREE` factors.
    pub hub_gap: f64,
    pub energy: f64,
    pub entropy: f64,
    pub log_z: f64,
}

impl Certificate {
    pub fn of(problem: &Problem, state: &State, monitor: &Monitor) -> Self {
        monitor.begin("certifying", problem.graph.factors() + problem.graph.variables());
        let sums = match state.form {
            Form::LogOdds => binary::certify(problem, state, monitor),
            Form::Full => general::certify(problem, state, monitor),
        };
        problem.subdomain.ranks().reduce(sums.join(Self::of_constant(problem.constant)), Self::join)
    }

    /// The certificate of a model with nothing in it but a constant cost.
    pub fn of_constant(cost: f64) -> Self {
        Self { energy: cost, log_z: -cost, ..Self::default() }
    }

    /// The certificate of a model that presolve has solved.
    pub fn of_presolved(free_energy: f64, check: &LiftedCheck) -> Self {
        Self {
            residuals: Residuals { primal: check.primal, dual: check.mismatch, largest_multiplier: 0.0 },
            message_gap: check.gap,
            ..Self::of_constant(free_energy)
        }
    }

    pub fn free_energy(&self) -> f64 {
        self.energy - self.entropy
    }

    pub fn has_diverged(&self, problem: &Problem) -> bool {
        self.residuals.have_diverged(problem) || !(self.free_energy() + self.log_z + self.message_gap).is_finite()
    }

    pub fn passes(&self, problem: &Problem, tolerance: f64) -> bool {
        !self.has_diverged(problem)
            && self.residuals.worse() < tolerance
            && self.message_gap < (GAP_PER_ROOT_TOLERANCE * tolerance.sqrt()).min(LARGEST_GAP)
    }

    fn set_gap(&mut self, gap: f64, degree: usize) {
        self.message_gap = gap;
        self.hub_gap = if degree > HUB_DEGREE { gap } else { 0.0 };
    }

    fn join(self, other: Self) -> Self {
        Self {
            residuals: self.residuals.join(other.residuals),
            message_gap: math::worst(self.message_gap, other.message_gap),
            hub_gap: math::worst(self.hub_gap, other.hub_gap),
            energy: self.energy + other.energy,
            entropy: self.entropy + other.entropy,
            log_z: self.log_z + other.log_z,
        }
    }
}

/// Runs `work` on chunks of `items` in parallel, and hands the results to `take` in order.
fn in_chunks<T: Send>(
    items: Range<usize>,
    size: usize,
    monitor: &Monitor,
    work: impl Fn(Range<usize>) -> T + Sync,
    mut take: impl FnMut(Range<usize>, T),
) {
    let ranges: Vec<Range<usize>> = chunks(items, size).collect();
    for batch in ranges.chunks(8 * rayon::current_num_threads()) {
        let results: Vec<T> = batch.par_iter().cloned().map(&work).collect();
        for (range, result) in batch.iter().zip(results) {
            monitor.advance(range.len());
            take(range.clone(), result);
        }
    }
}

/// Factors in a chunk of a few thousand entries.
fn chunk_size(factor_graph: &FactorGraph) -> usize {
    (8192 * factor_graph.graph.factors() / factor_graph.entries().max(1)).max(8)
}

/// The beliefs that a state stands for. One that has blown up to NaN is given as uniform.
pub(crate) fn beliefs(factor_graph: &FactorGraph, state: &State, detail: Detail) -> Beliefs {
    let graph = &factor_graph.graph;
    let quiet = Monitor::new();
    let belief = |log: &[f64]| {
        let belief = factor_graph.kind.belief(log);
        if belief.iter().all(|value| value.is_finite()) {
            belief
        } else {
            factor_graph.kind.belief(&vec![0.0; log.len()])
        }
    };
    let mut variables = vec![0.0; graph.values.total()];
    if state.form == Form::LogOdds {
        let pairs = variables.as_chunks_mut().0.par_iter_mut().with_min_len(4096).zip(&state.log_beliefs);
        pairs.for_each(|(pair, &odds)| *pair = math::from_log_odds(if odds.is_nan() { 0.0 } else { odds }));
    } else {
        let of_variables = |variables: Range<usize>| -> Vec<f64> {
            variables.flat_map(|variable| belief(&state.log_beliefs[graph.values.range(variable)])).collect()
        };
        in_chunks(0..graph.variables(), 4096, &quiet, of_variables, |range, values| {
            variables[graph.values.span(range)].copy_from_slice(&values)
        });
    }

    let of_factors = |factors: Range<usize>| -> Vec<f64> {
        let potentials = state.read(factor_graph, SlotArray::Potentials, Form::Full, factors.clone());
        let start = graph.factor_values.start(factors.start);
        let inputs = |factor: usize| {
            &potentials[graph.factor_values.start(factor) - start..][..graph.factor_values.length(factor)]
        };
        let of_factor = |factor| match (factor_graph.kind, factor_graph.tables.table_of(factor)) {
            (Kind::Quantum, _) => {
                belief(&algebra::quantum_log_joint(factor_graph, factor, state.alpha, inputs(factor)))
            }
            (_, Some(table)) => belief(&table.log_joint(&graph.shape_of(factor), state.alpha, inputs(factor))),
            (_, None) => inputs(factor).iter().map(|&input| if input.is_finite() { input } else { 0.0 }).collect(),
        };
        factors.flat_map(of_factor).collect()
    };
    let factors = (detail == Detail::VariablesAndFactors).then(|| {
        let mut all = FactorBeliefs::zeros(factor_graph);
        in_chunks(0..graph.factors(), chunk_size(factor_graph), &quiet, of_factors, |factors, values| {
            all.values[all.extents.span(factors)].copy_from_slice(&values)
        });
        all
    });
    Beliefs { variables, factors }
}
