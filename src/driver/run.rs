//! The one loop that every solver and device runs under: limits, measurements, certificates and checkpoints.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use super::checkpoint::{Carried, Checkpoints, RunRecord};
use super::controller::Transition;
use super::pace::Pace;
use super::trace::Trace;
use super::{Controller, EngineCache, Method, Precision, Settings, Status};
use crate::backends::{self, Backend, Device};
use crate::certificate::{self, Certificate};
use crate::engine::{Problem, State};
use crate::error::Result;
use crate::monitor::Measurement;
use crate::note::Note;
use crate::partition::Ranks;
use crate::presolve::{Beliefs, Detail};
use crate::watch::Watch;

/// Limits and requests to stop are looked at about this often,
const SLICE_SECONDS: f64 = 0.1;
/// and at least after this many iterations.
const LONGEST_SLICE: f64 = 1e3;
/// A goal is tested after each of this many iterations, and from then on at each measurement.
const EAGER_ITERATIONS: u64 = 100;
/// A trace may have a point after each of so many first iterations.
const TRACED_EAGERLY: u64 = 9;
/// The kernel family of a run in which nothing iterated.
pub(crate) const NO_KERNELS: &str = "none";

/// A test of whether a run may end early, from its state and its iterations so far.
pub(crate) type Goal<'a> = &'a dyn Fn(&State, u64) -> bool;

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
    checkpoints: Option<Checkpoints<'a>>,
    pub(super) detail: Detail,
    pub record: RunRecord,
    /// The checkpoint that this run came from, or last wrote.
    saved: Option<PathBuf>,
    /// The watch's time when the engine was ready.
    pub ready_after: Option<Duration>,
    /// The cost of a joint state, if the run looked for one. It is infinite if none was worth finding.
    pub known_cost: Option<f64>,
    trace: Option<Trace>,
    /// The run ends as `Feasible` once a state meets this goal, if it has one.
    pub goal: Option<Goal<'a>>,
    pub(super) tries_other_starts: bool,
}

impl<'a> Driver<'a> {
    /// `checkpoints` is needed if the run reads or writes any.
    pub fn new(
        problem: &'a Problem,
        settings: &'a Settings,
        watch: &'a Watch,
        engines: &'a mut EngineCache,
        checkpoints: Option<Checkpoints<'a>>,
        detail: Detail,
    ) -> Result<Self> {
        if settings.method != Method::Auto || settings.resume.is_none() {
            settings.check_support(problem)?;
        }
        let record = fresh_record(settings, problem)?;
        let saved = settings.resume.clone();
        Ok(Self {
            problem,
            settings,
            watch,
            engines,
            checkpoints,
            detail,
            record,
            saved,
            ready_after: None,
            known_cost: None,
            trace: None,
            goal: None,
            tries_other_starts: true,
        })
    }

    /// Runs from the saved checkpoint, or else from `start`, or else from the last run's state.
    pub fn run(&mut self, mut start: Option<State<'a>>) -> Result<Ending> {
        loop {
            match self.attempt(start.take()) {
                Err(error) if self.engines.falls_back(&error, self.settings) && self.problem.subdomain.is_whole() => {
                    start = Some(self.settings.first_state(self.problem))
                }
                ending => return ending,
            }
        }
    }

    /// Stands in for a run on a problem with no variables, and returns the device that would have run it. A wrong
    /// checkpoint is still refused, and a wanted one written.
    pub fn run_on_nothing(&mut self) -> Result<String> {
        if let Some(checkpoints) = &self.checkpoints
            && let Some(path) = &self.saved
        {
            checkpoints.read(path, self.problem, |_, _, _| Ok(()))?;
        }
        self.write_checkpoint(&State::uniform(self.problem));
        Ok(self.engines.choose(self.problem, self.record.controller.algorithm(), self.settings)?.name())
    }

    fn attempt(&mut self, start: Option<State>) -> Result<Ending> {
        if let Some(ending) = self.begin(start)? {
            return Ok(ending);
        }
        self.ready_after.get_or_insert(self.watch.elapsed());
        self.trace = self.settings.trace.then(|| Trace::new(self.problem.entries(), self.ranks()));
        let settled = if self.had_converged() { self.end_if_converged()? } else { None };
        self.record.is_finished &= settled.is_some();
        let mut ending = settled.map_or_else(|| self.converge(), Ok)?;
        if self.tries_other_starts && !self.record.is_finished {
            ending = self.try_other_starts(ending)?;
        }
        // A state that has blown up must not replace the last good one.
        if ending.status != Status::Diverged && !self.saves_first(ending.status) {
            self.save();
        }
        Ok(ending)
    }

