//! The stages from a question to its sampled `Solution`, at one temperature or at several.

mod device;
mod exact;

use std::time::Duration;

use super::iterate::Origin;
use super::solution::{Answer, Run};
use super::{Checks, Options, Series, Solution, Solver, Threads, marginals, pose};
use crate::backends::{Backend, Device};
use crate::driver::{EngineCache, Status};
use crate::engine::chains::Group;
use crate::error::{ErrorKind, Result, fail};
use crate::model::{Evidence, Model};
use crate::note::Note;
use crate::presolve::{Detail, Halt, Outcome};
use crate::refine::{Estimate, doubt_as_note};
use crate::sampling::{self, Effort, Findings, Observable, Request};
use crate::watch::Watch;

/// The Bethe answers, which chains start from, get this fraction of the time, and each so many iterations.
const FRACTION_FOR_BETHE: f64 = 0.12;
const BETHE_ITERATIONS: u64 = 400;
/// Temperatures are sampled together while all their states together are no more than this.
const MOST_STATES_TOGETHER: usize = 1 << 21;

/// Samples a classical model, with no evidence. See [`Solver::sample`] for more.
///
/// ```
/// use bethe::{Model, Observable, Options, Status};
///
/// let model = Model::load("ising:8x8x8,coupling=1,periodic")?;
/// let samples = bethe::sample(&model, &Options::new().temperature(6.0).max_iterations(4000))?;
/// assert_eq!(samples.status(), Status::Sampled);
/// let heat = samples.figure(Observable::SpecificHeat).unwrap();
/// println!("C = {} ± {}", heat.value, heat.error);
/// # Ok::<(), bethe::Error>(())
/// ```
///
/// # Errors
/// As for [`Solver::new`] and [`Solver::sample`].
pub fn sample(model: &Model, options: &Options) -> Result<Solution> {
    Solver::new(model, options)?.sample()
}

impl Solver {
    /// What sampling is given if the options limit neither its time nor its sweeps.
    pub const USUAL_SAMPLING_TIME: Duration = Duration::from_secs(10);

    /// Estimates the true marginals, ln Z and other [figures](Solution::figure) by Monte Carlo, with standard errors.
    /// Where elimination is cheap, the answer is exact.
    ///
    /// Of the options it heeds the limits on time and iterations, the temperature, the device, the threads, the seed,
    /// the factor beliefs, the draws and the monitor. With a limit on iterations and none on time, it repeats exactly.
    ///
    /// # Errors
    /// If the model is quantum, the device cannot be opened, or memory runs short. Chains that do not mix are no error:
    /// see the status.
    pub fn sample(&mut self) -> Result<Solution> {
        let mut runs = Vec::new();
        self.sample_each(&[self.options.temperature], |_, run| runs.push(run))?;
        Ok(runs.swap_remove(0))
    }

    /// Samples at each temperature in one run, and shows each solution to `visit`. The time limit is for them all.
    ///
    /// # Errors
    /// If a temperature is not positive, and as for [`sample`](Self::sample).
    pub fn sample_temperatures(
        &mut self,
        temperatures: &[f64],
        mut visit: impl FnMut(f64, &Solution),
    ) -> Result<Series> {
        let mut runs = Vec::new();
        self.sample_each(temperatures, |temperature, run| {
            visit(temperature, &run);
            runs.push((temperature, run.without_beliefs()));
        })?;
        Ok(Series { runs })
    }

