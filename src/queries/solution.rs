//! The result of a run.

use std::sync::Arc;

use num_complex::Complex64;

use super::accuracy::{Accuracy, Refined};
use super::ranks::Job;
use super::{Joint, Options, Warning};
use crate::backends::Device;
use crate::certificate::Certificate;
use crate::driver::{Method, NO_KERNELS, Status};
use crate::model::{FactorGraph, Model, Pauli, distance};
use crate::monitor::{Measurement, Monitor};
use crate::partition::Ranks;
use crate::presolve::FactorBeliefs;
use crate::{hermitian, math};

/// A sparse factor with more joint states has no dense table of beliefs.
pub(crate) const LARGEST_SPREAD_TABLE: usize = 1 << 24;

/// Beliefs and figures, in the model's own variables. Look at [`status`](Self::status) first.
///
/// Energies are in units of the temperature. A figure that the run does not have is NaN, or `None`
/// where that is normal. Methods that take a variable or a factor panic if there is no such one.
#[derive(Clone)]
pub struct Solution {
    pub(crate) model: Model,
    pub(crate) monitor: Monitor,
    /// For writing files, as in the options.
    pub(crate) threads: usize,
    /// Those that share its marginals, and what they have given this one to show.
    pub(crate) ranks: Ranks,
    pub(super) fetched: Vec<(usize, Vec<f64>)>,
    pub(crate) job: Option<Job>,
    pub(crate) status: Status,
    pub(crate) method: Method,
    pub(crate) device: String,
    pub(crate) kernels: std::borrow::Cow<'static, str>,
    pub(crate) iterations: u64,
    pub(crate) free_energy: f64,
    pub(crate) log_z: f64,
    pub(crate) energy: f64,
    pub(crate) certificate: Option<Certificate>,
    pub(crate) build_seconds: f64,
    pub(crate) solve_seconds: f64,
    /// Packed, for a quantum model. Empty if infeasible.
    pub(crate) marginals: Arc<Vec<f64>>,
    pub(crate) factor_beliefs: Option<Arc<FactorBeliefs>>,
    pub(crate) joint_state: Option<(Vec<usize>, f64)>,
    pub(crate) history: Vec<Measurement>,
    pub(crate) notes: Vec<String>,
    pub(crate) accuracy: Accuracy,
    pub(crate) joints: Vec<Joint>,
    /// The means of the expected spin and of its square.
    spins: Option<[f64; 2]>,
    magnetisation: Option<[f64; 3]>,
    rmsd: Option<f64>,
}

impl Solution {
    /// That of a run that was stopped before it had anything.
    pub(crate) fn unsolved(model: &Model, options: &Options) -> Self {
        Self {
            model: model.clone(),
            monitor: options.monitor.clone(),
            threads: options.threads,
            ranks: if model.slab.is_some() { options.ranks } else { Ranks::default() },
            fetched: Vec::new(),
            job: options.ranks.are_many().then(|| Job { ranks: options.ranks.count(), messages: 0, bytes: 0 }),
            status: Status::Interrupted,
            method: options.settings.method,
            device: Device::Reference.to_string(),
            kernels: NO_KERNELS.into(),
            iterations: 0,
            free_energy: f64::NAN,
            log_z: f64::NAN,
            energy: f64::NAN,
            certificate: None,
            build_seconds: model.load_seconds,
            solve_seconds: 0.0,
            marginals: Arc::default(),
            factor_beliefs: None,
            joint_state: None,
            history: Vec::new(),
            notes: Vec::new(),
            accuracy: Accuracy {
                refined: options.refine.map(|_| Refined::UNBOUNDED),
                warnings: Vec::from_iter(model.has_doubtful_order.then_some(Warning::TableOrder)),
                ..Accuracy::default()
            },
            joints: Vec::new(),
            spins: None,
            magnetisation: None,
            rmsd: None,
        }
    }

    pub(crate) fn record(&mut self, status: Status, certificate: &Certificate) {
        self.status = status;
        self.certificate = Some(*certificate);
        // Adding 0 turns -0 into 0.
        self.free_energy = certificate.free_energy() + 0.0;
        self.log_z = certificate.log_z + 0.0;
        self.energy = certificate.energy;
    }

