//! One run: pose the model, presolve it, drive an engine, and translate back.

use std::sync::Arc;
use std::time::Duration;

use super::{Options, Solution, pose};
use crate::backends::Device;
use crate::certificate::{Certificate, LiftedCheck};
use crate::driver::checkpoint::Checkpoints;
use crate::driver::decode::{self, Effort};
use crate::driver::{Driver, EngineCache, Method, Status};
use crate::engine::{Problem, State};
use crate::error::{ErrorKind, Result, fail};
use crate::model::{Evidence, FactorGraph, Model};
use crate::presolve::{self, Beliefs, Detail, Elimination, FactorBeliefs, Halt, Lifted, Observed, Presolved, Rules};
use crate::watch::Watch;
use crate::{elimination, math};

pub(super) struct MarginalQuery<'a> {
    model: &'a Model,
    options: &'a Options,
    posed: FactorGraph,
    watch: Watch,
    /// The watch's time when preparation ended and solving began.
    ready_after: Option<Duration>,
    solution: Solution,
}

impl<'a> MarginalQuery<'a> {
    pub fn new(model: &'a Model, evidence: &Evidence, options: &'a Options) -> Result<Self> {
        let watch = Watch::new(&options.monitor, options.time_limit);
        options.monitor.begin("presolving", 0);
        let device = options.settings.device;
        if options.settings.method == Method::Exact && !matches!(device, Device::Auto | Device::Cpu | Device::Reference)
        {
            fail!(Unsupported, "the device {device} cannot run the solver exact; use the device auto or reference");
        }
        let posed = pose(model, evidence, options.temperature)?;
        Ok(Self { model, options, posed, watch, ready_after: None, solution: Solution::unsolved(model, options) })
    }

    /// `warm` is the last run's marginals, if this one is to start from there.
    pub fn solve(mut self, engines: &mut EngineCache, warm: Option<Arc<Vec<f64>>>) -> Result<Solution> {
        match self.answer(engines, warm) {
            Ok(()) => {}
            Err(Halt::NoStateFor(variable)) => self.solution.record_infeasible(format!(
                "variable {} has no state that its factors and the evidence allow",
                self.model.label_of(variable)
            )),
            Err(Halt::ZeroConstant) => self.solution.record_infeasible("a factor with an empty scope has the value 0"),
            Err(Halt::Failed(error)) if error.kind() == ErrorKind::Stopped => {
                self.solution.status = self.watch.stop().map_or(Status::Interrupted, Status::from);
                let phase = self.options.monitor.progress().phase;
                self.solution.notes.push(format!("the run was stopped while {phase}, before it had an answer"));
            }
            Err(Halt::Failed(error)) => return Err(error),
        }
        let elapsed = self.watch.elapsed();
        let ready_after = self.ready_after.unwrap_or(elapsed);
        self.solution.build_seconds += ready_after.as_secs_f64();
        self.solution.solve_seconds = (elapsed - ready_after).as_secs_f64();
        Ok(self.solution)
    }

    fn is_exact(&self) -> bool {
        self.options.settings.method == Method::Exact
    }

    fn presolve(&self, elimination: Elimination) -> std::result::Result<Presolved, Halt> {
        let observed = if self.is_exact() { Observed::Removed } else { Observed::Pinned };
        Presolved::new(&self.posed, Rules { elimination, observed, ..Rules::USUAL }, &self.watch)
    }

    fn answer(&mut self, engines: &mut EngineCache, warm: Option<Arc<Vec<f64>>>) -> std::result::Result<(), Halt> {
        let presolved = self.presolve(Elimination::Sum)?;
        let needs_factors = self.options.factor_beliefs || presolved.is_restructured();
        let detail = if needs_factors { Detail::VariablesAndFactors } else { Detail::Variables };
        presolved.require_beliefs(detail)?;
        let core =
            if self.is_exact() { self.eliminate(&presolved) } else { self.iterate(&presolved, engines, warm, detail) };
        let core = core.map_err(|halt| presolved.in_users_terms(halt))?;
        let core_marginals = self.options.joint_state.then(|| core.variables.clone());
        self.options.monitor.begin("lifting", 0);
        let lifted = presolved.lift(core);
        if presolved.is_restructured() || self.is_exact() || presolved.core.graph.variables() == 0 {
            self.check_presolve(&presolved, &lifted);
        }
        let Beliefs { variables, factors } = lifted.beliefs;
        self.solution.marginals = Arc::new(variables);
        self.solution.factor_beliefs = factors.filter(|_| self.options.factor_beliefs).map(Arc::new);
        if let Some(core_marginals) = core_marginals.filter(|_| !self.model.is_quantum()) {
            self.decode(&core_marginals)?;
        }
        Ok(())
    }

    /// Fills in the figures, and returns the beliefs about the core.
    fn eliminate(&mut self, presolved: &Presolved) -> std::result::Result<Beliefs, Halt> {
        self.ready_after = Some(self.watch.elapsed());
        let answer = elimination::solve(&presolved.core, &self.watch)?;
        self.solution.record_exact(answer.log_z);
        Ok(answer.beliefs)
    }

