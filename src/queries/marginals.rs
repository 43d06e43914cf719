//! One run: pose the model, presolve it, drive an engine, and translate back.

use std::sync::Arc;
use std::time::Duration;

use super::bethe::{Bethe, Findings};
pub(super) use super::iterate::Origin;
use super::iterate::{Iterated, iterate};
use super::ranks::{self, Job, Request};
use super::{Checks, Options, Outcome, Solution, exact, pose, refine, why_infeasible};
use crate::backends::Device;
use crate::certificate::{self, Certificate, LiftedCheck};
use crate::driver::checkpoint::Checkpoints;
use crate::driver::{Driver, EngineCache, Method, Status, is_about_modes};
use crate::elimination::{self, Exact, reference};
use crate::engine::{Problem, State};
use crate::error::{ErrorKind, Result, fail};
use crate::model::{Evidence, FactorGraph, Model};
use crate::partition::{Share, Slab};
use crate::presolve::{self, Beliefs, Detail, Elimination, FactorBeliefs, Halt, Lifted, Observed, Presolved, Rules};
use crate::watch::Watch;

/// With so many edges, it is worth saying that ranks did not share one from the start.
const LARGE_LATTICE: usize = 1 << 20;

pub(super) fn answer(
    model: &Model,
    evidence: &Evidence,
    options: &Options,
    engines: &mut EngineCache,
    origin: Origin,
) -> Result<Solution> {
    engines.notes = [model.notes(), &evidence.warnings].concat();
    let mut solution = MarginalQuery::new(model, evidence, options)?.solve(engines, origin)?;
    solution.notes.splice(..0, engines.notes.drain(..));
    solution.judge_likeliest(options);
    Ok(solution)
}