    fn sample_each(&mut self, temperatures: &[f64], mut take: impl FnMut(f64, Solution)) -> Result<()> {
        let Self { model, options, evidence, .. } = self;
        temperatures.iter().try_for_each(|&temperature| options.clone().temperature(temperature).validate())?;
        if model.is_quantum() {
            fail!(Unsupported, "a quantum model has no joint states to sample; use `bethe solve --refine SECONDS`");
        }
        let most_sweeps = options.settings.max_iterations;
        if most_sweeps == Some(0) {
            fail!(Usage, "sampling needs at least one sweep");
        }
        let watch = Watch::new(
            &options.monitor,
            options.time_limit.or(most_sweeps.is_none().then_some(Self::USUAL_SAMPLING_TIME)),
        );
        let mut sampler = Sampler {
            model: model.clone(),
            evidence,
            options: options.for_sampling(),
            may_be_exact: options.exact_draws,
        };
        let threads = Threads::for_many(options)?;
        // Likelihoods are not tempered, so with them no one model serves several temperatures.
        let are_together =
            !evidence.is_soft() && temperatures.len() * model.factor_graph.unary.len() <= MOST_STATES_TOGETHER;
        let mut rest = temperatures;
        while let [first, ..] = rest {
            let share = |count: usize| {
                watch.for_fraction(count as f64 / rest.len() as f64).with_grace(Duration::from_millis(100))
            };
            let runs = threads.install(|| match sampler.exactly(*first, &share(1))? {
                Some(run) => Ok(vec![run]),
                None if are_together => sampler.by_chains(rest, &share(rest.len())),
                None => sampler.by_chains(&rest[..1], &share(1)),
            })?;
            sampler.model.load_seconds = 0.0;
            let is_last = runs.iter().any(|run| matches!(run.status(), Status::Interrupted | Status::Infeasible));
            let (done, later) = rest.split_at(runs.len());
            done.iter().zip(runs).for_each(|(&temperature, run)| take(temperature, run));
            rest = if is_last { &[] } else { later };
        }
        Ok(())
    }
}

struct Sampler<'a> {
    model: Model,
    evidence: &'a Evidence,
    options: Options,
    /// Whether exact draws are allowed, and have not yet proved too costly.
    may_be_exact: bool,
}

/// A group of chains to start from, and the Bethe answer's figures if it has converged.
type Start = (Group, Vec<(Observable, f64)>);