    /// The same with an iterative solver.
    fn iterate(
        &mut self,
        presolved: &Presolved,
        engines: &mut EngineCache,
        warm: Option<Arc<Vec<f64>>>,
        detail: Detail,
    ) -> std::result::Result<Beliefs, Halt> {
        let settings = &self.options.settings;
        let problem = Problem::new(presolved.core.clone());
        presolve::refute(&problem, &self.watch)?;
        let can_continue = warm.is_some() && engines.can_continue(&problem);
        let uses_checkpoints = settings.checkpoint.is_some() || settings.resume.is_some();
        let checkpoints = uses_checkpoints.then(|| Checkpoints::of(&self.posed, presolved));
        let mut driver = Driver::new(&problem, settings, &self.watch, engines, checkpoints, detail)?;
        if problem.graph.variables() == 0 {
            self.ready_after = Some(self.watch.elapsed());
            self.solution.device = driver.run_on_nothing()?;
            self.solution.record_exact(-problem.constant);
            engines.note("presolve solved the model exactly: it has no loops left");
            return Ok(Beliefs { variables: Vec::new(), factors: Some(FactorBeliefs::default()) });
        }
        let start = match warm {
            Some(_) if can_continue => None,
            Some(marginals) => Some(State::from_marginals(&problem, &presolved.lower(marginals.to_vec()))),
            None => Some(settings.first_state(&problem)),
        };
        let ending = driver.run(start)?;
        self.ready_after = driver.ready_after;
        let solution = &mut self.solution;
        solution.record(ending.status, &ending.certificate);
        solution.method = driver.record.controller.requested;
        solution.device = ending.device;
        solution.kernels = ending.kernels;
        solution.iterations = driver.record.controller.iteration;
        solution.history = driver.record.history;
        Ok(ending.beliefs)
    }

    /// Holds the lifted beliefs against the user's own model, which also gives their energy.
    fn check_presolve(&mut self, presolved: &Presolved, lifted: &Lifted) {
        let solution = &mut self.solution;
        if self.model.is_quantum() {
            solution.energy = quantum_energy(&self.posed, &lifted.beliefs);
            return;
        }
        let Some(check) = LiftedCheck::of(&self.posed, lifted, solution.free_energy) else { return };
        let is_solved = presolved.core.graph.variables() == 0;
        if is_solved && solution.method != Method::Exact {
            solution.record(solution.status, &Certificate::of_presolved(solution.free_energy, &check));
        }
        solution.energy = check.energy;
        // The exact solver's free energy is not Bethe's, so the check says nothing of it.
        let passes =
            if is_solved { check.is_exact() } else { check.free_energies_agree() || solution.method == Method::Exact };
        if solution.status == Status::Converged && !passes {
            solution.status = Status::Diverged;
            solution.notes.push("the beliefs that presolve gave back do not fit the model; please report this".into());
        }
    }

    fn decode(&mut self, core_marginals: &[f64]) -> std::result::Result<(), Halt> {
        self.options.monitor.begin("decoding", 0);
        let (states, caveat) = match self.best_state(core_marginals) {
            Err(Halt::Failed(error)) if error.kind() == ErrorKind::Stopped => {
                let likeliest =
                    (0..self.model.variables()).map(|variable| math::likeliest(self.solution.marginal(variable)));
                (likeliest.collect(), Some("the joint state is each variable's likeliest, because the run was stopped"))
            }
            found => found?,
        };
        let cost = self.posed.cost_of(&states);
        let forbidden =
            (cost == f64::INFINITY).then_some("the joint state has a forbidden entry: the search found none without");
        self.solution.notes.extend(forbidden.into_iter().chain(caveat).map(String::from));
        self.solution.joint_state = Some((states, cost));
        Ok(())
    }

    /// A joint state, and why it may not be the best.
    fn best_state(&self, core_marginals: &[f64]) -> std::result::Result<(Vec<usize>, Option<&'static str>), Halt> {
        // Trees are folded again, this time keeping the best state, which leaves a core of the same shape.
        let presolved = self.presolve(Elimination::Best)?;
        let core = &presolved.core;
        if self.is_exact() || core.graph.variables() == 0 {
            return Ok((presolved.lift_states(elimination::best_state(core, &self.watch)?), None));
        }
        let states = presolved.lift_states(decode::decode(core, core_marginals, Effort::Full, &self.watch));
        let caveat = match self.watch.check_after_grace() {
            Ok(()) => "the joint state is approximate, because the model has loops",
            Err(_) => "the joint state is approximate, because the model has loops and the search was stopped",
        };
        Ok((states, Some(caveat)))
    }
}

fn quantum_energy(network: &FactorGraph, beliefs: &Beliefs) -> f64 {
    let of_edge = |factors: &FactorBeliefs, edge| math::expectation(factors.of(edge), network.tables.of(edge).costs());
    let of_edges =
        beliefs.factors.iter().flat_map(|factors| (0..network.graph.factors()).map(move |edge| of_edge(factors, edge)));
    network.constant + math::expectation(&beliefs.variables, &network.unary) + of_edges.sum::<f64>()
}
