//! The one loop that every solver and device runs under: limits, measurements, certificates and checkpoints.

use std::path::PathBuf;
use std::time::Instant;

use super::controller::Transition;
use super::{Backend, Controller, EngineCache, Method, Status, symmetry};
use crate::certificate::Certificate;
use crate::driver::checkpoint::{self, Fingerprint};
use crate::engine::{Problem, State};
use crate::error::Result;
use crate::presolve::Beliefs;
use crate::queries::Options;
use crate::queries::marginals::first_state;
use crate::{Measurement, certificate};

/// Limits and requests to stop are looked at about this often.
const SLICE_SECONDS: f64 = 0.1;
/// One broken symmetry can uncover another.
const MAX_NUDGES: usize = 3;

/// How a run ended.
pub(crate) struct Ending {
    pub status: Status,
    pub certificate: Certificate,
    pub beliefs: Beliefs,
    pub device: String,
    pub kernels: &'static str,
}

pub(crate) struct Driver<'a> {
    pub problem: &'a Problem,
    pub options: &'a Options,
    pub engines: &'a mut EngineCache,
    /// Present if the run reads or writes checkpoints.
    pub fingerprint: Option<Fingerprint>,
    pub with_factor_beliefs: bool,
    pub started: Instant,
    pub controller: Controller,
    pub history: Vec<Measurement>,
    /// The checkpoint that this run came from, or last wrote.
    pub saved: Option<PathBuf>,
    pub iterating_since: Option<Instant>,
}

impl<'a> Driver<'a> {
    /// Runs from the saved checkpoint, or else from `start`, or else from the last run's state.
    pub fn run(&mut self, mut start: Option<State<'a>>) -> Result<Ending> {
        loop {
            let from_checkpoint = self.saved.is_some();
            match self.begin(start.take()).and_then(|()| self.leave_saddles(from_checkpoint)) {
                Err(error) if self.engines.falls_back(&error, self.options) => {
                    start = Some(first_state(self.problem, self.options))
                }
                ending => return ending,
            }
        }
    }

    fn begin(&mut self, start: Option<State>) -> Result<()> {
        self.controller = Controller::new(self.options, self.problem, 0);
        self.history = Vec::new();
        if let (Some(path), Some(fingerprint)) = (&self.saved, &self.fingerprint) {
            drop(start);
            checkpoint::read(path, fingerprint, self.problem, |controller, history, state| {
                let same_solver = [Method::Auto, controller.requested].contains(&self.options.method);
                self.controller = if same_solver {
                    controller
                } else {
                    Controller::new(self.options, self.problem, controller.iteration)
                };
                self.history = history;
                self.engines.mount(self.problem, &self.controller, self.options, Some(state))
            })?;
        } else {
            self.engines.mount(self.problem, &self.controller, self.options, start.as_ref())?;
        }
        self.iterating_since.get_or_insert_with(Instant::now);
        Ok(())
    }

    /// Converges, and under `auto` goes on from a nudged copy for as long as that leads lower.
    fn leave_saddles(&mut self, from_checkpoint: bool) -> Result<Ending> {
        let mut best = self.converge(from_checkpoint)?;
        for _ in 0..MAX_NUDGES {
            if best.status != Status::Converged || self.controller.requested != Method::Auto {
                break;
            }
            let Some(nudge) = symmetry::nudge(self.problem, &best.beliefs.variables) else { break };
            let mut state = self.engines.engine().state()?.detach(self.problem);
            symmetry::apply(&nudge, &mut state);
            self.controller = Controller::new(self.options, self.problem, self.controller.iteration);
            self.engines.mount(self.problem, &self.controller, self.options, Some(&state))?;
            drop((nudge, state));

            let trial = self.converge(false)?;
            let gain = trial.certificate.log_z - best.certificate.log_z;
            let is_lower = gain > self.options.tolerance.sqrt() + 1e-9 * best.certificate.log_z.abs();
            match trial.status {
                Status::Converged if !is_lower => break,
                Status::Converged => self.engines.note(
                    "broke a symmetry: this is one of several equivalent answers, and the symmetric one is a saddle",
                ),
                Status::Interrupted => {}
                _ if is_lower && trial.status != Status::Diverged => {}
                _ => {
                    self.engines.note("the answer may be a saddle: a perturbed run did not converge");
                    break;
                }
            }
            best = trial;
        }
        Ok(best)
    }

