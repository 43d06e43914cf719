//! One run: pose the model, presolve it, drive an engine, and translate back.

use std::sync::Arc;
use std::time::Duration;

use super::bethe::Bethe;
use super::{Checks, Options, Outcome, Solution, exact, pose, refine};
use crate::backends::Device;
use crate::certificate::{Certificate, LiftedCheck};
use crate::driver::checkpoint::Checkpoints;
use crate::driver::decode::{self, Effort};
use crate::driver::{Driver, EngineCache, Method, Status, is_about_modes};
use crate::elimination::{self, Exact, Plan, reference};
use crate::engine::{Problem, State};
use crate::error::{ErrorKind, Result, fail};
use crate::model::{Evidence, FactorGraph, Model};
use crate::presolve::{self, Beliefs, Detail, Elimination, FactorBeliefs, Halt, Lifted, Observed, Presolved, Rules};
use crate::watch::Watch;

pub(super) struct MarginalQuery<'a> {
    model: &'a Model,
    options: &'a Options,
    posed: FactorGraph,
    watch: Watch,
    /// The watch's time when preparation ended and solving began.
    ready_after: Option<Duration>,
    /// The watch of refining, once that has begun.
    refining: Option<Watch>,
    known_cost: Option<f64>,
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
        Ok(Self {
            model,
            options,
            posed,
            watch,
            ready_after: None,
            refining: None,
            known_cost: None,
            solution: Solution::unsolved(model, options),
        })
    }

    /// `warm` is the last run's marginals, if this one is to start from there.
    pub fn solve(mut self, engines: &mut EngineCache, warm: Option<Arc<Vec<f64>>>) -> Result<Solution> {
        match self.answer(engines, warm) {
            Ok(()) => {}
            Err(Halt::NoStateFor(variable)) => self.solution.record_infeasible(format!(
                "variable {} has no state that its factors and the evidence allow",
                self.model.label_of(variable)
            )),
            Err(Halt::NoJointState(cause)) => self.solution.record_infeasible(cause),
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

    fn presolve(&self, elimination: Elimination) -> Outcome<Presolved> {
        let observed = if self.is_exact() || self.solution.is_exact() { Observed::Removed } else { Observed::Pinned };
        Presolved::new(&self.posed, Rules { elimination, observed, ..Rules::USUAL }, &self.watch)
    }

    fn answer(&mut self, engines: &mut EngineCache, warm: Option<Arc<Vec<f64>>>) -> Outcome<()> {
        let presolved = self.presolve(Elimination::Sum)?;
        let factors =
            if self.is_exact() { self.eliminate(&presolved)? } else { self.approximate(&presolved, engines, warm)? };
        self.solution.factor_beliefs = factors.filter(|_| self.options.factor_beliefs).map(Arc::new);
        for labels in &self.options.joints {
            self.solution.add_joint(&self.posed, labels, self.refining.as_ref().unwrap_or(&self.watch), &self.watch)?;
        }
        if self.options.joint_state && !self.model.is_quantum() {
            self.decode()?;
        }
        Ok(())
    }

    /// Sets the marginals, and returns the factors' beliefs.
    fn take(&mut self, lifted: Lifted) -> Option<FactorBeliefs> {
        self.solution.record_marginals(lifted.beliefs.variables);
        lifted.beliefs.factors
    }

    fn lift(&mut self, presolved: &Presolved, core: Beliefs) -> Lifted {
        self.options.monitor.begin("lifting", 0);
        let lifted = presolved.lift(core);
        let is_exact = self.is_exact() || presolved.core.graph.variables() == 0;
        if presolved.is_restructured() || is_exact {
            self.check_presolve(presolved, &lifted);
        }
        if is_exact && self.solution.status == Status::Converged {
            self.solution.claim_exactness(&self.posed);
        }
        lifted
    }

    fn uses_reference(&self) -> bool {
        self.options.settings.device == Device::Reference
    }

    fn eliminate(&mut self, presolved: &Presolved) -> Outcome<Option<FactorBeliefs>> {
        presolved.require_beliefs(Detail::VariablesAndFactors)?;
        self.ready_after = Some(self.watch.elapsed());
        let core = &presolved.core;
        let answer = if self.uses_reference() && !self.model.is_quantum() {
            reference::solve(core, &self.watch)
        } else {
            self.options.monitor.begin("planning", 0);
            self.solution.device = if self.model.is_quantum() { Device::Reference } else { Device::Cpu }.to_string();
            Exact::find(core, elimination::Effort::FULL, &self.watch)?.solve(core, &self.watch)
        };
        let answer = answer.map_err(|halt| presolved.in_users_terms(halt))?;
        self.solution.record_exact(answer.log_z);
        let lifted = self.lift(presolved, answer.beliefs);
        Ok(self.take(lifted))
    }

    /// The Bethe answer, checked or refined.
    fn approximate(
        &mut self,
        presolved: &Presolved,
        engines: &mut EngineCache,
        warm: Option<Arc<Vec<f64>>>,
    ) -> Outcome<Option<FactorBeliefs>> {
        let options = self.options;
        let needs_factors = options.factor_beliefs || options.refine.is_some() || presolved.is_restructured();
        let detail = if needs_factors { Detail::VariablesAndFactors } else { Detail::Variables };
        presolved.require_beliefs(detail)?;
        let checks = if warm.is_some() { Checks::Free } else { options.checks };
        let problem = &Problem::new(presolved.core.clone());
        let core =
            self.iterate(presolved, problem, engines, warm, detail).map_err(|halt| presolved.in_users_terms(halt))?;
        let has_loops = problem.graph.variables() > 0;
        let known_cost = self.known_cost;

        self.refining =
            options.refine.map(|limit| self.watch.within(limit.saturating_sub(refine::time_to_finish(problem))));
        if options.refine.is_some() && has_loops {
            let marginals = &core.variables.clone();
            if presolved.is_restructured() {
                self.lift(presolved, core.clone());
            }
            let mut bethe = Bethe { presolved, problem, marginals, known_cost, solution: &mut self.solution };
            let lifted = bethe.refine(&self.posed, core, engines, self.refining.as_ref().unwrap_or(&self.watch))?;
            if self.watch.monitor.is_stopped() && !self.solution.is_exact() {
                self.solution.status = Status::Interrupted;
            }
            if self.solution.is_exact() || self.solution.accuracy.refined.is_some_and(|refined| refined.averages_modes)
            {
                engines.notes.retain(|note| !is_about_modes(note));
            }
            return Ok(self.take(lifted));
        }

        let of_core = presolved.is_restructured().then(|| core.variables.clone());
        let lifted = self.lift(presolved, core);
        let factors = self.take(lifted);
        if has_loops && self.solution.status == Status::Converged {
            let of_model = self.solution.marginals.clone();
            let marginals = of_core.as_ref().unwrap_or(&of_model);
            let mut bethe = Bethe { presolved, problem, marginals, known_cost, solution: &mut self.solution };
            exact::if_it_fits(bethe.check(checks, engines, &self.watch).map_err(Halt::from))?;
        }
        Ok(factors)
    }

    /// Fills in the figures, and returns the beliefs about the core.
    fn iterate(
        &mut self,
        presolved: &Presolved,
        problem: &Problem,
        engines: &mut EngineCache,
        warm: Option<Arc<Vec<f64>>>,
        detail: Detail,
    ) -> Outcome<Beliefs> {
        let settings = &self.options.settings;
        presolve::refute(problem, &self.watch)?;
        let can_continue = warm.is_some() && engines.can_continue(problem);
        let uses_checkpoints = settings.checkpoint.is_some() || settings.resume.is_some();
        let checkpoints = uses_checkpoints.then(|| Checkpoints::of(&self.posed, presolved));
        let mut driver = Driver::new(problem, settings, &self.watch, engines, checkpoints, detail)?;
        if problem.graph.variables() == 0 {
            self.ready_after = Some(self.watch.elapsed());
            self.solution.device = driver.run_on_nothing()?;
            self.solution.record_exact(-problem.constant);
            engines.note("presolve solved the model exactly: it has no loops left");
            return Ok(Beliefs { variables: Vec::new(), factors: Some(FactorBeliefs::default()) });
        }
        let start = match warm {
            Some(_) if can_continue => None,
            Some(marginals) => Some(State::from_marginals(problem, &presolved.lower(marginals.to_vec()))),
            None => Some(settings.first_state(problem)),
        };
        let ending = driver.run(start)?;
        self.ready_after = driver.ready_after;
        self.known_cost = driver.known_cost;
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
            solution.energy = exact::energy(&self.posed, &lifted.beliefs);
            return;
        }
        let Some(check) = LiftedCheck::of(&self.posed, lifted, solution.free_energy, presolved.core.largest_cost())
        else {
            return;
        };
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

    fn decode(&mut self) -> Outcome<()> {
        self.options.monitor.begin("decoding", 0);
        let (states, caveat) = match self.best_state() {
            Err(Halt::Failed(error)) if error.kind() == ErrorKind::Stopped => {
                let likeliest = self.posed.graph.likeliest_states(&self.solution.marginals);
                (likeliest, Some("the joint state is each variable's likeliest, because the run was stopped"))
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
    fn best_state(&self) -> Outcome<(Vec<usize>, Option<&'static str>)> {
        // Trees are folded again, this time keeping the best state, which leaves a core of the same shape.
        let presolved = self.presolve(Elimination::Best)?;
        let core = &presolved.core;
        if self.is_exact() || core.graph.variables() == 0 {
            let states = match core.graph.variables() {
                0 => Vec::new(),
                _ if self.uses_reference() => reference::best_state(core, &self.watch)?,
                _ => Plan::find(&core.graph, elimination::Effort::FULL, &self.watch)?.best_state(core, &self.watch)?,
            };
            return Ok((presolved.lift_states(states), None));
        }
        if let Some(watch) = self.refining.as_ref().filter(|_| self.solution.is_exact()) {
            let effort = elimination::Effort::within(watch.seconds_left());
            let best = Plan::find(&core.graph, effort, watch).and_then(|plan| plan.best_state(core, watch));
            if let Some(states) = exact::if_it_fits(best.map_err(Halt::from))? {
                return Ok((presolved.lift_states(states), None));
            }
        }
        let core_marginals = &presolved.lower(self.solution.marginals.to_vec());
        let states = presolved.lift_states(decode::decode(core, core_marginals, Effort::Full, &self.watch));
        let caveat = match self.watch.check_after_grace() {
            Ok(()) => "the joint state is approximate, because the model has loops",
            Err(_) => "the joint state is approximate, because the model has loops and the search was stopped",
        };
        Ok((states, Some(caveat)))
    }
}
