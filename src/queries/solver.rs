//! The solver that users hold, and what it keeps between runs.

use std::sync::Arc;

use super::batch::{Arrangement, Batch};
use super::iterate::Origin;
use super::{BestState, Checks, Options, Solution, Threads, best, marginals, question};
use crate::driver::{EngineCache, Status, checkpoint};
use crate::error::{Result, fail};
use crate::model::{Evidence, Model};

/// Solves a model once, with no evidence. See [`Solver`] for more.
///
/// # Errors
/// As for [`Solver::new`] and [`Solver::solve`].
pub fn solve(model: &Model, options: &Options) -> Result<Solution> {
    Solver::new(model, options)?.solve()
}

/// Solves a model again and again, as its evidence or costs change.
///
/// The model stays on the device for as long as its factors, after presolve, stay the same.
///
/// ```
/// use bethe::{Evidence, Model, Options, Solver};
///
/// let model = Model::load("spin-glass:10x10,sigma=1")?;
/// let mut solver = Solver::new(&model, &Options::new())?;
/// let free = solver.solve()?;
/// solver.set_evidence(Evidence::new().observe(0, 1))?;
/// let observed = solver.solve_warm()?;
/// assert_eq!(observed.marginal(0), [0.0, 1.0]);
/// assert!(observed.log_z() < free.log_z());
/// # Ok::<(), bethe::Error>(())
/// ```
pub struct Solver {
    pub(super) model: Model,
    pub(crate) options: Options,
    pub(super) evidence: Evidence,
    pub(crate) engines: EngineCache,
    pool: Threads,
    /// The last run's marginals, unless it failed.
    last_marginals: Option<Arc<Vec<f64>>>,
}

impl Drop for Solver {
    fn drop(&mut self) {
        self.forget_the_parents_engines();
    }
}

impl std::fmt::Debug for Solver {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter
            .debug_struct("Solver")
            .field("model", &self.model)
            .field("options", &self.options)
            .finish_non_exhaustive()
    }
}

impl Solver {
    /// Checks the options, and that a checkpoint could be written if they ask for one.
    ///
    /// # Errors
    /// If an option is out of range, a joint names a variable that the model lacks, or the checkpoint could not be
    /// written.
    pub fn new(model: &Model, options: &Options) -> Result<Self> {
        options.validate()?;
        if model.is_quantum() && options.ranks.are_many() {
            fail!(Unsupported, "a quantum model runs in one process, and not on many ranks");
        }
        if let Some(path) = &options.settings.checkpoint {
            checkpoint::check_target(path)?;
        }
        options.joints.iter().try_for_each(|labels| question::joint_scope(model, labels).map(drop))?;
        let pool = Threads::new(options, model.held())?;
        Ok(Self {
            model: model.clone(),
            options: options.clone(),
            evidence: Evidence::new(),
            engines: EngineCache::default(),
            pool,
            last_marginals: None,
        })
    }

    /// The model that it solves.
    pub fn model(&self) -> &Model {
        &self.model
    }

    /// Replaces the evidence.
    ///
    /// # Errors
    /// If the evidence names a variable or a state that the model lacks.
    pub fn set_evidence(&mut self, evidence: Evidence) -> Result<()> {
        evidence.check(&self.model)?;
        self.evidence = evidence;
        Ok(())
    }

    /// Replaces the model with one that has the same variables, such as one from [`Model::with_unary`].
    ///
    /// # Errors
    /// If the model's variables are not the solver's.
    pub fn set_model(&mut self, model: &Model) -> Result<()> {
        self.check_variables(model)?;
        self.model = model.clone();
        Ok(())
    }

    fn check_variables(&self, new: &Model) -> Result<()> {
        let old = &self.model;
        if (old.factor_graph.kind, &old.factor_graph.graph.values, old.labels())
            != (new.factor_graph.kind, &new.factor_graph.graph.values, new.labels())
        {
            fail!(Input, "the new model must have the same variables as the solver's");
        }
        Ok(())
    }

    /// Replaces the monitor, such as one that was stopped.
    pub fn set_monitor(&mut self, monitor: crate::monitor::Monitor) {
        self.options.monitor = monitor;
    }

    /// Replaces [`Options::temperature`].
    ///
    /// # Errors
    /// If the temperature is not a positive number.
    pub fn set_temperature(&mut self, temperature: f64) -> Result<()> {
        let options = self.options.clone().temperature(temperature);
        options.validate().map(|()| self.options = options)
    }

    /// Replaces [`Options::checks`].
    pub fn set_checks(&mut self, checks: Checks) {
        self.options.checks = checks;
    }

