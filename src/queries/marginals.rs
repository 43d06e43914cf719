//! One run: pose the model, presolve it, drive an engine, and translate back.

use std::sync::Arc;
use std::time::Instant;

use super::{Options, Solution};
use crate::backends::Device;
use crate::certificate::Certificate;
use crate::driver::checkpoint::{self, Fingerprint, Record};
use crate::driver::{Controller, Driver, EngineCache, Method, Status, decode};
use crate::engine::{Problem, State};
use crate::error::{Result, fail};
use crate::hermitian::Spectrum;
use crate::model::{Evidence, FactorGraph, Model, validate};
use crate::monitor::Watch;
use crate::presolve::{Beliefs, Contradiction, Detail, Elimination, FactorBeliefs, Observed, Presolved};
use crate::{elimination, math, memory};

/// The model at the temperature, with the evidence in its unary costs.
pub(crate) fn pose(model: &Model, evidence: &Evidence, temperature: f64) -> Result<FactorGraph> {
    let FactorGraph { unary, tables, .. } = &model.network;
    if temperature != 1.0 {
        memory::require(8.0 * (unary.len() + tables.costs().len()) as f64, "a copy of the model at this temperature")?;
        if unary
            .iter()
            .chain(tables.costs())
            .any(|cost| cost.is_finite() && validate::costs(&[cost.abs() / temperature.max(1e-200)]).is_err())
            || temperature < 1e-200
        {
            fail!(Usage, "the temperature {temperature:e} is so low that the costs overflow");
        }
    }
    let mut network = model.network.at_temperature(temperature);
    evidence.apply(model, &mut network)?;
    Ok(network)
}

/// What a warm start has of the last run: its whole state if the graph is the same, or else its marginals.
enum Warmth {
    State,
    Marginals(Vec<f64>),
}

/// One run.
pub(crate) struct MarginalQuery<'a> {
    model: &'a Model,
    options: &'a Options,
    posed: FactorGraph,
    started: Instant,
    watch: Watch,
    solution: Solution,
}

impl<'a> MarginalQuery<'a> {
    pub fn new(model: &'a Model, evidence: &Evidence, options: &'a Options) -> Result<Self> {
        let started = Instant::now();
        let watch = Watch::new(&options.monitor, options.time_limit);
        options.monitor.begin("presolving", 0);
        if options.settings.method == Method::Exact
            && !matches!(options.settings.device, Device::Auto | Device::Cpu | Device::Reference)
        {
            fail!(
                Unsupported,
                "the device {} cannot run the solver exact; use the device auto or reference",
                options.settings.device
            );
        }
        Ok(Self {
            model,
            options,
            posed: pose(model, evidence, options.temperature)?,
            started,
            watch,
            solution: Solution::infeasible(model, options),
        })
    }

    pub fn solve(mut self, engines: &mut EngineCache, warm: Option<Arc<Vec<f64>>>) -> Result<Solution> {
        let presolved = match Presolved::new(&self.posed, Elimination::Sum, self.observed()) {
            Ok(presolved) => presolved,
            Err(contradiction) => return Ok(self.infeasible(contradiction)),
        };
        let needs_factors = self.options.factor_beliefs || presolved.is_restructured();
        let detail = if needs_factors { Detail::VariablesAndFactors } else { Detail::Variables };
        if needs_factors {
            memory::require(8.0 * (self.posed.entries() + presolved.core.entries()) as f64, "the factors' beliefs")?;
        }
        let mut solving_since = Instant::now();
        let core = if self.options.settings.method == Method::Exact {
            match elimination::solve(&presolved.core, &self.watch)? {
                elimination::Answer::Stopped => return Ok(self.stopped(solving_since)),
                elimination::Answer::Found(log_z, beliefs) => {
                    self.solution.status = Status::Converged;
                    self.solution.log_z = log_z;
                    self.solution.free_energy = -log_z;
                    beliefs
                }
                elimination::Answer::Contradiction(variable) => {
                    return Ok(self.infeasible(Contradiction::Variable(presolved.origin_of(variable))));
                }
            }
        } else {
            let problem = Problem::new(presolved.core.clone());
            if let Some(variable) = problem.has_zeros.then(|| decode::refute(&problem)).flatten() {
                return Ok(self.infeasible(Contradiction::Variable(presolved.origin_of(variable))));
            }
            let warm = warm.map(|marginals| {
                if engines.can_continue(&problem) {
                    Warmth::State
                } else {
                    Warmth::Marginals(presolved.lower(&marginals))
                }
            });
            self.iterate(problem, engines, warm, detail, &mut solving_since)?
        };
        if self.options.joint_state && !self.model.is_quantum() {
            self.decode(&core.variables)?;
        }
        let beliefs = presolved.lift(core);
        if let Some(factors) = &beliefs.factors
            && (presolved.is_restructured() || self.options.settings.method == Method::Exact)
        {
            let of_factors = (0..self.posed.graph.factors())
                .map(|factor| math::expectation(factors.of(factor), self.posed.tables.of(factor).costs()));
            self.solution.energy = self.posed.constant
                + math::expectation(&beliefs.variables, &self.posed.unary)
                + of_factors.sum::<f64>();
        }
        self.solution.marginals = Arc::new(beliefs.variables);
        self.solution.factor_beliefs = beliefs.factors.filter(|_| self.options.factor_beliefs).map(Arc::new);
        self.solution.build_seconds += (solving_since - self.started).as_secs_f64();
        self.solution.solve_seconds = solving_since.elapsed().as_secs_f64();
        Ok(self.solution)
    }