    pub(super) fn record_exact(&mut self, log_z: f64) {
        self.status = Status::Converged;
        self.log_z = log_z + 0.0;
        self.free_energy = 0.0 - log_z;
    }

    pub(super) fn record_infeasible(&mut self, cause: impl std::fmt::Display) {
        self.status = Status::Infeasible;
        self.log_z = f64::NEG_INFINITY;
        self.free_energy = f64::INFINITY;
        self.energy = f64::NAN;
        self.certificate = None;
        self.accuracy.is_exact = true;
        self.notes.push(format!("infeasible: {cause}"));
    }

    /// Also their means, which outlast them in a `Series`.
    pub(crate) fn record_marginals(&mut self, marginals: Vec<f64>) {
        const VARIABLES_PER_TASK: usize = 1 << 16;
        let variables = self.model.variables();
        self.spins = None;
        if !self.model.is_quantum() && self.model.network.graph.values.common_length() == Some(2) {
            let add = |[sum, squares]: [f64; 2], [spin, square]: [f64; 2]| [sum + spin, squares + square];
            let of_part =
                |part: &[[f64; 2]]| part.iter().map(|[up, down]| [up - down, (up - down).powi(2)]).fold([0.0; 2], add);
            let first = self.model.slab.as_ref().map_or(0, |slab| slab.first_place);
            let owned = marginals.as_chunks().0.get(first..first + self.model.owned().len());
            let parts = crate::tasks::run(owned.unwrap_or_default().chunks(VARIABLES_PER_TASK).collect(), of_part);
            let sums = self.ranks.reduce(parts.into_iter().fold([0.0; 2], add), add);
            self.spins = Some(sums.map(|sum| sum / variables as f64));
        }
        self.marginals = Arc::new(marginals);
        let mean =
            |pauli| (0..variables).filter_map(|site| self.expectation(site, pauli)).sum::<f64>() / variables as f64;
        self.magnetisation = self.has_qubits().then(|| Pauli::ALL.map(mean));
        self.rmsd = self.distance_from_the_truth();
    }

    /// Says so if the likeliest states break a hard factor. If not, the run may have what it was asked for.
    pub(super) fn judge_likeliest(&mut self, options: &Options) {
        let network = &self.model.network;
        if self.marginals().is_empty()
            || self.status == Status::Diverged
            || !(network.tables.forbid_any() || options.settings.until_feasible)
        {
            return;
        }
        self.record_feasibility(network.broken_by(&network.graph.likeliest_states(&self.marginals)), options);
    }

    pub(super) fn record_feasibility(&mut self, broken: Option<usize>, options: &Options) {
        match broken {
            Some(factor) => {
                const LISTED: usize = 6;
                let scope = self.model.scope(factor);
                let listed: Vec<String> =
                    scope.iter().take(LISTED).map(|&variable| self.model.mention(variable)).collect();
                let rest = if scope.len() > LISTED { ", ..." } else { "" };
                self.notes.push(format!(
                    "the likeliest states, taken together, break the hard factor over {}{rest}",
                    listed.join(", ")
                ))
            }
            None if options.settings.until_feasible && self.status == Status::Converged => {
                self.status = Status::Feasible
            }
            None => {}
        }
    }

    /// What the command reports if the time runs out while it reads the model.
    #[doc(hidden)]
    pub fn of_unread_model(options: &Options, seconds: f64) -> Self {
        Self {
            status: Status::TimeLimit,
            build_seconds: seconds,
            notes: vec!["the time ran out while the model was being read".into()],
            ..Self::unsolved(&Model::new(FactorGraph::default()), options)
        }
    }

    /// How the run ended.
    pub fn status(&self) -> Status {
        self.status
    }

    /// The model that was solved.
    pub fn model(&self) -> &Model {
        &self.model
    }

    /// The solver that was asked for.
    pub fn method(&self) -> Method {
        self.method
    }

    /// Where the run ended: `cpu`, `reference`, or `gpu:N` and the adapter's description.
    pub fn device(&self) -> &str {
        &self.device
    }