    /// Mounts the first engine, unless the run must end without one.
    fn begin(&mut self, start: Option<State>) -> Result<Option<Ending>> {
        if let Some(path) = self.saved.clone()
            && let Some(checkpoints) = self.checkpoints.take()
        {
            drop(start);
            let outcome = checkpoints.read(&path, self.problem, |record, state, carried| {
                self.take_up(record, carried)?;
                self.mount(Some(state))
            });
            self.checkpoints = Some(checkpoints);
            return outcome.map(|()| None);
        }
        self.record = fresh_record(self.settings, self.problem)?;
        if start.is_none() {
            self.record.controller.expect_little_to_do();
        }
        if let Some(start) = &start
            && self.ranks().any(self.watch.check_after_grace().is_err())
            && let Some(stop) = self.pace(1, false).stop()
        {
            self.engines.clear();
            self.write_checkpoint(start);
            let certificate = Certificate::of(self.problem, start, &self.watch.monitor);
            let beliefs = certificate::beliefs(self.problem, start, self.detail);
            let device = Device::Reference.to_string();
            return Ok(Some(Ending { status: stop, certificate, beliefs, device, kernels: NO_KERNELS }));
        }
        self.mount(start.as_ref()).map(|()| None)
    }

    /// Goes on under the saved control, as far as the settings and the state allow.
    fn take_up(&mut self, record: RunRecord, carried: Carried) -> Result<()> {
        self.record = record;
        let controller = &mut self.record.controller;
        let method = if self.settings.method == Method::Auto { controller.requested } else { self.settings.method };
        let mut settings = Settings { method, ..self.settings.clone() };
        settings.check_support(self.problem)?;
        if method == controller.requested {
            if let Some(note) = controller.adopt(&settings)
                && self.saved == settings.resume
            {
                self.engines.note(note);
            }
            if carried == Carried::Whole {
                return Ok(());
            }
            let step = controller.step();
            settings.rho = Some(step.penalty);
            settings.damping = Some(step.damping);
            settings.tau = Some(step.belief_floor);
        }
        if carried == Carried::BeliefsOnly {
            self.engines.note(Note::ResumedFromBeliefs);
        }
        *controller = Controller::new(&settings, self.problem, controller.iteration)?;
        self.record.is_finished = false;
        Ok(())
    }

    fn had_converged(&self) -> bool {
        let is_below_tolerance = |last: &Measurement| {
            last.iteration == self.record.controller.iteration
                && last.primal_residual.max(last.dual_residual) < self.settings.tolerance
        };
        self.record.is_finished || self.record.history.last().is_some_and(is_below_tolerance)
    }

    pub(super) fn mount(&mut self, start: Option<&State>) -> Result<()> {
        self.engines.mount(self.problem, &self.record.controller, self.settings, &self.watch.monitor, start)
    }

    pub(super) fn converge(&mut self) -> Result<Ending> {
        let limit = self.settings.max_iterations.unwrap_or(self.record.controller.default_iteration_limit());
        let mut pace = self.pace(1, false);
        let mut last_saved = Instant::now();
        loop {
            let out_of_iterations = (self.record.controller.iteration >= limit).then_some(Status::IterationLimit);
            if let Some(status) = pace.stop().or(out_of_iterations) {
                if self.saves_first(status) {
                    self.save();
                }
                return self.end(status);
            }
            let controller = &mut self.record.controller;
            self.watch.monitor.begin("iterating", 0);
            let slice_started = Instant::now();
            let is_eager = self.goal.is_some() && controller.iteration < EAGER_ITERATIONS;
            let is_traced_eagerly = self.trace.is_some() && controller.iteration < TRACED_EAGERLY;
            let iterations = if is_eager || is_traced_eagerly { 1 } else { pace.slice }
                .min(controller.next_check.min(limit) - controller.iteration);
            self.engines.advance(&controller.step().fitted_to(self.problem), iterations)?;
            controller.iteration += iterations;
            let rate = iterations as f64 / slice_started.elapsed().as_secs_f64();
            let slice = (rate * SLICE_SECONDS).clamp(1.0, LONGEST_SLICE) as u64;
            let is_due = controller.iteration == controller.next_check;
            if is_due && let Some(ending) = self.check()? {
                return Ok(ending);
            }
            if is_traced_eagerly && !is_due {
                self.trace_between_measurements()?;
            }
            if let Some(goal) = self.goal.filter(|_| is_eager || is_due)
                && goal(&self.engines.state()?, self.record.controller.iteration)
            {
                return self.end(Status::Feasible);
            }
            pace = self.pace(slice, last_saved.elapsed() >= self.settings.checkpoint_interval);
            if pace.wants_to_save() {
                self.save();
                last_saved = Instant::now();
            }
        }
    }

