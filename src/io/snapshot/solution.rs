//! The snapshot of a solution, without its model. Choices are stored as their words.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Runs;
use crate::certificate::Certificate;
use crate::engine::Residuals;
use crate::error::{Result, fail};
use crate::model::Model;
use crate::monitor::Measurement;
use crate::presolve::FactorBeliefs;
use crate::queries::{Accuracy, Joint, Options, Refined, Solution};

#[derive(Serialize, Deserialize)]
struct StoredJoint {
    scope: Vec<usize>,
    shape: Vec<usize>,
    beliefs: Vec<f64>,
    is_exact: bool,
}

#[derive(Serialize, Deserialize)]
struct Refining {
    bounds: [f64; 2],
    rounds: usize,
    last_change: Option<f64>,
    averages_modes: bool,
}

#[derive(Serialize, Deserialize)]
struct Snapshot {
    status: String,
    solver: String,
    device: String,
    kernels: String,
    iterations: u64,
    free_energy: f64,
    log_z: f64,
    energy: f64,
    /// The primal and dual residuals, and the message gap.
    certificate: Option<[f64; 3]>,
    build_seconds: f64,
    solve_seconds: f64,
    marginals: Vec<f64>,
    factor_beliefs: Option<(Runs, Vec<f64>)>,
    joint_state: Option<(Vec<usize>, f64)>,
    /// Each measurement's iteration, residuals and free energy.
    history: Vec<(u64, [f64; 2], Option<f64>)>,
    notes: Vec<String>,
    is_exact: bool,
    warnings: Vec<String>,
    refining: Option<Refining>,
    joints: Vec<StoredJoint>,
}

impl Solution {
    /// For the Python package's pickles.
    #[doc(hidden)]
    pub fn to_snapshot(&self) -> Result<Vec<u8>> {
        let joint = |Joint { scope, shape, beliefs, is_exact }| StoredJoint { scope, shape, beliefs, is_exact };
        let refining = |Refined { lower, upper, rounds, last_change, averages_modes }| Refining {
            bounds: [lower, upper],
            rounds,
            last_change,
            averages_modes,
        };
        super::pack(&Snapshot {
            status: self.status.to_string(),
            solver: self.method.to_string(),
            device: self.device.clone(),
            kernels: self.kernels.to_string(),
            iterations: self.iterations,
            free_energy: self.free_energy,
            log_z: self.log_z,
            energy: self.energy,
            certificate: self
                .certificate
                .map(|found| [found.residuals.primal, found.residuals.dual, found.message_gap]),
            build_seconds: self.build_seconds,
            solve_seconds: self.solve_seconds,
            marginals: self.marginals.to_vec(),
            factor_beliefs: self
                .factor_beliefs
                .as_ref()
                .map(|beliefs| (Runs::of(&beliefs.extents), beliefs.values.clone())),
            joint_state: self.joint_state.clone(),
            history: self
                .history
                .iter()
                .map(|at| (at.iteration, [at.primal_residual, at.dual_residual], at.free_energy))
                .collect(),
            notes: self.notes.clone(),
            is_exact: self.is_exact(),
            warnings: self.warnings().iter().map(ToString::to_string).collect(),
            refining: self.accuracy.refined.map(refining),
            joints: self.joints.iter().cloned().map(joint).collect(),
        })
    }

    /// The reverse of `to_snapshot`, given a model with the same variables and factors.
    #[doc(hidden)]
    pub fn from_snapshot(bytes: &[u8], model: &Model) -> Result<Self> {
        let stored: Snapshot = super::unpack(bytes)?;
        let mut solution = Self::unsolved(model, &Options::new());
        if !stored.marginals.is_empty() {
            if stored.marginals.len() != model.network.unary.len() {
                fail!(Input, "the pickle holds the result of another model");
            }
            solution.record_marginals(stored.marginals);
        }
        solution.status = stored.status.parse()?;
        solution.method = stored.solver.parse()?;
        solution.device = stored.device;
        solution.kernels = stored.kernels.into();
        solution.iterations = stored.iterations;
        solution.free_energy = stored.free_energy;
        solution.log_z = stored.log_z;
        solution.energy = stored.energy;
        solution.certificate = stored.certificate.map(|[primal, dual, message_gap]| Certificate {
            residuals: Residuals { primal, dual, largest_multiplier: 0.0 },
            message_gap,
            ..Certificate::default()
        });
        solution.build_seconds = stored.build_seconds;
        solution.solve_seconds = stored.solve_seconds;
        solution.factor_beliefs = stored.factor_beliefs.map(|(extents, values)| {
            Arc::new(FactorBeliefs { extents: extents.offsets(), values, ..FactorBeliefs::default() })
        });
        solution.joint_state = stored.joint_state;
        let measurement = |(iteration, [primal_residual, dual_residual], free_energy): (_, [f64; 2], _)| Measurement {
            iteration,
            primal_residual,
            dual_residual,
            free_energy,
        };
        solution.history = stored.history.into_iter().map(measurement).collect();
        solution.notes = stored.notes;
        let refined = |Refining { bounds: [lower, upper], rounds, last_change, averages_modes }| Refined {
            lower,
            upper,
            rounds,
            last_change,
            averages_modes,
        };
        solution.accuracy = Accuracy {
            is_exact: stored.is_exact,
            warnings: stored.warnings.iter().map(|word| word.parse()).collect::<Result<_>>()?,
            refined: stored.refining.map(refined),
            ..Accuracy::default()
        };
        let joint = |StoredJoint { scope, shape, beliefs, is_exact }| Joint { scope, shape, beliefs, is_exact };
        solution.joints = stored.joints.into_iter().map(joint).collect();
        Ok(solution)
    }
}
