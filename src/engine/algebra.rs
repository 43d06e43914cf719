//! The few operations in which probability vectors and density matrices differ.
//!
//! "Inputs" are a factor's slot values, one vector after another: its potentials or its multipliers.

use crate::hermitian::Spectrum;
use crate::model::{AnyFactor, Factor, FactorGraph, Kind};
use crate::{hermitian, math};

impl Kind {
    /// norm(x). Returns the logarithm of the total.
    pub(crate) fn normalise(self, log: &mut [f64]) -> f64 {
        match self {
            Self::Classical => math::normalise(log),
            Self::Quantum => {
                let total = math::log_sum_exp(&Spectrum::of(log).values);
                hermitian::shift(log, -total);
                total
            }
        }
    }

    /// exp(norm(x)).
    pub(crate) fn belief(self, log: &[f64]) -> Vec<f64> {
        match self {
            Self::Classical => math::softmax(log),
            Self::Quantum => Spectrum::normalised(log).map(f64::exp),
        }
    }

    /// KL(p || q), from normalised logarithms.
    pub(crate) fn divergence(self, log_p: &[f64], log_q: &[f64]) -> f64 {
        match self {
            Self::Classical => log_p.iter().zip(log_q).map(|(&p, &q)| math::divergence_term(p, q)).sum(),
            Self::Quantum => Spectrum::of(log_p).divergence(&Spectrum::of(log_q)),
        }
    }

    /// The largest absolute entry of the difference between two beliefs.
    pub(crate) fn distance(self, first: &[f64], second: &[f64]) -> f64 {
        let difference: Vec<f64> = first.iter().zip(second).map(|(a, b)| a - b).collect();
        match self {
            Self::Classical => difference.iter().map(|entry| entry.abs()).fold(0.0, math::worst),
            Self::Quantum => hermitian::unpack(&difference).map(|entry| entry.norm()).fold(0.0, math::worst),
        }
    }
}

/// -α C + Σ inputs for a quantum edge, as a packed matrix.
pub(crate) fn quantum_log_joint(factor_graph: &FactorGraph, edge: usize, alpha: f64, inputs: &[f64]) -> Vec<f64> {
    let mut joint: Vec<f64> = factor_graph.tables.quantum_term(edge).iter().map(|cost| -alpha * cost).collect();
    let (first, second) = inputs.split_at(inputs.len() / 2);
    hermitian::add_kronecker_sum(&mut joint, first, second);
    joint
}

/// A classical factor's message to one slot: for each of its states, the logsumexp of -α C + the other inputs.
pub(crate) fn message(
    factor_graph: &FactorGraph,
    factor: usize,
    place: usize,
    alpha: f64,
    inputs: &[f64],
    out: &mut [f64],
) {
    let graph = &factor_graph.graph;
    factor_graph.tables.factor(factor).message(&graph.shape(graph.scope(factor)), place, alpha, inputs, out);
}

/// A factor's log messages to all its slots in turn.
pub(crate) fn messages(factor_graph: &FactorGraph, factor: usize, alpha: f64, inputs: &[f64], out: &mut [f64]) {
    factor_graph.tables.factor(factor).messages(&factor_graph.graph.shape_of(factor), alpha, inputs, out);
}

/// A factor's belief, in the form that its kind has.
pub(crate) fn belief(factor_graph: &FactorGraph, factor: usize, alpha: f64, inputs: &[f64]) -> Vec<f64> {
    match factor_graph.kind {
        Kind::Classical => {
            factor_graph.tables.factor(factor).belief(&factor_graph.graph.shape_of(factor), alpha, inputs)
        }
        Kind::Quantum => factor_graph.kind.belief(&quantum_log_joint(factor_graph, factor, alpha, inputs)),
    }
}

/// The logsumexp of -C + Σ inputs, over a classical factor's joint states.
pub(crate) fn log_total(factor_graph: &FactorGraph, factor: usize, inputs: &[f64]) -> f64 {
    match factor_graph.tables.factor(factor) {
        AnyFactor::Gate(gate) => gate.log_total(inputs),
        AnyFactor::Table(table) => {
            math::log_sum_exp(&table.log_joint(&factor_graph.graph.shape_of(factor), 1.0, inputs))
        }
    }
}

/// Shifts a message so that its largest entry is 0, and raises any below `floor`. Returns the shift.
pub(crate) fn level(message: &mut [f64], floor: f64) -> f64 {
    let top = math::largest(message);
    message.iter_mut().for_each(|value| *value = (*value - top).clamp(floor, 0.0));
    top
}

/// The log marginals of norm(-α C + Σ inputs), slot by slot. Returns the logarithm of the total.
pub(crate) fn log_marginals(
    factor_graph: &FactorGraph,
    factor: usize,
    alpha: f64,
    inputs: &[f64],
    message_floor: f64,
    out: &mut [f64],
) -> f64 {
    if factor_graph.kind == Kind::Quantum {
        return log_partial_traces(&quantum_log_joint(factor_graph, factor, alpha, inputs), 0.0, out);
    }
    let mut total = 0.0;
    messages(factor_graph, factor, alpha, inputs, out);
    for (_, slot) in factor_graph.graph.slots_of(factor_graph.graph.scope(factor)) {
        let out = &mut out[slot.clone()];
        let top = level(out, message_floor);
        out.iter_mut().zip(&inputs[slot]).for_each(|(message, input)| *message += input);
        total = top + math::normalise(out);
    }
    total
}

/// log(partial trace + `cushion` I) for both sites. Returns the logarithm of the joint's trace.
pub(crate) fn log_partial_traces(log_joint: &[f64], cushion: f64, out: &mut [f64]) -> f64 {
    let mut spectrum = Spectrum::of(log_joint);
    let total = math::normalise(&mut spectrum.values);
    for (trace, out) in
        hermitian::partial_traces(&spectrum.map(f64::exp)).iter().zip(out.chunks_mut(hermitian::side(log_joint)))
    {
        // Rounding can leave an eigenvalue just below 0.
        out.copy_from_slice(&Spectrum::of(trace).map(|value| (value.abs() + cushion + f64::MIN_POSITIVE).ln()));
    }
    total
}
