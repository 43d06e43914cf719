//! The one loop that every solver and device runs under: limits, measurements, certificates and checkpoints.

use std::path::PathBuf;
use std::time::Instant;

use super::checkpoint::{self, Fingerprint, Record};
use super::controller::Transition;
use super::{Controller, EngineCache, Method, Precision, Settings, Status, symmetry};
use crate::backends::Backend;
use crate::certificate::{self, Certificate};
use crate::engine::{Problem, State};
use crate::error::Result;
use crate::monitor::{Measurement, Watch};
use crate::presolve::{Beliefs, Detail};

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
    pub settings: &'a Settings,
    pub watch: &'a Watch,
    pub engines: &'a mut EngineCache,
    /// Present if the run reads or writes checkpoints.
    pub fingerprint: Option<Fingerprint>,
    pub detail: Detail,
    pub record: Record,
    /// The checkpoint that this run came from, or last wrote.
    pub saved: Option<PathBuf>,
    pub iterating_since: Option<Instant>,
}

impl<'a> Driver<'a> {
    /// Runs from the saved checkpoint, or else from `start`, or else from the last run's state.
    pub fn run(&mut self, mut start: Option<State<'a>>) -> Result<Ending> {
        loop {
            match self.attempt(start.take()) {
                Err(error) if self.engines.falls_back(&error, self.settings) => {
                    start = Some(self.settings.first_state(self.problem))
                }
                ending => return ending,
            }
        }
    }

    fn attempt(&mut self, start: Option<State>) -> Result<Ending> {
        let is_resumed = self.saved.is_some();
        self.begin(start)?;
        self.iterating_since.get_or_insert_with(Instant::now);
        let settled = if is_resumed && self.had_converged() { self.end(Status::Converged)? } else { None };
        let first = settled.map_or_else(|| self.converge(), Ok)?;
        self.leave_saddles(first)
    }

    fn begin(&mut self, start: Option<State>) -> Result<()> {
        let Some((path, fingerprint)) = self.saved.clone().zip(self.fingerprint.clone()) else {
            self.record = Record { controller: Controller::new(self.settings, self.problem, 0)?, history: Vec::new() };
            return self.mount(start.as_ref());
        };
        drop(start);
        checkpoint::read(&path, &fingerprint, self.problem, |record, state| {
            self.record = record;
            if ![Method::Auto, self.record.controller.requested].contains(&self.settings.method) {
                self.record.controller =
                    Controller::new(self.settings, self.problem, self.record.controller.iteration)?;
            }
            self.mount(Some(state))
        })
    }

    fn had_converged(&self) -> bool {
        self.record.history.last().is_some_and(|last| {
            last.iteration == self.record.controller.iteration
                && last.primal_residual.max(last.dual_residual) < self.settings.tolerance
        })
    }

    fn mount(&mut self, start: Option<&State>) -> Result<()> {
        self.engines.mount(self.problem, &self.record.controller, self.settings, &self.watch.monitor, start)
    }

