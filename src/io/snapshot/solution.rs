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
use crate::queries::{Contents, Joint, Options, Run, Solution};
use crate::refine::{Outlook, Refinement};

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
    /// Nothing reads this.
    averages_modes: bool,
}

#[derive(Serialize, Deserialize)]
struct Fields {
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

impl super::Snapshot for Solution {
    fn to_snapshot(&self) -> Result<Vec<u8>> {
        let joint = |Joint { scope, shape, beliefs, is_exact }| StoredJoint { scope, shape, beliefs, is_exact };
        let refining = |Refinement { lower, upper, rounds, last_change }| Refining {
            bounds: [lower, upper],
            rounds,
            last_change,
            averages_modes: false,
        };
        let contents @ Contents { run, .. } = self.contents();
        let fields = Fields {
            status: run.status.to_string(),
            solver: run.method.to_string(),
            device: run.device.clone(),
            kernels: run.kernels.to_string(),
            iterations: run.iterations,
            free_energy: contents.free_energy,
            log_z: contents.log_z,
            energy: contents.energy,
            certificate: run.certificate.map(|found| [found.residuals.primal, found.residuals.dual, found.message_gap]),
            build_seconds: run.build_seconds,
            solve_seconds: run.solve_seconds,
            marginals: contents.marginals.to_vec(),
            factor_beliefs: contents
                .factor_beliefs
                .as_ref()
                .map(|beliefs| (Runs::of(&beliefs.extents), beliefs.values.clone())),
            joint_state: contents.joint_state.clone(),
            history: run
                .history
                .iter()
                .map(|at| (at.iteration, [at.primal_residual, at.dual_residual], at.free_energy))
                .collect(),
            notes: self.notes().to_vec(),
            is_exact: self.is_exact(),
            warnings: self.warnings().iter().map(ToString::to_string).collect(),
            refining: contents.refinement.map(refining),
            joints: contents.joints.iter().cloned().map(joint).collect(),
        };
        let sampled = self.sampled().map(Into::into);
        super::pack(super::Stored { sampled, updates: run.updates, ..super::Stored::new(fields, &contents.notes) })
    }

    fn from_snapshot(bytes: &[u8], model: Option<&Model>) -> Result<Self> {
        let model = super::model_of_result(model)?;
        let stored = super::unpack::<Fields>(bytes)?;
        let notes = stored.notes(&stored.fields.notes);
        let super::Stored { fields: stored, sampled, updates, .. } = stored;
        if ![0, model.factor_graph.unary.len()].contains(&stored.marginals.len()) {
            fail!(Input, "the pickle holds the result of another model");
        }
        let certificate = |[primal, dual, message_gap]: [f64; 3]| Certificate {
            residuals: Residuals { primal, dual, largest_multiplier: 0.0 },
            message_gap,
            ..Certificate::default()
        };
        let measurement = |(iteration, [primal_residual, dual_residual], free_energy): (_, [f64; 2], _)| Measurement {
            iteration,
            primal_residual,
            dual_residual,
            free_energy,
        };
        let beliefs =
            |(extents, values): (Runs, _)| FactorBeliefs { extents: extents.offsets(), values, ..Default::default() };
        let refinement = |Refining { bounds: [lower, upper], rounds, last_change, .. }| Refinement {
            lower,
            upper,
            rounds,
            last_change,
        };
        let joint = |StoredJoint { scope, shape, beliefs, is_exact }| Joint { scope, shape, beliefs, is_exact };
        let run = Run {
            status: stored.status.parse()?,
            method: stored.solver.parse()?,
            device: stored.device,
            kernels: stored.kernels.into(),
            iterations: stored.iterations,
            updates,
            certificate: stored.certificate.map(certificate),
            history: stored.history.into_iter().map(measurement).collect(),
            job: None,
            build_seconds: stored.build_seconds,
            solve_seconds: stored.solve_seconds,
            ready_after: None,
        };
        let contents = Contents {
            run,
            is_exact: stored.is_exact,
            log_z: stored.log_z,
            free_energy: stored.free_energy,
            energy: stored.energy,
            marginals: stored.marginals.into(),
            factor_beliefs: stored.factor_beliefs.map(beliefs).map(Arc::new),
            joints: stored.joints.into_iter().map(joint).collect(),
            joint_state: stored.joint_state,
            refinement: stored.refining.map(refinement),
            outlook: Outlook::default(),
            sampled: sampled.map(Into::into),
            notes,
        };
        Ok(Self::new(model, &Options::new(), contents))
    }
}