    /// The kernel family: `binary`, `general`, `dense`, `quantum`, `batch`, `reference`, or `none` if nothing iterated.
    pub fn kernels(&self) -> &str {
        &self.kernels
    }

    /// Iterations, or sweeps, including those before a checkpoint.
    pub fn iterations(&self) -> u64 {
        self.iterations
    }

    /// The Bethe free energy of the beliefs, which is accurate to about the root of the tolerance. For an exact or
    /// refined answer it is -ln Z.
    pub fn free_energy(&self) -> f64 {
        self.free_energy
    }

    /// The Bethe estimate of ln Z, from the Lagrangian, which is accurate to about the tolerance. After
    /// [`Options::refine`] it is the refined estimate.
    pub fn log_z(&self) -> f64 {
        self.log_z
    }

    /// Whether the marginals and ln Z are exact, but for rounding.
    pub fn is_exact(&self) -> bool {
        self.accuracy.is_exact
    }

    /// Signs that the answer is far from the truth. Each has one of the [`notes`](Self::notes), which starts with its code.
    pub fn warnings(&self) -> &[Warning] {
        &self.accuracy.warnings
    }

    /// A proved lower bound on ln Z, if [`Options::refine`] found one.
    pub fn log_z_lower(&self) -> Option<f64> {
        self.accuracy.refined.map(|refined| refined.lower).filter(|bound| bound.is_finite())
    }

    /// A proved upper bound on ln Z, if [`Options::refine`] found one.
    pub fn log_z_upper(&self) -> Option<f64> {
        self.accuracy.refined.map(|refined| refined.upper).filter(|bound| bound.is_finite())
    }

    /// The mean over variables of the largest change in a probability, in the last whole round of [`Options::refine`].
    pub fn last_change(&self) -> Option<f64> {
        self.accuracy.refined?.last_change
    }

    /// One for each [`Options::joint`], unless the run has no marginals.
    pub fn joints(&self) -> &[Joint] {
        &self.joints
    }

    /// The expected cost under the beliefs.
    pub fn energy(&self) -> f64 {
        self.energy
    }

    /// The Bethe entropy: the energy less the free energy.
    pub fn entropy(&self) -> f64 {
        self.energy - self.free_energy
    }

    /// If every variable has two states, the mean of the expected spin, which is +1 for state 0 and -1 for state 1.
    pub fn mean_spin(&self) -> Option<f64> {
        self.spins.map(|[mean, _]| mean)
    }

    /// The mean of the square of the same: Edwards and Anderson's order parameter.
    pub fn mean_square_spin(&self) -> Option<f64> {
        self.spins.map(|[_, mean]| mean)
    }

    /// How far the factors' marginals are from the variables' beliefs. The exact solver has none.
    pub fn primal_residual(&self) -> Option<f64> {
        self.certificate.map(|certificate| certificate.residuals.primal)
    }

    /// How far the beliefs are from those that the multipliers imply.
    pub fn dual_residual(&self) -> Option<f64> {
        self.certificate.map(|certificate| certificate.residuals.dual)
    }

    /// The most that one step of belief propagation would change a probability.
    pub fn message_gap(&self) -> Option<f64> {
        self.certificate.map(|certificate| certificate.message_gap)
    }

    /// The time taken to load the model, presolve it and put it on the device.
    pub fn build_seconds(&self) -> f64 {
        self.build_seconds
    }

    /// The time taken to iterate and certify.
    pub fn solve_seconds(&self) -> f64 {
        self.solve_seconds
    }

    /// What the user should know, such as a broken symmetry or why a model is infeasible. The wording may change.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// The engine's own measurements along the way.
    pub fn history(&self) -> &[Measurement] {
        &self.history
    }

    pub(crate) fn packed(&self, variable: usize) -> &[f64] {
        assert!(variable < self.model.variables(), "there is no variable {variable}");
        match self.model.held_values(variable) {
            Some(values) => self.marginals.get(values).unwrap_or_default(),
            None => self.fetched.iter().find(|(own, _)| *own == variable).map_or(&[], |(_, marginal)| marginal),
        }
    }

    /// A variable's probabilities. Empty if the model is infeasible or quantum.
    pub fn marginal(&self, variable: usize) -> &[f64] {
        if self.model.is_quantum() { &[] } else { self.packed(variable) }
    }

