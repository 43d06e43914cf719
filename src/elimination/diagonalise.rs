//! The exact thermal state of a small quantum model.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use super::{Answer, Cluster};
use crate::error::{Result, fail};
use crate::memory;
use crate::model::TableGraph;
use crate::presolve::{Beliefs, FactorBeliefs};
use crate::watch::Watch;

/// Twelve qubits. The time grows with the cube of this.
const MAX_DIMENSION: f64 = 4096.0;
const BYTES_PER_ENTRY: f64 = 96.0;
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
    Cluster::of_whole(factor_graph).seconds_to_diagonalise()
}

pub(super) fn solve(factor_graph: &TableGraph, watch: &Watch) -> Result<Answer> {
    watch.monitor.begin("diagonalising", 0);
    // The eigensolver cannot be stopped, so a run that must stop leaves it to finish unheard.
    let (sender, answer) = mpsc::channel();
    let factor_graph = factor_graph.clone();
    let spawned = std::thread::Builder::new().spawn(move || sender.send(thermal_state(&factor_graph)).is_ok());
    spawned.or_else(|cause| fail!(Io, "cannot start a thread: {cause}"))?;
    loop {
        match answer.recv_timeout(LOOK_INTERVAL) {
            Ok(answer) => return answer,
            Err(RecvTimeoutError::Timeout) => watch.check_after_grace()?,
            Err(RecvTimeoutError::Disconnected) => fail!(Io, "the eigensolver's thread stopped"),
        }
    }
}

fn thermal_state(factor_graph: &TableGraph) -> Result<Answer> {
    let cluster = Cluster::of_whole(factor_graph);
    let state = cluster.diagonalised(&cluster.subsystems_of_terms())?;
    let mut variables = state.densities;
    let factors =
        FactorBeliefs { values: variables.split_off(factor_graph.unary.len()), ..FactorBeliefs::zeros(factor_graph) };
    Ok(Answer { log_z: state.log_z - factor_graph.constant, beliefs: Beliefs { variables, factors: Some(factors) } })
}