    /// Fills in the figures, and returns the beliefs about the core.
    fn iterate(
        &mut self,
        problem: Problem,
        engines: &mut EngineCache,
        warm: Option<Warmth>,
        detail: Detail,
        solving_since: &mut Instant,
    ) -> Result<Beliefs> {
        let options = self.options;
        let fingerprint = (options.settings.checkpoint.is_some() || options.settings.resume.is_some())
            .then(|| Fingerprint::of(&self.posed));
        let record = Record { controller: Controller::new(&options.settings, &problem, 0)?, history: Vec::new() };
        options.settings.check_support(&problem)?;
        if problem.graph.variables() == 0 {
            // There is no state to carry, but a wrong checkpoint is still refused and a wanted one written.
            if let Some((path, fingerprint)) = options.settings.resume.as_ref().zip(fingerprint.as_ref()) {
                checkpoint::read(path, fingerprint, &problem, |_, _| Ok(()))?;
            }
            if let Some((path, fingerprint)) = options.settings.checkpoint.as_ref().zip(fingerprint.as_ref()) {
                checkpoint::write(path, fingerprint, &problem, &record, &State::uniform(&problem), &options.monitor)?;
            }
            self.solution.device = engines.choose(&problem, record.controller.algorithm(), &options.settings)?.name();
            self.solution.record(Status::Converged, &Certificate::of_constant(problem.constant));
            engines.note("presolve solved the model exactly: it has no loops left");
            return Ok(Beliefs { variables: Vec::new(), factors: Some(FactorBeliefs::default()) });
        }
        let start = match warm {
            Some(Warmth::State) => None,
            Some(Warmth::Marginals(marginals)) => Some(State::from_beliefs(&problem, soft_logs(&problem, &marginals))),
            None => Some(options.settings.first_state(&problem)),
        };
        let mut driver = Driver {
            problem: &problem,
            settings: &options.settings,
            engines,
            fingerprint,
            detail,
            watch: &self.watch,
            record,
            saved: options.settings.resume.clone(),
            iterating_since: None,
        };
        let ending = driver.run(start)?;
        *solving_since = driver.iterating_since.unwrap_or(*solving_since);
        let solution = &mut self.solution;
        solution.record(ending.status, &ending.certificate);
        solution.method = driver.record.controller.requested;
        solution.device = ending.device;
        solution.kernels = ending.kernels;
        solution.iterations = driver.record.controller.iteration;
        solution.history = driver.record.history;
        Ok(ending.beliefs)
    }

    /// Trees are folded again, this time keeping the best state, which leaves a core of the same shape.
    fn decode(&mut self, core_marginals: &[f64]) -> Result<()> {
        self.options.monitor.begin("decoding", 0);
        let is_exact = self.options.settings.method == Method::Exact;
        let Ok(presolved) = Presolved::new(&self.posed, Elimination::Best, self.observed()) else { return Ok(()) };
        let core = &presolved.core;
        let best = if is_exact { elimination::best_state(core, &self.watch)? } else { None };
        let is_best = best.is_some() || core.graph.variables() == 0;
        let states = presolved.lift_states(best.unwrap_or_else(|| decode::decode(core, core_marginals)));
        let cost = self.posed.cost_of(&states);
        if cost == f64::INFINITY {
            self.solution.notes.push("the joint state has a forbidden entry: the search found none without".into());
        } else if !is_best {
            self.solution.notes.push("the joint state is approximate, because the model has loops".into());
        }
        self.solution.joint_state = Some((states, cost));
        Ok(())
    }

    fn observed(&self) -> Observed {
        if self.options.settings.method == Method::Exact { Observed::Removed } else { Observed::Pinned }
    }

    /// The exact solver has no answer until it has the whole answer.
    fn stopped(mut self, solving_since: Instant) -> Solution {
        self.solution.status = self.watch.stop().map_or(Status::Interrupted, Status::from);
        self.solution.log_z = f64::NAN;
        self.solution.free_energy = f64::NAN;
        self.solution.solve_seconds = solving_since.elapsed().as_secs_f64();
        self.solution
    }

    fn infeasible(mut self, contradiction: Contradiction) -> Solution {
        self.solution.notes.push(match contradiction {
            Contradiction::Variable(variable) => format!(
                "infeasible: variable {} has no state that its factors and the evidence allow",
                self.model.label_of(variable)
            ),
            Contradiction::ConstantFactor => "infeasible: a factor with an empty scope has the value 0".into(),
        });
        self.solution.build_seconds += self.started.elapsed().as_secs_f64();
        self.solution
    }
}

/// Log beliefs for a warm start, with no state ruled out for good.
fn soft_logs(problem: &Problem, marginals: &[f64]) -> Vec<f64> {
    let log = |probability: f64| probability.max(1e-4).ln();
    if problem.is_quantum() {
        problem.graph.values.ranges().flat_map(|site| Spectrum::of(&marginals[site]).map(log)).collect()
    } else {
        marginals.iter().map(|&probability| log(probability)).collect()
    }
}