    /// Every variable's probabilities, one after another. Empty if the model is infeasible or quantum.
    pub fn marginals(&self) -> &[f64] {
        if self.model.is_quantum() { &[] } else { &self.marginals }
    }

    /// A classical factor's probabilities as a dense table, if [`Options::factor_beliefs`] asked for
    /// them. `None` also for a sparse factor with over 2^24 joint states, a noisy-OR over more than 13 variables, and
    /// any other logical factor over more than 8.
    pub fn factor_belief(&self, factor: usize) -> Option<Vec<f64>> {
        let network = &self.model.network;
        let beliefs = self.factor_beliefs.as_ref().filter(|_| !self.model.is_quantum())?;
        let Some(table) = network.tables.unweighted(factor) else {
            return Some(beliefs.of(factor).to_vec()).filter(|belief| !belief.is_empty());
        };
        if table.is_dense() {
            return Some(beliefs.of(factor).to_vec());
        }
        let size: usize = network.graph.shape(network.graph.scope(factor)).iter().product();
        (size <= LARGEST_SPREAD_TABLE).then(|| table.spread(beliefs.of(factor), size, 0.0))
    }

    /// A state for each variable, if [`Options::joint_state`] asked for one. It is the best one
    /// on trees and from the exact solver; with loops it comes from a short search, and a note says if it is proved.
    pub fn joint_state(&self) -> Option<&[usize]> {
        self.joint_state.as_ref().map(|(states, _)| states.as_slice())
    }

    /// The joint state's total cost at the run's temperature: infinite if it has a forbidden entry.
    pub fn joint_cost(&self) -> Option<f64> {
        self.joint_state.as_ref().map(|&(_, cost)| cost)
    }

    /// A quantum site's density matrix, row by row.
    pub fn density_matrix(&self, site: usize) -> Option<Vec<Complex64>> {
        self.model.is_quantum().then(|| hermitian::unpack(self.packed(site)).collect())
    }

    /// A quantum edge's density matrix, row by row, if [`Options::factor_beliefs`] asked for it.
    pub fn pair_density_matrix(&self, edge: usize) -> Option<Vec<Complex64>> {
        let beliefs = self.factor_beliefs.as_ref().filter(|_| self.model.is_quantum())?;
        Some(hermitian::unpack(beliefs.of(edge)).collect())
    }

    /// The expectation of a Pauli matrix on one qubit.
    pub fn expectation(&self, site: usize, pauli: Pauli) -> Option<f64> {
        self.has_qubits().then(|| math::expectation(self.packed(site), &pauli.packed()))
    }

    /// The expectation of a product of Pauli matrices on an edge's ends, if [`Options::factor_beliefs`] was set.
    pub fn correlation(&self, edge: usize, first: Pauli, second: Pauli) -> Option<f64> {
        let beliefs = self.factor_beliefs.as_ref().filter(|_| self.has_qubits())?;
        Some(math::expectation(beliefs.of(edge), &first.packed_with(second)))
    }

    /// The mean of X, Y and Z over all qubits.
    pub fn magnetisation(&self) -> Option<[f64; 3]> {
        self.magnetisation
    }

    pub(crate) fn has_qubits(&self) -> bool {
        self.model.is_quantum() && self.model.network.graph.values.common_length() == Some(4)
    }

    /// For a sensor network, each sensor's mean position.
    pub fn positions(&self) -> Option<Vec<[f64; 2]>> {
        self.model.sensors.as_ref().filter(|_| !self.marginals.is_empty()).map(|field| field.estimates(&self.marginals))
    }

    /// For a built-in sensor network, the root of the mean squared distance from estimate to truth.
    pub fn rmsd(&self) -> Option<f64> {
        self.rmsd
    }

    fn distance_from_the_truth(&self) -> Option<f64> {
        let truth = self.model.sensors.as_ref()?.truth.as_ref()?;
        let squares: f64 =
            self.positions()?.iter().zip(truth).map(|(&estimate, &truth)| distance(estimate, truth).powi(2)).sum();
        Some((squares / truth.len() as f64).sqrt())
    }
}