    pub(super) fn ranks(&self) -> Ranks {
        self.problem.subdomain.ranks()
    }

    fn pace(&self, slice: u64, wants_to_save: bool) -> Pace {
        Pace::agreed(self.ranks(), self.watch.stop(), slice, wants_to_save)
    }

    /// A launcher kills its ranks soon after a signal, so their checkpoint does not wait for the certificate.
    fn saves_first(&self, status: Status) -> bool {
        status == Status::Interrupted && self.ranks().are_many()
    }

    /// Measures, steers, and ends the run if it has converged or blown up.
    fn check(&mut self) -> Result<Option<Ending>> {
        let residuals = self.engines.measure(self.record.controller.threshold())?;
        if residuals.have_diverged(self.problem) {
            if !self.record.controller.recovers() {
                return self.end(Status::Diverged).map(Some);
            }
            let start = self.settings.first_state(self.problem);
            return self.mount(Some(&start)).map(|()| None);
        }
        let measurement = Measurement {
            iteration: self.record.controller.iteration,
            primal_residual: residuals.primal,
            dual_residual: residuals.dual,
            free_energy: self.sample_trace()?.map(|certificate| certificate.free_energy()),
        };
        self.watch.monitor.report(&measurement);
        self.record.history.push(measurement);

        let controller = &mut self.record.controller;
        let wants_certificate = controller.wants_certificate(&residuals, self.settings.tolerance);
        let active_fraction = self.engines.active_fraction();
        let transition = controller.steer(&residuals, active_fraction, self.problem, self.settings.tolerance);
        if wants_certificate && let Some(ending) = self.end_if_converged()? {
            return Ok(Some(ending));
        }
        if transition == Transition::HandOver {
            return self.hand_over();
        }
        Ok(None)
    }

    /// Mounts the engine that the controller now calls for, unless that is one in f64 and has no room.
    fn hand_over(&mut self) -> Result<Option<Ending>> {
        let backend = self.engines.backend();
        if self.record.controller.precision == Precision::Double && !matches!(backend, Backend::Reference) {
            let device = backend.name();
            if let Err(refusal) =
                self.problem.subdomain.ranks().agree(backends::require_room_for_reference(self.problem))
            {
                self.record.controller.precision = Precision::Device;
                if let Some(ending) = self.end_if_converged()? {
                    return Ok(Some(ending));
                }
                self.engines.note(Note::StalledInSingle(device, refusal));
                return self.end(Status::Stalled).map(Some);
            }
            self.engines.note(Note::FinishedInDouble(device));
        }
        self.mount(None).map(|()| None)
    }

    /// A certificate for the trace, if one is due.
    fn sample_trace(&mut self) -> Result<Option<Certificate>> {
        let Some(trace) = &mut self.trace else { return Ok(None) };
        let certify = || Ok(Certificate::of(self.problem, &self.engines.state()?, &self.watch.monitor));
        Ok(trace
            .sample(self.record.controller.iteration, certify)
            .transpose()?
            .filter(|own| own.free_energy().is_finite()))
    }

    /// An easy run ends after two measurements, which would make no curve.
    fn trace_between_measurements(&mut self) -> Result<()> {
        let Some(certificate) = self.sample_trace()? else { return Ok(()) };
        self.record.history.push(Measurement {
            iteration: self.record.controller.iteration,
            primal_residual: certificate.residuals.primal,
            dual_residual: certificate.residuals.dual,
            free_energy: Some(certificate.free_energy()),
        });
        Ok(())
    }