    fn converge(&mut self, from_checkpoint: bool) -> Result<Ending> {
        let limit = self.options.max_iterations.unwrap_or(self.controller.default_iteration_limit());
        let tolerance = self.options.tolerance;
        let had_converged = |last: &Measurement| {
            last.iteration == self.controller.iteration && last.primal_residual.max(last.dual_residual) < tolerance
        };
        if from_checkpoint
            && self.history.last().is_some_and(had_converged)
            && let Some(ending) = self.end(Status::Converged)?
        {
            return Ok(ending);
        }
        let mut slice = 1;
        let mut last_saved = Instant::now();
        loop {
            let out_of_iterations = (self.controller.iteration >= limit).then_some(Status::IterationLimit);
            if let Some(status) = self.options.reason_to_stop(self.started).or(out_of_iterations) {
                return Ok(self.end(status)?.expect("only convergence can be refused"));
            }
            self.options.monitor.begin("iterating", 0);
            let slice_started = Instant::now();
            let iterations = slice.min(self.controller.next_check.min(limit) - self.controller.iteration);
            self.engines.engine().advance(&self.controller.step, iterations)?;
            self.controller.iteration += iterations;
            slice = (iterations as f64 * SLICE_SECONDS / slice_started.elapsed().as_secs_f64()).clamp(1.0, 1e3) as u64;
            if self.controller.iteration == self.controller.next_check
                && let Some(ending) = self.check()?
            {
                return Ok(ending);
            }
            if last_saved.elapsed() >= self.options.checkpoint_interval {
                self.save()?;
                last_saved = Instant::now();
            }
        }
    }

    /// Measures, steers, and ends the run if it has converged or blown up.
    fn check(&mut self) -> Result<Option<Ending>> {
        let residuals = self.engines.engine().measure(self.controller.threshold)?;
        if residuals.have_diverged(self.problem) {
            if !self.controller.recovers(self.problem, self.options) {
                return self.end(Status::Diverged);
            }
            let start = first_state(self.problem, self.options);
            return self.engines.mount(self.problem, &self.controller, self.options, Some(&start)).map(|()| None);
        }
        let free_energy = self.sample_free_energy()?;
        let measurement = Measurement {
            iteration: self.controller.iteration,
            primal_residual: residuals.primal,
            dual_residual: residuals.dual,
            free_energy,
        };
        self.options.monitor.report(&measurement);
        self.history.push(measurement);

        let wants_certificate = self.controller.wants_certificate(&residuals, self.options.tolerance);
        let transition =
            self.controller.steer(&residuals, self.engines.engine().active_share(), self.problem, self.options);
        if wants_certificate {
            if let Some(ending) = self.end(Status::Converged)? {
                return Ok(Some(ending));
            }
            self.controller.certificate_failed();
        }
        if transition == Transition::HandOver {
            if self.controller.precise && !matches!(self.engines.backend(), Backend::Reference) {
                let backend = self.engines.backend().name();
                self.engines.note(format!(
                    "f32 stalled above the tolerance on {backend}, so the run finished in f64 on the CPU"
                ));
            }
            self.engines.mount(self.problem, &self.controller, self.options, None)?;
        }
        Ok(None)
    }

    /// Samples thin out as the run grows, so that their cost stays a small share.
    fn sample_free_energy(&mut self) -> Result<Option<f64>> {
        let last = || self.history.iter().rfind(|measurement| measurement.free_energy.is_some());
        if !self.options.trace
            || last().is_some_and(|last| self.controller.iteration < last.iteration + last.iteration / 8)
        {
            return Ok(None);
        }
        let certificate = Certificate::of(self.problem, &self.engines.engine().state()?, &self.options.monitor);
        Ok(Some(certificate.free_energy()).filter(|value| value.is_finite()))
    }

    /// Certifies the state. `None` if `status` claims convergence and the certificate does not bear it out.
    fn end(&mut self, status: Status) -> Result<Option<Ending>> {
        let device = self.engines.backend().name();
        let kernels = self.engines.engine().kernels();
        let state = self.engines.engine().state()?;
        let certificate = Certificate::of(self.problem, &state, &self.options.monitor);
        let status = if certificate.has_diverged(self.problem) { Status::Diverged } else { status };
        if status == Status::Converged && !certificate.passes(self.problem, self.options.tolerance) {
            return Ok(None);
        }
        let beliefs = certificate::beliefs(self.problem, &state, self.with_factor_beliefs);
        drop(state);
        // A state that has blown up must not replace the last good one.
        if status != Status::Diverged {
            self.save()?;
        }
        Ok(Some(Ending { status, certificate, beliefs, device, kernels }))
    }

    fn save(&mut self) -> Result<()> {
        if let (Some(path), Some(fingerprint)) = (&self.options.checkpoint, &self.fingerprint) {
            let state = self.engines.engine().state()?;
            checkpoint::write(
                path,
                fingerprint,
                self.problem,
                (&self.controller, &self.history),
                &state,
                &self.options.monitor,
            )?;
            self.saved = Some(path.clone());
        }
        Ok(())
    }
}
