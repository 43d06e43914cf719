//! The engine for any classical model: many or mixed states, zeros, and larger factors.

mod divergences;
mod encodings;
mod kernels;
mod sweep;

use std::borrow::Cow;
use std::ops::Range;

use super::simd::with_simd;
use crate::backends::layout::tables::{self, Compiled};
use crate::backends::layout::{self, EdgeStep};
use crate::engine::{Engine, Form, Problem, Residuals, SlotArray, State, Step, Update};
use crate::error::{Result, fail};
use crate::partition::{Halo, overlap};
use crate::tasks;
use crate::{math, memory};
use encodings::Inputs;
use kernels::{SCRATCH, Terms};
use sweep::{Colour, Schedule};

/// In the units of `work_of`: some tens of microseconds.
const WORK_PER_TASK: usize = 1 << 15;

/// Roughly the cost of one of a factor's messages.
fn work_of(problem: &Problem, factor: usize) -> usize {
    if problem.tables.gate_of(factor).is_some() { 64 } else { 32 + problem.tables.entries_of(factor) }
}

/// What is left of some tasks among these items.
fn within(tasks: &[Range<usize>], items: &Range<usize>) -> Vec<Range<usize>> {
    tasks.iter().map(|task| overlap(task, items)).filter(|task| !task.is_empty()).collect()
}

/// Runs a kernel with this thread's scratch space.
macro_rules! kernel {
    ($simd:ident, $scratch:ident => $body:expr) => {
        SCRATCH.with_borrow_mut(|$scratch| with_simd!($simd => $body))
    };
}

pub(super) struct General {
    terms: Terms,
    update: Update,
    variable_tasks: Vec<Range<usize>>,
    factor_tasks: Vec<Range<usize>>,
    beliefs: Vec<f32>,
    multipliers: Vec<f32>,
    /// The potentials of the ADMM, or else the messages.
    companions: Vec<f32>,
    marginals: Vec<f32>,
    alpha: f64,
    halo: Halo,
    colours: Vec<Colour>,
    schedule: Schedule,
}

impl General {
    pub fn new(problem: &Problem, update: Update) -> Result<Self> {
        let graph = &problem.graph;
        let values = graph.values.total();
        let slot_values = graph.factor_values.total();
        let table_bytes = tables::total_bytes(problem);
        memory::require(
            (table_bytes + 16 * slot_values + 80 * graph.slots.total() + 48 * values) as f64,
            "solving on the CPU",
        )?;
        if (table_bytes / 4).max(slot_values) > u32::MAX as usize {
            fail!(
                Unsupported,
                "the device cpu holds at most 2^32 table entries and 2^32 slot values; use the device reference"
            );
        }
        let tables = Compiled::new(problem);
        let links = (graph.list_links().0.clone(), layout::by_link(graph, |slot| tables.slots[slot].values));
        Ok(Self {
            terms: Terms {
                problem: problem.clone(),
                tables,
                costs: layout::unary_costs(problem),
                strengths: layout::strengths(problem, update),
                links,
                floor: problem.message_floor() as f32,
            },
            update,
            variable_tasks: tasks::by_weight(graph.variables(), WORK_PER_TASK, |variable| {
                graph.links(variable).len() * (8 + graph.values.length(variable))
            }),
            factor_tasks: tasks::by_weight(graph.factors(), WORK_PER_TASK, |factor| {
                graph.slots.length(factor) * work_of(problem, factor)
            }),
            beliefs: vec![0.0; values],
            multipliers: vec![0.0; slot_values],
            companions: vec![0.0; slot_values],
            marginals: vec![0.0; slot_values],
            alpha: 1.0,
            halo: problem.subdomain.halo_of_values(graph),
            colours: if update == Update::Sweep { Colour::all(problem) } else { Vec::new() },
            schedule: Schedule::default(),
        })
    }

