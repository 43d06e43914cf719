//! The result of a run.

mod finish;
mod means;
mod sampled;
mod verdict;

use num_complex::Complex64;

pub(super) use finish::Answer;
pub(crate) use finish::{Contents, Run};
use means::Means;
pub use verdict::verdict;

use super::{Joint, Options};
use crate::driver::{Method, Status};
use crate::error::{Error, Result};
use crate::model::{Model, Pauli};
use crate::monitor::{Measurement, Monitor};
use crate::note::Warning;
use crate::partition::Ranks;
use crate::sampling::{Observable, Sampled};
use crate::{hermitian, math};

/// Beliefs and figures, in the model's own variables. Look at [`status`](Self::status) first.
///
/// Energies are in units of the temperature. A figure that the run does not have is NaN, or `None`
/// where that is normal. Methods that take a variable or a factor panic if there is no such one.
#[derive(Clone)]
pub struct Solution {
    model: Model,
    host: Host,
    contents: Contents,
    means: Means,
}

/// What writing a solution's files needs of its options.
#[derive(Clone)]
pub(crate) struct Host {
    pub monitor: Monitor,
    pub threads: usize,
    /// The ranks among which the marginals are divided.
    pub ranks: Ranks,
}

impl Solution {
    /// Nothing changes a solution once this has made it. Only `finish` and a pickle give it `contents`.
    pub(crate) fn new(model: &Model, options: &Options, contents: Contents) -> Self {
        let ranks = if model.slab.is_some() { options.ranks } else { Ranks::default() };
        let host = Host { monitor: options.monitor.clone(), threads: options.threads, ranks };
        Self { model: model.clone(), host, means: Means::of(model, &contents.marginals, ranks), contents }
    }

    /// The figures alone, without anything whose size grows with the model or the run.
    pub(super) fn without_beliefs(self) -> Self {
        let run = Run { history: Vec::new(), ..self.contents.run };
        let of_figures =
            |own| Sampled { errors: Default::default(), draws: Default::default(), trace: Vec::new(), ..own };
        let sampled = self.contents.sampled.map(of_figures);
        let contents = Contents { run, sampled, marginals: Default::default(), factor_beliefs: None, ..self.contents };
        Self { contents, ..self }
    }

    /// The solution with its joint state's cost, but not the states.
    pub(super) fn without_joint_state(self) -> Self {
        let joint_state = self.contents.joint_state.as_ref().map(|&(_, cost)| (Vec::new(), cost));
        Self { contents: Contents { joint_state, ..self.contents }, ..self }
    }

    pub(crate) fn contents(&self) -> &Contents {
        &self.contents
    }

    pub(crate) fn host(&self) -> &Host {
        &self.host
    }

    /// How the run ended.
    pub fn status(&self) -> Status {
        self.contents.run.status
    }

    /// The model that was solved.
    pub fn model(&self) -> &Model {
        &self.model
    }

    /// The solver that was asked for.
    pub fn method(&self) -> Method {
        self.contents.run.method
    }

    /// Where the run ended: `cpu`, `reference`, or `gpu:N` and the adapter's description.
    pub fn device(&self) -> &str {
        &self.contents.run.device
    }

    /// The kernel family: `binary`, `sliced`, `few-states`, `general`, `dense`, `quantum`, `batch`, `reference`, or
    /// `none` if nothing iterated. Sampling has `spin-chains` and `table-chains`.
    pub fn kernels(&self) -> &str {
        &self.contents.run.kernels
    }

    /// Iterations, or sweeps, including those before a checkpoint.
    pub fn iterations(&self) -> u64 {
        self.contents.run.iterations
    }

    /// The Bethe free energy of the beliefs, which is accurate to about the root of the tolerance. For an exact or
    /// refined answer it is -ln Z.
    pub fn free_energy(&self) -> f64 {
        self.contents.free_energy
    }

    /// The Bethe estimate of ln Z, from the Lagrangian, which is accurate to about the tolerance. After
    /// [`Options::refine`] it is the refined estimate.
    pub fn log_z(&self) -> f64 {
        self.contents.log_z
    }

    /// Whether the marginals and ln Z are exact, but for rounding.
    pub fn is_exact(&self) -> bool {
        self.contents.is_exact
    }