    fn end(&mut self, status: Status) -> Result<Ending> {
        Ok(self.certify(status, |_, _| true)?.expect("nothing is refused"))
    }

    fn end_if_converged(&mut self) -> Result<Option<Ending>> {
        let problem = self.problem;
        let tolerance = self.settings.tolerance;
        self.certify(Status::Converged, |controller, certificate| controller.accepts(certificate, problem, tolerance))
    }

    /// Ends as `status` if `accept` agrees, or as `Diverged` if the certificate shows that.
    fn certify(
        &mut self,
        status: Status,
        accept: impl FnOnce(&mut Controller, &Certificate) -> bool,
    ) -> Result<Option<Ending>> {
        let device = self.engines.backend().name();
        let kernels = self.engines.engine().kernels();
        self.engines.with_state(|state| {
            let certificate = Certificate::of(self.problem, state, &self.watch.monitor);
            let status = if certificate.has_diverged(self.problem) { Status::Diverged } else { status };
            if status != Status::Diverged && !accept(&mut self.record.controller, &certificate) {
                return None;
            }
            let beliefs = certificate::beliefs(self.problem, state, self.detail);
            Some(Ending { status, certificate, beliefs, device, kernels })
        })
    }

    /// Writes a checkpoint of the engine's state, if one is wanted.
    fn save(&mut self) {
        if self.settings.checkpoint.is_some() {
            let Self { checkpoints, settings, problem, record, watch, .. } = self;
            let outcome =
                self.engines.state().and_then(|state| write(checkpoints, settings, problem, record, &state, watch));
            self.note_saving(outcome);
        }
    }

    fn write_checkpoint(&mut self, state: &State) {
        if self.settings.checkpoint.is_some() {
            self.note_saving(write(&self.checkpoints, self.settings, self.problem, &self.record, state, self.watch));
        }
    }

    /// A checkpoint that fails must not cost the run. Only the last attempt counts.
    fn note_saving(&mut self, outcome: Result<()>) {
        self.engines.notes.retain(|note| !matches!(note, Note::CheckpointUnsaved(_)));
        match outcome {
            Ok(()) => self.saved.clone_from(&self.settings.checkpoint),
            Err(error) => self.engines.note(Note::CheckpointUnsaved(error)),
        }
    }
}

fn write(
    checkpoints: &Option<Checkpoints>,
    settings: &Settings,
    problem: &Problem,
    record: &RunRecord,
    state: &State,
    watch: &Watch,
) -> Result<()> {
    let Some((path, checkpoints)) = settings.checkpoint.as_ref().zip(checkpoints.as_ref()) else { return Ok(()) };
    checkpoints.write(path, problem, record, state, &watch.monitor)
}

fn fresh_record(settings: &Settings, problem: &Problem) -> Result<RunRecord> {
    Ok(RunRecord { controller: Controller::new(settings, problem, 0)?, history: Vec::new(), is_finished: false })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Model, memory};

    #[test]
    fn with_no_room_for_f64_a_stalled_run_keeps_its_answer_and_says_so() {
        let problem = Problem::new(Model::load("spin-glass:20x20,sigma=1").unwrap().factor_graph);
        let settings = Settings { tolerance: 1e-18, device: Device::Cpu, ..Settings::default() };
        let run = |room: f64| {
            memory::LARGEST_GRANTED.set(room);
            let mut engines = EngineCache::default();
            let watch = Watch::default();
            let mut driver = Driver::new(&problem, &settings, &watch, &mut engines, None, Detail::Variables).unwrap();
            (driver.run(Some(settings.first_state(&problem))).unwrap(), engines.notes)
        };
        let (roomy, _) = run(f64::INFINITY);
        let (cramped, notes) = run(1.5e5);
        assert_eq!((roomy.status, cramped.status, &cramped.device[..]), (Status::Converged, Status::Stalled, "cpu"));
        assert!(
            (1e-18..1e-9).contains(&cramped.certificate.residuals.worse()) && notes[0].sentence().contains("of memory")
        );
        approx::assert_abs_diff_eq!(cramped.certificate.log_z, roomy.certificate.log_z, epsilon = 1e-7);
    }
}
