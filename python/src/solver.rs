use std::path::PathBuf;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use bethe::{Checks, Measurement, Method, Monitor, Options};
use pyo3::exceptions::{PyRuntimeError, PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::batch::{Batch, Cases};
use crate::best::BestState;
use crate::evidence::Known;
use crate::model::Model;
use crate::solution::Solution;
use crate::{SIGNAL_INTERVAL, exception};

#[pyclass(frozen, module = "bethe._native")]
pub struct Solver {
    solver: Mutex<bethe::Solver>,
    /// The checks of a solve that is not part of a batch.
    checks: Checks,
    /// Whether a solve is over before a thread could be started to watch it.
    is_instant: bool,
}

/// The exact solver takes microseconds on this many joint states.
const FEW_JOINT_STATES: f64 = 65536.0;

fn word<T: std::str::FromStr<Err = bethe::Error>>(value: &Bound<PyAny>) -> PyResult<T> {
    value.extract::<String>()?.parse().map_err(exception)
}

fn with_option(options: Options, name: &str, value: &Bound<PyAny>) -> PyResult<Options> {
    let seconds = || match value.extract::<f64>()? {
        seconds if seconds >= 0.0 => Ok(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX)),
        _ => Err(PyValueError::new_err("expected a number of seconds, from 0 up")),
    };
    Ok(match name {
        "solver" => options.method(word(value)?),
        "device" => options.device(word(value)?),
        "kernels" => options.kernels(word(value)?),
        "start" => options.start(word(value)?),
        "tol" => options.tolerance(value.extract()?),
        "max_iter" => options.max_iterations(value.extract()?),
        "time_limit" => options.time_limit(seconds()?),
        "refine" => options.refine(seconds()?),
        "joint" => value.extract::<Vec<Vec<usize>>>()?.iter().fold(options, |options, scope| options.joint(scope)),
        "checks" => options.checks(word(value)?),
        "temperature" => options.temperature(value.extract()?),
        "rho" => options.rho(value.extract()?),
        "damping" => options.damping(value.extract()?),
        "tau" => options.tau(value.extract()?),
        "threads" => options.threads(value.extract()?),
        "seed" => options.seed(value.extract()?),
        "factor_beliefs" => options.factor_beliefs(value.is_truthy()?),
        "joint_state" => options.joint_state(value.is_truthy()?),
        "draws" => options.draws(value.extract()?),
        "exact_draws" => options.exact_draws(value.is_truthy()?),
        "until_feasible" => options.until_feasible(value.is_truthy()?),
        "trace" => options.trace(value.is_truthy()?),
        "checkpoint" => options.checkpoint(value.extract::<PathBuf>()?),
        "checkpoint_every" => options.checkpoint_interval(seconds()?),
        "resume" => options.resume(value.extract::<PathBuf>()?),
        "gpu_buffer_limit" => options.gpu_buffer_limit(value.extract()?),
        _ => return Err(PyTypeError::new_err("there is no such option")),
    })
}

/// The options in a dictionary, but for those that are `None`.
pub fn options_of(py: Python, options: &Bound<PyDict>) -> PyResult<Options> {
    let mut settings = Options::new();
    for (name, value) in options.iter().filter(|(_, value)| !value.is_none()) {
        let name: String = name.extract()?;
        settings = with_option(settings, &name, &value).map_err(|error| {
            let message = format!("{name}: {}", error.value(py));
            if error.is_instance_of::<PyTypeError>(py) {
                PyTypeError::new_err(message)
            } else {
                PyValueError::new_err(message)
            }
        })?;
    }
    Ok(settings)
}

enum Event<T> {
    Measured(Measurement),
    Finished(bethe::Result<T>),
}

#[pymethods]
impl Solver {
    #[new]
    fn new(py: Python, model: &Model, options: &Bound<PyDict>) -> PyResult<Self> {
        let settings = options_of(py, options)?;
        let given = |name: &str| options.get_item(name).map(|value| value.filter(|value| !value.is_none()));
        let checks = given("checks")?.map_or(Ok(Checks::Usual), |value| word(&value))?;
        let method = given("solver")?.map_or(Ok(Method::Auto), |value| word(&value))?;
        let model = &model.0;
        let joint_states = || (0..model.variables()).map(|variable| model.states(variable) as f64).product::<f64>();
        let is_instant = method == Method::Exact && !model.is_quantum() && joint_states() <= FEW_JOINT_STATES;
        Ok(Self { solver: Mutex::new(bethe::Solver::new(model, &settings).map_err(exception)?), checks, is_instant })
    }

    fn allow_summed_factor_beliefs(&self) -> PyResult<()> {
        self.lock().map(|mut solver| bethe::internal::allow_summed_factor_beliefs(&mut solver))
    }

    fn set_temperature(&self, temperature: f64) -> PyResult<()> {
        self.lock()?.set_temperature(temperature).map_err(exception)
    }

    fn solve(
        &self,
        py: Python,
        model: &Model,
        known: Known,
        warm: bool,
        is_in_batch: bool,
        callback: Option<Bound<PyAny>>,
    ) -> PyResult<Solution> {
        let mut solver = self.prepared(
            model,
            known,
            if is_in_batch && self.checks != Checks::Thorough { Checks::Free } else { self.checks },
        )?;
        if self.is_instant {
            let solver = &mut *solver;
            return py.detach(|| solver.solve()).map(Solution::from).map_err(exception);
        }
        supervise(py, &mut solver, callback, |solver| if warm { solver.solve_warm() } else { solver.solve() })
            .map(Solution::from)
    }