pub(super) struct MarginalQuery<'a> {
    pub model: &'a Model,
    pub options: &'a Options,
    pub posed: FactorGraph,
    /// If that is a slab.
    share: Option<Share>,
    pub watch: Watch,
    /// The watch's time when preparation ended and solving began.
    ready_after: Option<Duration>,
    /// The watch of refining, once that has begun.
    pub refining: Option<Watch>,
    findings: Findings,
    pub solution: Solution,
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
        let lattice = model.slab.as_ref().and(model.network.graph.lattice);
        let slab = lattice.and_then(|lattice| Slab::of(lattice, options.ranks));
        Ok(Self {
            model,
            options,
            share: slab.map(|slab| slab.share(posed.graph.values.longest())),
            posed,
            watch,
            ready_after: None,
            refining: None,
            findings: Findings::default(),
            solution: Solution::unsolved(model, options),
        })
    }

    pub fn solve(mut self, engines: &mut EngineCache, origin: Origin) -> Result<Solution> {
        match self.answer(engines, origin) {
            Ok(()) => {}
            Err(Halt::Failed(error)) if error.kind() == ErrorKind::Stopped => {
                self.solution.status = self.watch.stop().map_or(Status::Interrupted, Status::from);
                let phase = self.options.monitor.progress().phase;
                self.solution.notes.push(format!("the run was stopped while {phase}, before it had an answer"));
            }
            Err(halt) => self.solution.record_infeasible(why_infeasible(halt, self.model)?),
        }
        let elapsed = self.watch.elapsed();
        let ready_after = self.ready_after.unwrap_or(elapsed);
        self.solution.build_seconds += ready_after.as_secs_f64();
        self.solution.solve_seconds = (elapsed - ready_after).as_secs_f64();
        Ok(self.solution)
    }

    pub fn is_exact(&self) -> bool {
        self.options.settings.method == Method::Exact
    }

    /// The beliefs that the user has asked for.
    fn detail(&self) -> Detail {
        if self.options.factor_beliefs { Detail::VariablesAndFactors } else { Detail::Variables }
    }

    pub fn presolve(&self, network: &FactorGraph, elimination: Elimination) -> Outcome<Presolved> {
        let observed = if self.is_exact() || self.solution.is_exact() { Observed::Removed } else { Observed::Pinned };
        Presolved::new(network, Rules { elimination, observed, ..Rules::USUAL }, &self.watch)
    }

    fn answer(&mut self, engines: &mut EngineCache, origin: Origin) -> Outcome<()> {
        let presolved = match &self.share {
            Some(share) => Presolved::of_slab(&self.posed, share)?,
            None => self.presolve(&self.posed, Elimination::Sum)?,
        };
        let has_gates = presolved.core.tables.has_gates() || !presolved.lifts_exactly(self.detail());
        let factors = match self.is_exact() {
            true if has_gates => None,
            true => self.eliminate(&presolved)?,
            false => self.approximate(&presolved, engines, origin)?,
        };
        let factors = factors.filter(|_| self.options.factor_beliefs);
        self.solution.factor_beliefs = factors.map(|factors| Arc::new(factors.in_full(&self.posed)));
        let eliminates_gates = has_gates && (self.is_exact() || self.options.refine.is_some());
        if eliminates_gates || (self.posed.tables.has_gates() && !self.options.joints.is_empty()) {
            self.solve_unrolled()?;
        } else {
            for labels in &self.options.joints {
                self.solution.add_joint(
                    &self.posed,
                    labels,
                    self.refining.as_ref().unwrap_or(&self.watch),
                    &self.watch,
                )?;
            }
        }
        if self.options.joint_state && !self.solution.marginals().is_empty() {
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
        if is_exact && self.solution.status == Status::Converged && presolved.lifts_exactly(self.detail()) {
            self.solution.claim_exactness(&self.posed);
        }
        lifted
    }

    pub fn uses_reference(&self) -> bool {
        self.options.settings.device == Device::Reference
    }

    fn eliminate(&mut self, presolved: &Presolved) -> Outcome<Option<FactorBeliefs>> {
        presolved.require_beliefs(Detail::VariablesAndFactors)?;
        self.ready_after = Some(self.watch.elapsed());
        let core = presolved.core.as_tables().expect("its gates were unrolled");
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
        origin: Origin,
    ) -> Outcome<Option<FactorBeliefs>> {
        let options = self.options;
        let needs_factors = options.factor_beliefs || options.refine.is_some() || presolved.is_restructured();
        let detail = if needs_factors { Detail::VariablesAndFactors } else { Detail::Variables };
        presolved.require_beliefs(detail)?;
        let checks = if matches!(origin, Origin::Warm(_)) { Checks::Free } else { options.checks };
        let share = self.share.clone().unwrap_or_else(|| Share::whole(&presolved.core.graph));
        let problem = &Problem::shared(presolved.core.clone(), share);
        let core = self
            .iterate(presolved, problem, engines, origin, detail, checks)
            .map_err(|halt| presolved.in_users_terms(halt))?;
        let has_loops = problem.graph.variables() > 0;
        let findings = self.findings;

        self.refining =
            options.refine.map(|limit| self.watch.within(limit.saturating_sub(refine::time_to_finish(problem))));
        if options.refine.is_some() && has_loops && !problem.has_gates && presolved.lifts_exactly(self.detail()) {
            let marginals = &core.variables.clone();
            if presolved.is_restructured() {
                self.lift(presolved, core.clone());
            }
            let mut bethe = Bethe { presolved, problem, marginals, findings, solution: &mut self.solution };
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
            let mut bethe = Bethe { presolved, problem, marginals, findings, solution: &mut self.solution };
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
        origin: Origin,
        detail: Detail,
        checks: Checks,
    ) -> Outcome<Beliefs> {
        let Options { settings, ranks, .. } = self.options;
        presolve::refute(problem, &self.watch)?;
        let posed = &self.posed;
        let uses_checkpoints = settings.checkpoint.is_some() || settings.resume.is_some();
        let share_of_posed = || self.share.clone().unwrap_or_else(|| Share::whole(&posed.graph));
        let checkpoints = uses_checkpoints.then(|| Checkpoints::of(posed, presolved, &share_of_posed()));
        let lower = |marginals| presolved.lower(marginals);
        if ranks.are_many() && self.share.is_none() {
            if problem.graph.variables() >= ranks.count() {
                if posed.graph.lattice.is_some() && posed.graph.factors() >= LARGE_LATTICE {
                    engines.note("the first rank held this lattice whole, and dealt it out; the page on clusters says when that is needed");
                }
                let warm = if let Origin::Warm(marginals) = origin { Some(lower(marginals.to_vec())) } else { None };
                let request = Request { checkpoints, warm, wants_factors: detail == Detail::VariablesAndFactors };
                let iterated = ranks::lead(problem, request, self.options, &self.watch, engines)?;
                return Ok(self.take_figures(iterated));
            }
            engines.note("presolve left fewer variables than there are ranks, so the first rank did all the work");
        }
        let is_feasible = |state: &State, _| likeliest_are_feasible(posed, presolved, state);
        let mut driver = Driver::new(problem, settings, &self.watch, engines, checkpoints, detail)?;
        driver.goal = settings.until_feasible.then_some(&is_feasible);
        if problem.graph.variables() == 0 {
            self.ready_after = Some(self.watch.elapsed());
            self.solution.device = driver.run_on_nothing()?;
            self.solution.record_exact(-problem.constant);
            if presolved.lifts_exactly(self.detail()) {
                engines.note("presolve solved the model exactly: it has no loops left");
            }
            return Ok(Beliefs { variables: Vec::new(), factors: Some(FactorBeliefs::default()) });
        }
        let iterated = iterate(driver, origin, lower, checks)?;
        Ok(self.take_figures(iterated))
    }

    fn take_figures(&mut self, Iterated { ending, record, ready_after, findings, traffic }: Iterated) -> Beliefs {
        self.ready_after = ready_after;
        self.findings = findings;
        let solution = &mut self.solution;
        solution.record(ending.status, &ending.certificate);
        solution.method = record.controller.requested;
        solution.device = ending.device;
        solution.kernels = ending.kernels.into();
        solution.iterations = record.controller.iteration;
        solution.history = record.history;
        solution.job = solution.job.map(|job| Job { messages: traffic[0], bytes: traffic[1], ..job });
        ending.beliefs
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
}

pub(super) fn likeliest_are_feasible(posed: &FactorGraph, presolved: &Presolved, state: &State) -> bool {
    let core = &presolved.core;
    let holds = |network: &FactorGraph, marginals: &[f64]| {
        network.broken_by(&network.graph.likeliest_states(marginals)).is_none()
    };
    let lifted = || presolved.lift(certificate::beliefs(core, state, Detail::VariablesAndFactors)).beliefs.variables;
    holds(core, &certificate::beliefs(core, state, Detail::Variables).variables)
        && (!presolved.is_restructured() || holds(posed, &lifted()))
}