    /// Updates the beliefs. `work` is given each task's variables, their beliefs, and all multipliers, companions and
    /// marginals.
    fn over_variables(&mut self, work: impl Fn(&Terms, Range<usize>, &mut [f32], [&[f32]; 3]) + Sync) {
        let terms = &self.terms;
        let Problem { factor_graph, subdomain, .. } = &terms.problem;
        let arrays = [&self.multipliers[..], &self.companions, &self.marginals];
        let update = |beliefs: &mut [f32], variables: Range<usize>| {
            tasks::run_on(
                within(&self.variable_tasks, &variables),
                |variables| factor_graph.graph.values.span(variables),
                [&mut beliefs[factor_graph.graph.values.start(variables.start)..]],
                |variables, [beliefs]| work(terms, variables, beliefs, arrays),
            );
        };
        subdomain.border().into_iter().for_each(|variables| update(&mut self.beliefs, variables));
        self.halo.refresh_during(&mut self.beliefs, |beliefs| update(beliefs, subdomain.interior.clone()));
    }

    /// Runs `work` on each task's factors, with their multipliers, companions and marginals.
    fn over_factors(&mut self, work: impl Fn(&Terms, Range<usize>, [&mut [f32]; 3], &[f32]) + Sync) {
        let terms = &self.terms;
        let arrays = [&mut self.multipliers[..], &mut self.companions, &mut self.marginals];
        tasks::run_on(
            self.factor_tasks.clone(),
            |factors| terms.problem.graph.factor_values.span(factors),
            arrays,
            |factors, arrays| work(terms, factors, arrays, &self.beliefs),
        );
    }

    fn admm_factors(&mut self, step: EdgeStep) {
        self.over_factors(|terms, factors, [multipliers, potentials, marginals], beliefs| {
            let known = [&*multipliers, &*marginals];
            with_simd!(simd => terms.admm_potentials(simd, factors.clone(), potentials, known, beliefs, step));
            let arrays = [multipliers, potentials, marginals];
            kernel!(simd, scratch => terms.admm_dual(simd, factors, arrays, beliefs, step, scratch));
        });
    }

    fn derive_multipliers(&mut self) {
        self.over_factors(|terms, factors, [multipliers, messages, _], beliefs| {
            terms.sweep_multipliers(factors, multipliers, messages, beliefs)
        });
    }

    fn wake(&mut self, unsettled: Option<Vec<bool>>) {
        let terms = &self.terms;
        let graph = &self.terms.problem.graph;
        match unsettled.and_then(|unsettled| terms.problem.subdomain.awake(graph, unsettled)) {
            Some(awake) => self.schedule = Schedule::new(terms, &self.colours, |variable| awake[variable]),
            None if self.schedule.variables().count() < graph.variables() => {
                self.schedule = Schedule::new(terms, &self.colours, |_| true)
            }
            None => {}
        }
    }

    fn fields(&self) -> &'static [SlotArray] {
        if self.update == Update::Admm {
            &[SlotArray::Potentials, SlotArray::Multipliers]
        } else {
            &[SlotArray::Messages]
        }
    }
}