    fn solve_temperatures(
        &self,
        py: Python,
        model: &Model,
        known: Known,
        temperatures: Vec<f64>,
    ) -> PyResult<Vec<Solution>> {
        let mut solver = self.prepared(model, known, self.checks)?;
        let solutions =
            supervise(py, &mut solver, None, |solver| bethe::internal::solve_at_each(solver, &temperatures))?;
        Ok(solutions.into_iter().map(Solution::from).collect())
    }

    fn best_state(&self, py: Python, known: Known) -> PyResult<BestState> {
        let mut solver = self.lock()?;
        let evidence = known.of(solver.model())?;
        solver.set_evidence(evidence).map_err(exception)?;
        supervise(py, &mut solver, None, bethe::Solver::best_state).map(BestState)
    }

    /// A solution for each temperature, or for the solver's own.
    fn sample(&self, py: Python, known: Known, temperatures: Option<Vec<f64>>) -> PyResult<Vec<Solution>> {
        let mut solver = self.lock()?;
        let evidence = known.of(solver.model())?;
        solver.set_evidence(evidence).map_err(exception)?;
        supervise(py, &mut solver, None, |solver| {
            let Some(temperatures) = temperatures else { return Ok(vec![solver.sample()?.into()]) };
            let mut solutions = Vec::new();
            solver.sample_temperatures(&temperatures, |_, solution| solutions.push(solution.clone().into()))?;
            Ok(solutions)
        })
    }

    fn solve_batch(&self, py: Python, model: &Model, cases: Cases) -> PyResult<Batch> {
        let cases = cases.of(&model.0)?;
        let mut solver = self.lock()?;
        solver.set_checks(self.checks);
        supervise(py, &mut solver, None, move |solver| solver.solve_batch(&cases))
            .map(|solutions| Batch(solutions.into_iter().map(Into::into).collect()))
    }
}

impl Solver {
    /// The locked solver, with this model's costs and this evidence.
    fn prepared(&self, model: &Model, known: Known, checks: Checks) -> PyResult<MutexGuard<'_, bethe::Solver>> {
        let evidence = known.of(&model.0)?;
        let mut solver = self.lock()?;
        solver.set_model(&model.0).map_err(exception)?;
        solver.set_evidence(evidence).map_err(exception)?;
        solver.set_checks(checks);
        Ok(solver)
    }

    fn lock(&self) -> PyResult<MutexGuard<'_, bethe::Solver>> {
        self.solver.try_lock().map_err(|_| PyRuntimeError::new_err("this solver is busy; give each thread its own"))
    }
}

/// Runs a solver's work as in `supervise_with`.
fn supervise<T: Send + 'static>(
    py: Python,
    solver: &mut bethe::Solver,
    callback: Option<Bound<PyAny>>,
    work: impl FnOnce(&mut bethe::Solver) -> bethe::Result<T> + Send,
) -> PyResult<T> {
    supervise_with(py, callback, |monitor| {
        solver.set_monitor(monitor);
        work(solver)
    })
}

/// Works on another thread, under a new monitor. This one waits without the GIL, and wakes for callbacks and signals.
pub fn supervise_with<T: Send + 'static>(
    py: Python,
    callback: Option<Bound<PyAny>>,
    work: impl FnOnce(Monitor) -> bethe::Result<T> + Send,
) -> PyResult<T> {
    let (events, mut inbox) = mpsc::channel();
    let (go_on, replies) = mpsc::channel::<()>();
    let reports = events.clone();
    let replies = Mutex::new(replies);
    let report = move |measurement: &Measurement| {
        reports.send(Event::Measured(*measurement)).ok();
        replies.lock().unwrap_or_else(PoisonError::into_inner).recv().ok();
    };
    let monitor = if callback.is_some() { Monitor::with_callback(report) } else { Monitor::new() };
    let of_work = monitor.clone();
    std::thread::scope(|scope| {
        let worker = scope.spawn(move || events.send(Event::Finished(work(of_work))).is_ok());
        let mut raised = None;
        loop {
            let inbox = &mut inbox;
            let was_finished = worker.is_finished();
            let event = py.detach(move || inbox.recv_timeout(SIGNAL_INTERVAL));
            let outcome = match (&event, &callback) {
                (Ok(Event::Measured(at)), Some(callback)) if raised.is_none() => {
                    callback.call1((at.iteration, at.primal_residual, at.dual_residual)).map(drop)
                }
                _ => Ok(()),
            };
            if let Err(error) = outcome.and_then(|()| py.check_signals()) {
                raised.get_or_insert(error);
                monitor.stop();
            }
            match event {
                Ok(Event::Finished(solution)) => return raised.map_or_else(|| solution.map_err(exception), Err),
                Ok(Event::Measured(_)) => go_on.send(()).unwrap_or(()),
                Err(RecvTimeoutError::Timeout) if !was_finished => {}
                Err(_) => return Err(PyRuntimeError::new_err("the solver's thread stopped")),
            }
        }
    })
}
