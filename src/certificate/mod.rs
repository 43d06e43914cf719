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
mod lanes;
mod lifted;
mod product;
mod qubits;
mod spins;
mod summary;
mod tables;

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
const SPINS_PER_TASK: usize = 1 << 13;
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
        let ranks = problem.subdomain.ranks();
        let sums = match (state.form, problem.kind) {
            (Form::LogOdds, _) => binary::certify(problem, state, monitor),
            (_, Kind::Quantum) if qubits::suits(problem) => qubits::certify(problem, state, monitor),
            (_, Kind::Classical) if ranks.all(tables::suits(problem, state)) => {
                tables::certify(problem, state, monitor)
            }
            (Form::Full, _) => general::certify(problem, state, monitor),
        };
        ranks.reduce(sums.join(Self::of_constant(problem.constant)), Self::join)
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

/// Sets each of some vectors of `out` to the probabilities that it has in `logs`, or to uniform ones if those are NaN.
fn softmax_of_each(logs: &[f64], vectors: impl Iterator<Item = Range<usize>> + Clone, out: &mut [f64]) {
    for own in vectors.clone() {
        let top = math::largest(&logs[own.clone()]);
        out[own.clone()].iter_mut().zip(&logs[own]).for_each(|(out, log)| *out = log - top);
    }
    crate::simd::take_exponentials(out);
    for own in vectors {
        let total: f64 = out[own.clone()].iter().sum();
        let uniform = 1.0 / own.len() as f64;
        out[own].iter_mut().for_each(|weight| *weight = if total > 0.0 { *weight / total } else { uniform });
    }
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
        let pieces = variables.par_chunks_mut(2 * SPINS_PER_TASK).zip(state.log_beliefs.par_chunks(SPINS_PER_TASK));
        pieces.for_each(|(pairs, log_odds)| binary::marginals(log_odds, pairs));
    } else {
        let of_variables = |numbers: Range<usize>, [out]: [&mut [f64]; 1]| {
            let logs = &state.log_beliefs[graph.values.span(numbers.clone())];
            let first = graph.values.start(numbers.start);
            let vectors =
                numbers.map(|variable| graph.values.start(variable) - first..graph.values.start(variable + 1) - first);
            match factor_graph.kind {
                Kind::Classical => softmax_of_each(logs, vectors, out),
                Kind::Quantum => vectors.for_each(|own| out[own.clone()].copy_from_slice(&belief(&logs[own]))),
            }
        };
        let span = |variables| graph.values.span(variables);
        crate::tasks::run_on(chunks(0..graph.variables(), 1024), span, [&mut variables], of_variables);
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

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::*;
    use crate::backends::gpu::tests::models;
    use crate::backends::{Backend, Kernels};
    use crate::engine::{Algorithm, Step, Update};

    #[test]
    fn the_certificates_in_simd_agree_with_the_plain_one() {
        let monitor = Monitor::new();
        let mut compared = 0;
        let strong = ("underflow", models::built_in("spin-glass:5x4,sigma=400,states=3"));
        for (name, problem) in models::assorted().into_iter().chain([("repulsion", models::repulsive_potts(8)), strong])
        {
            for (update, iterations) in
                [(Update::Admm, 0), (Update::Admm, 3), (Update::Admm, 150), (Update::Propagation, 9)]
            {
                let mut engine = Backend::Reference.engine(&problem, Algorithm::Common(update), Kernels::Auto).unwrap();
                engine.load(&State::uniform(&problem)).unwrap();
                engine.advance(&Step::PLAIN, iterations).unwrap();
                let state = engine.state().unwrap();
                let fast = match problem.kind {
                    Kind::Quantum => qubits::certify(&problem, &state, &monitor),
                    Kind::Classical if tables::suits(&problem, &state) => tables::certify(&problem, &state, &monitor),
                    Kind::Classical => continue,
                };
                let [fast, plain] = [fast, general::certify(&problem, &state, &monitor)];
                println!("{name}, {update:?} after {iterations}");
                let residuals = |own: Certificate| [own.residuals.primal, own.residuals.dual];
                assert_relative_eq!(residuals(fast)[..], residuals(plain)[..], max_relative = 1e-4, epsilon = 1e-20);
                let figures = |own: Certificate| [own.message_gap, own.hub_gap, own.energy, own.entropy, own.log_z];
                assert_relative_eq!(figures(fast)[..], figures(plain)[..], max_relative = 1e-10, epsilon = 1e-9);
                compared += 1;
            }
        }
        assert!(compared >= 60, "{compared}");
    }
}