    /// Solves from the start that the options name. Earlier runs leave no trace in the result.
    ///
    /// # Errors
    /// If the solver or the device cannot take the model, if memory runs short, or if a checkpoint to resume from does
    /// not fit. A run that does not converge is no error: see its status.
    pub fn solve(&mut self) -> Result<Solution> {
        self.run(Origin::Fresh, self.options.checks)
    }

    /// Solves from where the last run ended, which is quicker after a small change. It has only [`Checks::Free`].
    ///
    /// # Errors
    /// As for [`solve`](Self::solve).
    pub fn solve_warm(&mut self) -> Result<Solution> {
        self.run_warm(if self.last_marginals.is_some() { Checks::Free } else { self.options.checks })
    }

    pub(super) fn run_warm(&mut self, checks: Checks) -> Result<Solution> {
        let origin = self.last_marginals.take().map_or(Origin::Fresh, Origin::Warm);
        self.run(origin, checks)
    }

    /// Solves each case: a model with the solver's variables, and its evidence.
    ///
    /// Models that come from one by [`Model::with_unary`], [`Model::with_pairwise`] or [`Model::with_weights`] are
    /// solved side by side, if there are many. Each has its own status and certificate, and only [`Checks::Free`],
    /// except that with [`Checks::Thorough`] up to eight cases get those. The limits on time and iterations hold for each. After a stop, the rest end as [`Status::Interrupted`].
    ///
    /// ```
    /// use bethe::{Evidence, Model, Options, Solver};
    ///
    /// let model = Model::load("spin-glass:6x6,sigma=1")?;
    /// let cases = [0, 1].map(|state| (model.clone(), Evidence::new().observe(7, state)));
    /// let solutions = Solver::new(&model, &Options::new())?.solve_batch(&cases)?;
    /// assert_eq!(solutions[1].marginal(7), [0.0, 1.0]);
    /// # Ok::<(), bethe::Error>(())
    /// ```
    ///
    /// # Errors
    /// If a case does not fit the solver's variables, and as for [`solve`](Self::solve). The message gives its number.
    pub fn solve_batch(&mut self, cases: &[(Model, Evidence)]) -> Result<Vec<Solution>> {
        self.solve_arranged(cases, Arrangement::of(cases.iter().map(|(model, _)| model), &self.options))
    }

    pub(super) fn solve_arranged(
        &mut self,
        cases: &[(Model, Evidence)],
        arrangement: Arrangement,
    ) -> Result<Vec<Solution>> {
        for (number, (model, evidence)) in cases.iter().enumerate() {
            let checked = self.check_variables(model).and_then(|()| evidence.check(model));
            checked.map_err(|error| error.at(format!("case {number}")))?;
        }
        self.last_marginals = None;
        self.recover_from_a_fork()?;
        let solutions = Batch::new(cases, &self.options).solve(arrangement, &self.pool, &mut self.engines)?;
        if let Some(last) = solutions.last() {
            self.remember(last);
        }
        Ok(solutions)
    }

    /// Searches for the joint state of least cost, until a bound proves it or a limit is reached.
    ///
    /// Of the options it heeds the limits on time and iterations, the temperature, the device, the threads, the seed
    /// and the monitor. With a limit on iterations and none on time, it repeats exactly.
    ///
    /// # Errors
    /// If the model is quantum, the device cannot be opened, or memory runs short.
    pub fn best_state(&mut self) -> Result<BestState> {
        let Self { model, options, evidence, .. } = self;
        Threads::for_many(options)?.install(|| best::answer(model, evidence, options))
    }

    fn run(&mut self, origin: Origin, checks: Checks) -> Result<Solution> {
        self.last_marginals = None;
        self.recover_from_a_fork()?;
        let Self { model, options, evidence, engines, pool, .. } = self;
        let solution = pool.install(|| marginals::solve(model, evidence, options, checks, engines, origin))?;
        self.remember(&solution);
        Ok(solution)
    }

    /// A forked child has none of the solver's threads, and cannot reach its GPU. It starts afresh.
    fn recover_from_a_fork(&mut self) -> Result<()> {
        if self.pool.are_lost() {
            self.forget_the_parents_engines();
            self.pool = Threads::new(&self.options, self.model.held())?;
        }
        Ok(())
    }

    /// Even freeing a GPU's buffers would wait for the driver's threads in the parent.
    fn forget_the_parents_engines(&mut self) {
        if self.pool.are_lost() {
            std::mem::forget(std::mem::take(&mut self.engines));
        }
    }

    fn remember(&mut self, solution: &Solution) {
        self.options.settings.resume = None;
        let marginals = &solution.contents().marginals;
        if solution.status() != Status::Diverged && !marginals.is_empty() {
            self.last_marginals = Some(marginals.clone());
        }
    }
}