    /// Signs that the answer is far from the truth. Each has one of the [`notes`](Self::notes), which starts with its
    /// code.
    pub fn warnings(&self) -> &[Warning] {
        self.contents.notes.warnings()
    }

    /// A proved lower bound on ln Z, if [`Options::refine`] found one.
    pub fn log_z_lower(&self) -> Option<f64> {
        self.contents.refinement.map(|refined| refined.lower).filter(|bound| bound.is_finite())
    }

    /// A proved upper bound on ln Z, if [`Options::refine`] found one.
    pub fn log_z_upper(&self) -> Option<f64> {
        self.contents.refinement.map(|refined| refined.upper).filter(|bound| bound.is_finite())
    }

    /// The mean over variables of the largest change in a probability, in the last whole round of [`Options::refine`].
    /// A quantum site counts the entries of its density matrix, and of its edges'.
    pub fn last_change(&self) -> Option<f64> {
        self.contents.refinement?.last_change
    }

    /// A joint for each [`Options::joint`], unless the run has no marginals.
    pub fn joints(&self) -> &[Joint] {
        &self.contents.joints
    }

    /// The expected cost under the beliefs.
    pub fn energy(&self) -> f64 {
        self.contents.energy
    }

    /// The Bethe entropy: the energy less the free energy.
    pub fn entropy(&self) -> f64 {
        self.contents.energy - self.contents.free_energy
    }

    /// If every variable has two states, the mean of the expected spin, which is +1 for state 0 and -1 for state 1.
    pub fn mean_spin(&self) -> Option<f64> {
        self.means.spins.map(|[mean, _]| mean)
    }

    /// The mean of the square of the same: Edwards and Anderson's order parameter.
    pub fn mean_square_spin(&self) -> Option<f64> {
        // The squares of sampled marginals are too large by their variance, which the sampler's own figure allows for.
        let sampled = self.sampled().and_then(|sampled| sampled.figure(Observable::MeanSquareSpin));
        sampled.map(|figure| figure.value).or(self.means.spins.map(|[_, mean]| mean))
    }

    /// How far the factors' marginals are from the variables' beliefs. The exact solver has none.
    pub fn primal_residual(&self) -> Option<f64> {
        self.contents.run.certificate.map(|certificate| certificate.residuals.primal)
    }

    /// How far the beliefs are from those that the multipliers imply.
    pub fn dual_residual(&self) -> Option<f64> {
        self.contents.run.certificate.map(|certificate| certificate.residuals.dual)
    }

    /// The most that one step of belief propagation would change a probability.
    pub fn message_gap(&self) -> Option<f64> {
        self.contents.run.certificate.map(|certificate| certificate.message_gap)
    }

    /// The time taken to load the model, presolve it and put it on the device.
    pub fn build_seconds(&self) -> f64 {
        self.contents.run.build_seconds
    }

    /// The time taken to iterate and certify.
    pub fn solve_seconds(&self) -> f64 {
        self.contents.run.solve_seconds
    }

    /// What the user should know, such as a broken symmetry or why a model is infeasible. The wording may change.
    pub fn notes(&self) -> &[String] {
        self.contents.notes.sentences()
    }

    /// Why the last [checkpoint](Options::checkpoint) could not be written, if it could not. The answer stands all the
    /// same.
    pub fn checkpoint_error(&self) -> Option<&Error> {
        self.contents.notes.checkpoint_error()
    }

    /// The engine's own measurements along the way.
    pub fn history(&self) -> &[Measurement] {
        &self.contents.run.history
    }

    pub(crate) fn packed(&self, variable: usize) -> &[f64] {
        assert!(variable < self.model.variables(), "there is no variable {variable}");
        self.model.held_values(variable).and_then(|values| self.contents.marginals.get(values)).unwrap_or_default()
    }

    /// A variable's probabilities, by its index: see [`Model::variable_of`] for a label. Empty if the model is
    /// infeasible or quantum.
    pub fn marginal(&self, variable: usize) -> &[f64] {
        if self.model.is_quantum() { &[] } else { self.packed(variable) }
    }

