//! The exact thermal state of a small quantum model.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use faer::Mat;

use super::Answer;
use crate::cost_model;
use crate::error::{Result, fail};
use crate::hermitian::Spectrum;
use crate::model::TableGraph;
use crate::presolve::{Beliefs, FactorBeliefs};
use crate::watch::Watch;
use crate::{hermitian, math, memory};

/// Twelve qubits. The time grows with the cube of this.
const MAX_DIMENSION: f64 = 4096.0;
const BYTES_PER_ENTRY: f64 = 96.0;
/// What takes quadratic time counts as this much more dimension.
const OVERHEAD_DIMENSION: f64 = 300.0;
const LOOK_INTERVAL: Duration = Duration::from_millis(20);

fn dimension(factor_graph: &TableGraph) -> f64 {
    (0..factor_graph.graph.variables()).map(|site| factor_graph.states(site) as f64).product()
}

/// About how long diagonalising takes. Fails if the model is too large.
pub(super) fn seconds(factor_graph: &TableGraph) -> Result<f64> {
    let dimension = dimension(factor_graph);
    let bytes = BYTES_PER_ENTRY * dimension * dimension;
    if dimension > MAX_DIMENSION {
        fail!(
            Memory,
            "the exact solver takes at most {MAX_DIMENSION} joint quantum states (12 qubits); these {} sites would need {} of memory",
            factor_graph.graph.variables(),
            memory::readable(bytes)
        );
    }
    memory::require(bytes, "diagonalising this model")?;
    Ok(cost_model::DIAGONALISING_PER_CUBE * (dimension + OVERHEAD_DIMENSION) * dimension.powi(2))
}

pub(super) fn solve(factor_graph: &TableGraph, watch: &Watch) -> Result<Answer> {
    let dimension = dimension(factor_graph);
    watch.monitor.begin("diagonalising", 0);
    // The eigensolver cannot be stopped, so a run that must stop leaves it to finish unheard.
    let (sender, answer) = mpsc::channel();
    let factor_graph = factor_graph.clone();
    let spawned = std::thread::Builder::new()
        .spawn(move || sender.send(thermal_state(&factor_graph, dimension as usize)).is_ok());
    spawned.or_else(|cause| fail!(Io, "cannot start a thread: {cause}"))?;
    loop {
        match answer.recv_timeout(LOOK_INTERVAL) {
            Ok(answer) => return Ok(answer),
            Err(RecvTimeoutError::Timeout) => watch.check_after_grace()?,
            Err(RecvTimeoutError::Disconnected) => fail!(Io, "the eigensolver's thread stopped"),
        }
    }
}

/// `size` is the number of joint states.
fn thermal_state(factor_graph: &TableGraph, size: usize) -> Answer {
    let graph = &factor_graph.graph;
    let mut hamiltonian = vec![0.0; size * size];
    for site in 0..graph.variables() {
        embed(factor_graph, size, &[site as u32], |local, global| {
            hamiltonian[global] += factor_graph.unary_of(site)[local]
        });
    }
    for edge in 0..graph.factors() {
        embed(factor_graph, size, graph.scope(edge), |local, global| {
            hamiltonian[global] += factor_graph.tables.quantum_term(edge)[local]
        });
    }
    let Spectrum { values, vectors } = Spectrum::of(&hamiltonian);
    let mut logs: Vec<f64> = values.iter().map(|energy| -energy).collect();
    let log_z = math::normalise(&mut logs) - factor_graph.constant;
    let weights: Vec<f64> = logs.iter().map(|log| log.exp()).collect();
    let density = Mat::from_fn(size, size, |row, column| vectors[(row, column)] * weights[column]) * vectors.adjoint();
    let packed = |at: usize| hermitian::pack(density[(at / size, at % size)]);

    let mut variables = vec![0.0; factor_graph.unary.len()];
    let mut factors = FactorBeliefs::zeros(factor_graph);
    for site in 0..graph.variables() {
        embed(factor_graph, size, &[site as u32], |local, global| {
            variables[graph.values.start(site) + local] += packed(global)
        });
    }
    for edge in 0..graph.factors() {
        embed(factor_graph, size, graph.scope(edge), |local, global| factors.of_mut(edge)[local] += packed(global));
    }
    Answer { log_z, beliefs: Beliefs { variables, factors: Some(factors) } }
}

/// Pairs each entry of an operator on `sites` with its places in the whole system's matrix.
/// Adding along the pairs embeds the operator, and adding back is the partial trace.
fn embed(factor_graph: &TableGraph, size: usize, sites: &[u32], mut visit: impl FnMut(usize, usize)) {
    let r = factor_graph.states(sites[0] as usize);
    // What each local state adds to the global one.
    let offsets = sites.iter().fold(vec![0], |offsets, &site| {
        offsets.iter().flat_map(|offset| (0..r).map(move |state| offset + state * r.pow(site))).collect()
    });
    for rest in (0..size).filter(|global| sites.iter().all(|&site| (global / r.pow(site)).is_multiple_of(r))) {
        for (row, row_offset) in offsets.iter().enumerate() {
            for (column, column_offset) in offsets.iter().enumerate() {
                visit(row * offsets.len() + column, (rest + row_offset) * size + rest + column_offset);
            }
        }
    }
}