impl Sampler<'_> {
    fn detail(&self) -> Detail {
        Detail::with_factors_if(self.options.factor_beliefs)
    }

    fn not_started(&self) -> Run {
        Run { device: Device::Cpu.to_string(), updates: Some(0), ..Run::not_started(&self.model, &self.options) }
    }

    fn finish(&self, notes: &[Note], mut run: Run, outcome: Outcome<Estimate>, watch: &Watch) -> Result<Solution> {
        run.end(watch);
        let answer = |mut estimate: Estimate| {
            let draws = estimate.sampled.as_ref().map_or(0, |sampled| sampled.draws.count());
            estimate.notes.extend((draws < self.options.draws).then_some(Note::FewerDraws(draws)));
            let cut_short = watch.monitor.reason_to_stop();
            Answer { estimate, joints: Vec::new(), joint_state: None, cut_short, is_known_feasible: true }
        };
        Solution::finish(
            &self.model,
            &self.options,
            self.evidence.notes().chain(notes.iter().cloned()),
            run,
            outcome.map(answer),
        )
    }

    /// The solution from elimination, if that is cheap.
    fn exactly(&mut self, temperature: f64, watch: &Watch) -> Result<Option<Solution>> {
        if !self.may_be_exact {
            return Ok(None);
        }
        let watch = &watch.restarted();
        let posed = pose(&self.model, self.evidence, temperature)?;
        let mut run = Run { status: Status::Sampled, ..self.not_started() };
        run.mark_ready(watch.elapsed());
        let outcome = exact::estimate(&posed, temperature, &self.options, watch).transpose();
        self.may_be_exact = outcome.is_some();
        outcome.map(|outcome| self.finish(&[], run, outcome, watch)).transpose()
    }

    /// A solution for each temperature, from one run of chains.
    fn by_chains(&self, temperatures: &[f64], watch: &Watch) -> Result<Vec<Solution>> {
        let watch = &watch.restarted();
        let mut falling = temperatures.to_vec();
        falling.sort_by(|a, b| b.total_cmp(a));
        falling.dedup();
        let mut run = self.not_started();
        let mut notes = Vec::new();
        let solutions: Vec<Solution> = match self.estimates(&falling, &mut run, &mut notes, watch) {
            Ok(estimates) => {
                let finish =
                    |(status, estimate)| self.finish(&notes, Run { status, ..run.clone() }, Ok(estimate), watch);
                estimates.into_iter().map(finish).collect::<Result<_>>()?
            }
            Err(halt) => vec![self.finish(&notes, run, Err(halt), watch)?; falling.len()],
        };
        Ok(temperatures
            .iter()
            .map(|temperature| solutions[falling.partition_point(|own| own > temperature)].clone())
            .collect())
    }

    /// Each temperature's start, from a Bethe answer that begins where the last one ended.
    fn starts(&self, temperatures: &[f64], watch: &Watch) -> Outcome<Vec<Start>> {
        let watch = watch.for_fraction(FRACTION_FOR_BETHE);
        let mut engines = EngineCache::default();
        let mut origin = Origin::Fresh;
        let mut starts = Vec::new();
        for (done, &temperature) in temperatures.iter().enumerate() {
            let mut options =
                Options::new().device(Device::Cpu).max_iterations(BETHE_ITERATIONS).temperature(temperature);
            options.monitor = self.options.monitor.clone();
            options.time_limit =
                Duration::try_from_secs_f64(watch.seconds_left() / (temperatures.len() - done) as f64).ok();
            let bethe = marginals::solve(&self.model, self.evidence, &options, Checks::Free, &mut engines, origin)?;
            let is_usable = bethe.status() != Status::Diverged && !bethe.marginals().is_empty();
            origin = if is_usable { Origin::Warm(bethe.contents().marginals.clone()) } else { Origin::Fresh };
            let figures = if bethe.status() == Status::Converged { bethe.own_figures() } else { Vec::new() };
            let marginals = if is_usable { bethe.marginals() } else { &[] };
            starts.push((
                sampling::start(&self.model.factor_graph.graph, marginals, self.options.settings.seed),
                figures,
            ));
        }
        Ok(starts)
    }

    /// The status and the estimate at each of some falling temperatures.
    fn estimates(
        &self,
        temperatures: &[f64],
        run: &mut Run,
        notes: &mut Vec<Note>,
        watch: &Watch,
    ) -> Outcome<Vec<(Status, Estimate)>> {
        let settings = &self.options.settings;
        let (starts, of_bethe): (Vec<Group>, Vec<_>) = self.starts(temperatures, watch)?.into_iter().unzip();
        watch.monitor.begin("preparing chains", 0);
        let model = sampling::prepare(&pose(&self.model, self.evidence, temperatures[0])?, watch)?;
        let mut request = Request {
            backend: device::choose(&model, settings, notes, watch)?,
            temperatures: temperatures.to_vec(),
            seed: settings.seed,
            most_sweeps: settings.max_iterations,
            detail: self.detail(),
            draws: self.options.draws,
        };
        run.mark_ready(watch.elapsed());
        let mut effort = Effort::default();
        let findings = match sampling::sample(&model, &request, starts.clone(), &mut effort, watch) {
            Err(Halt::Failed(error)) if error.kind() == ErrorKind::Gpu && settings.device == Device::Auto => {
                notes.push(Note::NoGpu(error.to_string()));
                request.backend = Backend::Cpu;
                sampling::sample(&model, &request, starts, &mut effort, watch)
            }
            findings => findings,
        };
        run.device = request.backend.name();
        run.kernels = effort.kernels.into();
        run.iterations = effort.sweeps;
        run.updates = Some(effort.updates);
        let estimate = |(mut findings, bethe): (Findings, _)| {
            findings.sampled.bethe = bethe;
            let doubt = findings.mixing.doubt;
            let mut estimate = Estimate::sampled(findings, f64::NAN);
            estimate.notes.extend(doubt.map(|doubt| doubt_as_note(doubt, &self.model)));
            estimate.notes.extend(estimate.log_z.is_nan().then_some(Note::NoSampledLogZ));
            (if doubt.is_none() { Status::Sampled } else { Status::Unmixed }, estimate)
        };
        Ok(findings?.into_iter().zip(of_bethe).map(estimate).collect())
    }
}