    /// The probabilities of the variable with this name, or with this label or number, as [`Model::find`] takes it.
    ///
    /// ```
    /// use bethe::{Model, Options};
    ///
    /// let model = Model::spins(vec![1.0, 0.0], &[[0, 1]], vec![0.5])?.with_names(vec!["left".into(), "right".into()], vec![])?;
    /// let solution = bethe::solve(&model, &Options::new())?;
    /// assert_eq!(solution.marginal_of("right")?, solution.marginal(1));
    /// # Ok::<(), bethe::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the model has no such variable.
    pub fn marginal_of(&self, name: &str) -> Result<&[f64]> {
        self.model.place_of(name).map(|variable| self.marginal(variable))
    }

    /// Every variable's probabilities, one after another. Empty if the model is infeasible or quantum.
    pub fn marginals(&self) -> &[f64] {
        if self.model.is_quantum() { &[] } else { &self.contents.marginals }
    }

    /// A classical factor's probabilities as a dense table, if [`Options::factor_beliefs`] asked for
    /// them. `None` also for a sparse factor with over 2^24 joint states, a noisy-OR over more than 13 variables, and
    /// any other logical factor over more than 8.
    pub fn factor_belief(&self, factor: usize) -> Option<Vec<f64>> {
        self.contents
            .factor_beliefs
            .as_ref()
            .filter(|_| !self.model.is_quantum())?
            .dense(&self.model.factor_graph, factor)
    }

    /// A state for each variable, if [`Options::joint_state`] asked for one. It is the best one
    /// on trees and from the exact solver; with loops it comes from a short search, and a note says if it is proved.
    pub fn joint_state(&self) -> Option<&[usize]> {
        self.contents.joint_state.as_ref().map(|(states, _)| states.as_slice())
    }

    /// The joint state's total cost at the run's temperature: infinite if it has a forbidden entry.
    pub fn joint_cost(&self) -> Option<f64> {
        self.contents.joint_state.as_ref().map(|&(_, cost)| cost)
    }

    /// A quantum site's density matrix, row by row.
    pub fn density_matrix(&self, site: usize) -> Option<Vec<Complex64>> {
        self.model.is_quantum().then(|| hermitian::unpack(self.packed(site)).collect())
    }

    /// A quantum edge's density matrix, row by row, if [`Options::factor_beliefs`] asked for it.
    pub fn pair_density_matrix(&self, edge: usize) -> Option<Vec<Complex64>> {
        let beliefs = self.contents.factor_beliefs.as_ref().filter(|_| self.model.is_quantum())?;
        Some(hermitian::unpack(beliefs.of(edge)).collect())
    }

    /// The expectation of a Pauli matrix on one qubit.
    pub fn expectation(&self, site: usize, pauli: Pauli) -> Option<f64> {
        self.model.has_qubits().then(|| math::expectation(self.packed(site), &pauli.packed()))
    }

    /// The expectation of a product of Pauli matrices on an edge's ends, if [`Options::factor_beliefs`] was set.
    pub fn correlation(&self, edge: usize, first: Pauli, second: Pauli) -> Option<f64> {
        let beliefs = self.contents.factor_beliefs.as_ref().filter(|_| self.model.has_qubits())?;
        Some(math::expectation(beliefs.of(edge), &first.packed_with(second)))
    }

    /// The mean of X, Y and Z over all qubits.
    pub fn magnetisation(&self) -> Option<[f64; 3]> {
        self.means.magnetisation
    }

    /// The mean of X, Y and Z with the signs of one sublattice turned, if the qubits' graph is bipartite. Site 0 keeps
    /// its sign.
    pub fn staggered_magnetisation(&self) -> Option<[f64; 3]> {
        self.means.staggered_magnetisation
    }

    /// For a sensor network, each sensor's mean position.
    pub fn positions(&self) -> Option<Vec<[f64; 2]>> {
        self.model
            .sensors
            .as_ref()
            .filter(|_| !self.contents.marginals.is_empty())
            .map(|field| field.estimates(&self.contents.marginals))
    }

    /// For a built-in sensor network, the root of the mean squared distance from estimate to truth.
    pub fn rmsd(&self) -> Option<f64> {
        self.means.rmsd
    }
}