impl Engine for General {
    fn kernels(&self) -> &'static str {
        "general"
    }

    fn load(&mut self, state: &State) -> Result<()> {
        let problem = &self.terms.problem;
        self.beliefs = layout::narrow(&state.beliefs_as(Form::Full));
        for (&field, array) in self.fields().iter().zip([&mut self.companions, &mut self.multipliers]) {
            *array = Vec::new();
            *array = state.read_all(problem, field, Form::Full, |value| value as f32);
        }
        if self.update == Update::Admm {
            self.alpha = state.alpha;
            self.marginals.fill(0.0);
            self.admm_factors(EdgeStep::still(self.alpha));
        } else {
            self.derive_multipliers();
            self.wake(None);
        }
        Ok(())
    }

    fn set_unary(&mut self, problem: &Problem) -> Result<()> {
        self.terms.costs = layout::unary_costs(problem);
        self.terms.floor = problem.message_floor() as f32;
        self.terms.problem = problem.clone();
        self.wake(None);
        Ok(())
    }

    fn advance(&mut self, step: &Step, iterations: u64) -> Result<()> {
        let arity = self.terms.problem.admm_arity;
        let damping = step.damping as f32;
        for _ in 0..iterations {
            match self.update {
                Update::Admm => {
                    self.over_variables(|terms, variables, beliefs, [multipliers, _, marginals]| {
                        let penalty = step.penalty as f32;
                        with_simd!(simd => terms.admm_beliefs(simd, variables, beliefs, [multipliers, marginals], penalty));
                    });
                    let edge_step = EdgeStep::next(step, &mut self.alpha, arity);
                    self.admm_factors(edge_step);
                }
                Update::Propagation => {
                    self.over_variables(|terms, variables, beliefs, [_, messages, _]| {
                        with_simd!(simd => terms.propagate_beliefs(simd, variables, beliefs, messages));
                    });
                    self.over_factors(|terms, factors, [multipliers, messages, _], beliefs| {
                        kernel!(simd, scratch => terms.propagate(simd, factors, [messages, multipliers], beliefs, damping, scratch));
                    });
                }
                Update::Sweep => self.schedule.sweep(
                    &self.terms,
                    &self.colours,
                    [&mut self.beliefs, &mut self.companions, &mut self.multipliers, &mut self.marginals],
                    layout::Relaxation::of(step),
                ),
            }
        }
        Ok(())
    }

    fn measure(&mut self, threshold: Option<f64>) -> Result<Residuals> {
        if self.update == Update::Propagation {
            self.derive_multipliers();
        }
        let terms = &self.terms;
        let multipliers = &self.multipliers;
        let Problem { factor_graph, subdomain, .. } = &terms.problem;
        let own_multipliers = &multipliers[factor_graph.graph.factor_values.span(subdomain.owned_factors.clone())];
        let mut total = Residuals {
            largest_multiplier: own_multipliers.iter().map(|value| f64::from(value.abs())).fold(0.0, math::worst),
            ..Residuals::default()
        };
        if self.update == Update::Admm {
            let potentials = Inputs { values: &self.companions, origin: 0, alpha: EdgeStep::still(self.alpha).alpha };
            let of_factors = |factors| kernel!(simd, scratch => terms.admm_measure_factors(simd, factors, potentials, multipliers, scratch));
            total.dual = tasks::run(within(&self.factor_tasks, &subdomain.owned_factors), of_factors).into_iter().sum();
        } else {
            tasks::run_on(
                self.factor_tasks.clone(),
                |factors| terms.problem.graph.factor_values.span(factors),
                [&mut self.marginals],
                |factors, [marginals]| {
                    kernel!(simd, scratch => terms.implied_marginals(simd, factors, marginals, multipliers, scratch));
                },
            );
        }
        let mut residual_terms = vec![[0.0; 2]; terms.problem.graph.variables()];
        let arrays = [&self.beliefs[..], multipliers, &self.marginals];
        tasks::run_on(
            within(&self.variable_tasks, &subdomain.owned),
            |variables| variables,
            [&mut residual_terms[subdomain.owned.start..]],
            |variables, [residual_terms]| {
                kernel!(simd, scratch => terms.measure_variables(simd, variables, residual_terms, arrays, scratch));
            },
        );
        for [primal, dual] in &residual_terms {
            total.primal += f64::from(*primal);
            total.dual += f64::from(*dual);
        }
        self.wake(threshold.map(|threshold| {
            residual_terms.iter().map(|[primal, dual]| f64::from(primal + dual) > threshold).collect()
        }));
        Ok(total)
    }

    fn active_fraction(&self) -> f64 {
        if self.update == Update::Sweep {
            let owned = &self.terms.problem.subdomain.owned;
            self.schedule.variables().filter(|variable| owned.contains(variable)).count() as f64 / owned.len() as f64
        } else {
            1.0
        }
    }

    fn state(&mut self) -> Result<State<'_>> {
        let arrays = self
            .fields()
            .iter()
            .copied()
            .zip([&self.companions, &self.multipliers].map(|array| Cow::Borrowed(&array[..])));
        Ok(State::in_arrays(
            self.terms.problem.graph.clone(),
            Form::Full,
            self.alpha,
            layout::widen(&self.beliefs),
            arrays.collect(),
        ))
    }
}