    /// Under `auto`, goes on from a nudged copy of a converged state for as long as that leads lower.
    fn leave_saddles(&mut self, mut best: Ending) -> Result<Ending> {
        for _ in 0..MAX_NUDGES {
            if best.status != Status::Converged || self.record.controller.requested != Method::Auto {
                break;
            }
            let Some(nudge) = symmetry::nudge(self.problem, &best.beliefs.variables) else { break };
            let mut state = self.engines.engine().state()?.detach(self.problem);
            symmetry::apply(&nudge, &mut state);
            self.record.controller = Controller::new(self.settings, self.problem, self.record.controller.iteration)?;
            self.mount(Some(&state))?;
            drop((nudge, state));

            let trial = self.converge()?;
            let gain = trial.certificate.log_z - best.certificate.log_z;
            let is_lower = gain > self.settings.tolerance.sqrt() + 1e-9 * best.certificate.log_z.abs();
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

    fn converge(&mut self) -> Result<Ending> {
        let limit = self.settings.max_iterations.unwrap_or(self.record.controller.default_iteration_limit());
        let mut slice = 1;
        let mut last_saved = Instant::now();
        loop {
            let out_of_iterations = (self.record.controller.iteration >= limit).then_some(Status::IterationLimit);
            if let Some(status) = self.watch.stop().map(Status::from).or(out_of_iterations) {
                return Ok(self.end(status)?.expect("only convergence can be refused"));
            }
            self.watch.monitor.begin("iterating", 0);
            let slice_started = Instant::now();
            let iterations = slice.min(self.record.controller.next_check.min(limit) - self.record.controller.iteration);
            self.engines.engine().advance(&self.record.controller.step(), iterations)?;
            self.record.controller.iteration += iterations;
            slice = (iterations as f64 * SLICE_SECONDS / slice_started.elapsed().as_secs_f64()).clamp(1.0, 1e3) as u64;
            if self.record.controller.iteration == self.record.controller.next_check
                && let Some(ending) = self.check()?
            {
                return Ok(ending);
            }
            if last_saved.elapsed() >= self.settings.checkpoint_interval {
                self.save()?;
                last_saved = Instant::now();
            }
        }
    }

    /// Measures, steers, and ends the run if it has converged or blown up.
    fn check(&mut self) -> Result<Option<Ending>> {
        let residuals = self.engines.engine().measure(self.record.controller.threshold())?;
        if residuals.have_diverged(self.problem) {
            if !self.record.controller.recovers() {
                return self.end(Status::Diverged);
            }
            let start = self.settings.first_state(self.problem);
            return self.mount(Some(&start)).map(|()| None);
        }
        let free_energy = self.sample_free_energy()?;
        let measurement = Measurement {
            iteration: self.record.controller.iteration,
            primal_residual: residuals.primal,
            dual_residual: residuals.dual,
            free_energy,
        };
        self.watch.monitor.report(&measurement);
        self.record.history.push(measurement);

        let wants_certificate = self.record.controller.wants_certificate(&residuals, self.settings.tolerance);
        let transition = self.record.controller.steer(
            &residuals,
            self.engines.engine().active_share(),
            self.problem,
            self.settings.tolerance,
        );
        if wants_certificate {
            if let Some(ending) = self.end(Status::Converged)? {
                return Ok(Some(ending));
            }
            self.record.controller.certificate_failed();
        }
        if transition == Transition::HandOver {
            if self.record.controller.precision == Precision::Double
                && !matches!(self.engines.backend(), Backend::Reference)
            {
                let backend = self.engines.backend().name();
                self.engines.note(format!(
                    "f32 stalled above the tolerance on {backend}, so the run finished in f64 on the CPU"
                ));
            }
            self.mount(None)?;
        }
        Ok(None)
    }

    /// Samples thin out as the run grows, so that their cost stays a small share.
    fn sample_free_energy(&mut self) -> Result<Option<f64>> {
        let last = || self.record.history.iter().rfind(|measurement| measurement.free_energy.is_some());
        if !self.settings.trace
            || last().is_some_and(|last| self.record.controller.iteration < last.iteration + last.iteration / 8)
        {
            return Ok(None);
        }
        let certificate = Certificate::of(self.problem, &self.engines.engine().state()?, &self.watch.monitor);
        Ok(Some(certificate.free_energy()).filter(|value| value.is_finite()))
    }

    /// Certifies the state. `None` if `status` claims convergence and the certificate does not bear it out.
    fn end(&mut self, status: Status) -> Result<Option<Ending>> {
        let device = self.engines.backend().name();
        let kernels = self.engines.engine().kernels();
        let state = self.engines.engine().state()?;
        let certificate = Certificate::of(self.problem, &state, &self.watch.monitor);
        let status = if certificate.has_diverged(self.problem) { Status::Diverged } else { status };
        if status == Status::Converged && !certificate.passes(self.problem, self.settings.tolerance) {
            return Ok(None);
        }
        let beliefs = certificate::beliefs(self.problem, &state, self.detail);
        drop(state);
        // A state that has blown up must not replace the last good one.
        if status != Status::Diverged {
            self.save()?;
        }
        Ok(Some(Ending { status, certificate, beliefs, device, kernels }))
    }

    fn save(&mut self) -> Result<()> {
        if let Some(path) = &self.settings.checkpoint
            && let Some(fingerprint) = &self.fingerprint
        {
            let state = self.engines.engine().state()?;
            checkpoint::write(path, fingerprint, self.problem, &self.record, &state, &self.watch.monitor)?;
            self.saved = Some(path.clone());
        }
        Ok(())
    }
}
