//! The reference path: every solver in plain f64.
//!
//! Symbols: beliefs q and Q, costs c and C, degree d, multipliers λ, potentials a with
//! log Q = norm(-α C + Σ a), and u for the logs of Q's marginals.

mod ascent;
mod badmm;
mod cccp;
mod chains;
mod heat_bath;
mod min_sum;
mod newton;
mod propagation;
mod quantum_propagation;
mod relaxed;

use std::borrow::Cow;
use std::ops::Range;

pub(super) use ascent::PlainAscent;
pub(super) use chains::PlainChains;
pub(super) use heat_bath::HeatBath;
pub(super) use min_sum::PlainMinSum;
use ndarray::Array1;

use crate::engine::{Algorithm, Engine, Form, Problem, Residuals, SlotArray, State, Step, Update, algebra, residuals};
use crate::error::Result;
use crate::memory;
use crate::model::Link;
use crate::partition::Halo;

/// A run of an array's values, as a plain slice.
trait Runs {
    fn run(&self, range: Range<usize>) -> &[f64];
    fn run_mut(&mut self, range: Range<usize>) -> &mut [f64];
}

impl Runs for Array1<f64> {
    #[inline]
    fn run(&self, range: Range<usize>) -> &[f64] {
        &self.as_slice().expect("owned arrays are contiguous")[range]
    }

    #[inline]
    fn run_mut(&mut self, range: Range<usize>) -> &mut [f64] {
        &mut self.as_slice_mut().expect("owned arrays are contiguous")[range]
    }
}

pub(crate) struct Reference {
    problem: Problem,
    algorithm: Algorithm,
    halo: Halo,
    // One value per state of each variable:
    costs: Array1<f64>,
    degrees: Array1<f64>,
    log_beliefs: Array1<f64>,
    // One value per state of each slot:
    /// The variable's state that each stands for.
    owners: Vec<usize>,
    multipliers: Array1<f64>,
    potentials: Array1<f64>,
    log_marginals: Array1<f64>,
    alpha: f64,
    /// The variables of each colour of a relaxed sweep, and those of them that are active.
    classes: Vec<Vec<u32>>,
    active: Vec<Vec<u32>>,
    strengths: Vec<f32>,
    /// The linearised part of the double loop, and the inner steps taken with it.
    outer_field: Array1<f64>,
    inner_steps: u64,
}

pub(crate) fn require_room(problem: &Problem) -> Result<()> {
    let graph = &problem.graph;
    let bytes = 52 * graph.factor_values.total() + 12 * graph.slots.total() + 64 * graph.values.total();
    memory::require(bytes as f64, "the reference path")
}

impl Reference {
    pub fn new(problem: &Problem, algorithm: Algorithm) -> Result<Self> {
        let graph = &problem.graph;
        require_room(problem)?;
        let degrees = graph.degrees();
        let empty = || Array1::zeros(0);
        Ok(Self {
            problem: problem.clone(),
            algorithm,
            halo: problem.subdomain.halo_of_values(graph),
            costs: Array1::from(problem.unary.to_vec()),
            degrees: graph
                .values
                .ranges()
                .zip(degrees)
                .flat_map(|(states, degree)| states.map(move |_| f64::from(degree)))
                .collect(),
            log_beliefs: empty(),
            owners: graph.members().iter().flat_map(|&variable| graph.values.range(variable as usize)).collect(),
            multipliers: empty(),
            potentials: empty(),
            log_marginals: empty(),
            alpha: 1.0,
            classes: if algorithm == Algorithm::Common(Update::Sweep) {
                problem.colouring(Update::Sweep).classes(graph.variables())
            } else {
                Vec::new()
            },
            active: Vec::new(),
            strengths: if algorithm == Algorithm::Common(Update::Sweep) {
                crate::engine::strengths(problem)
            } else {
                Vec::new()
            },
            outer_field: empty(),
            inner_steps: 0,
        })
    }

    /// Each variable's vector, copied to all its slots.
    fn at_slots(&self, of_variables: &Array1<f64>) -> Array1<f64> {
        self.owners.iter().map(|&owner| of_variables[owner]).collect()
    }

    /// The sum over each variable's slots.
    fn summed(&self, of_slots: &Array1<f64>) -> Array1<f64> {
        let mut sums = Array1::zeros(self.costs.len());
        self.owners.iter().zip(of_slots).for_each(|(&owner, value)| sums[owner] += value);
        sums
    }

    fn set_beliefs(&mut self, mut logs: Array1<f64>) {
        for states in self.problem.graph.values.ranges() {
            self.problem.kind.normalise(logs.run_mut(states));
        }
        self.halo.refresh(logs.run_mut(0..self.costs.len()));
        self.log_beliefs = logs;
    }

    fn update_marginals(&mut self) {
        let inputs = if self.algorithm.has_potentials() { &self.potentials } else { &self.multipliers };
        for (factor, values) in self.problem.graph.factor_values.ranges().enumerate() {
            let inputs = inputs.run(values.clone());
            let out = self.log_marginals.run_mut(values);
            algebra::log_marginals(&self.problem, factor, self.alpha, inputs, self.problem.message_floor(), out);
        }
    }

    /// All first slots in the order of their factors, then all second slots, and so on.
    fn slots_by_place(&self) -> Vec<Link> {
        let slots = &self.problem.graph.slots;
        let at_place = |place: usize| {
            (0..slots.count())
                .filter(move |&factor| place < slots.length(factor))
                .map(move |factor| Link::new(factor, place))
        };
        (0..slots.longest()).flat_map(at_place).collect()
    }

    /// The message into a slot, from the factor's other multipliers.
    fn raw_message(&self, link: Link, out: &mut [f64]) {
        let inputs = self.multipliers.run(self.problem.graph.factor_values.range(link.factor()));
        algebra::message(&self.problem, link.factor(), link.place(), 1.0, inputs, out);
    }

    /// What `message` gives for each of a factor's slots in turn.
    fn messages_of(&self, factor: usize) -> Vec<f64> {
        let graph = &self.problem.graph;
        let inputs = self.multipliers.run(graph.factor_values.range(factor));
        let mut messages = vec![0.0; inputs.len()];
        algebra::messages(&self.problem, factor, 1.0, inputs, &mut messages);
        graph
            .slots_of(graph.scope(factor))
            .for_each(|(_, slot)| _ = algebra::level(&mut messages[slot], self.problem.message_floor()));
        messages
    }

    /// The raw message with its largest entry 0, and none below the floor.
    fn message(&self, link: Link, out: &mut [f64]) {
        self.raw_message(link, out);
        algebra::level(out, self.problem.message_floor());
    }
}

impl Engine for Reference {
    fn kernels(&self) -> &'static str {
        "reference"
    }

    fn load(&mut self, state: &State) -> Result<()> {
        let problem = self.problem.clone();
        let read = |field| Array1::from(state.read(&problem, field, Form::Full, 0..problem.graph.factors()));
        self.set_beliefs(Array1::from(state.beliefs_as(Form::Full).into_owned()));
        self.multipliers = read(SlotArray::Multipliers);
        self.log_marginals = Array1::zeros(self.owners.len());
        self.alpha = 1.0;
        self.inner_steps = 0;
        self.active.clone_from(&self.classes);
        if self.algorithm.has_potentials() {
            self.potentials = read(SlotArray::Potentials);
            self.alpha = state.alpha;
            self.update_marginals();
        } else if problem.is_quantum() {
            self.start_quantum_propagation(state);
        }
        Ok(())
    }

    fn set_unary(&mut self, problem: &Problem) -> Result<()> {
        self.costs = Array1::from(problem.unary.to_vec());
        self.problem = problem.clone();
        Ok(())
    }

    fn advance(&mut self, step: &Step, iterations: u64) -> Result<()> {
        for _ in 0..iterations {
            match self.algorithm {
                Algorithm::Common(Update::Propagation) | Algorithm::SequentialPropagation
                    if self.problem.is_quantum() =>
                {
                    self.quantum_propagation_step(step)
                }
                Algorithm::Common(Update::Propagation) => self.parallel_propagation_step(step),
                Algorithm::SequentialPropagation => self.sequential_propagation_step(step),
                Algorithm::Common(Update::Sweep) => self.relaxed_sweep(step),
                Algorithm::DoubleLoop => self.cccp_inner_step(),
                Algorithm::ExactAdmm => self.exact_badmm_step(step),
                Algorithm::Common(Update::Admm) | Algorithm::LinearAdmm => self.badmm_step(step),
            }
        }
        Ok(())
    }

    fn measure(&mut self, threshold: Option<f64>) -> Result<Residuals> {
        if !self.algorithm.has_potentials() {
            self.update_marginals();
        }
        let graph = &self.problem.graph;
        let kind = self.problem.kind;
        let subdomain = &self.problem.subdomain;
        let own_multipliers = self.multipliers.run(graph.factor_values.span(subdomain.owned_factors.clone()));
        let mut total =
            Residuals { largest_multiplier: residuals::largest_in_size(own_multipliers), ..Residuals::default() };
        if self.algorithm.has_potentials() {
            for factor in subdomain.owned_factors.clone() {
                let values = graph.factor_values.range(factor);
                total.dual += residuals::factor_dual(
                    &self.problem,
                    factor,
                    self.alpha,
                    self.potentials.run(values.clone()),
                    self.multipliers.run(values),
                );
            }
        }
        let stress = &self.costs + self.summed(&self.multipliers);
        let mut unsettled = vec![false; graph.variables()];
        for variable in subdomain.owned.clone() {
            let states = graph.values.range(variable);
            let belief = self.log_beliefs.run(states.clone());
            let links = graph.links(variable);
            let primal: f64 = links
                .iter()
                .map(|&link| kind.divergence(belief, self.log_marginals.run(graph.slot_values(link))))
                .sum();
            let dual = residuals::variable_dual(kind, belief, stress.run(states), links.len() as f64);
            total = total.join(Residuals { primal, dual, largest_multiplier: 0.0 });
            unsettled[variable] = threshold.is_none_or(|threshold| primal + dual > threshold);
        }
        let awake = subdomain.awake(graph, unsettled);
        let near_hot = |&variable: &u32| awake.as_ref().is_none_or(|awake| awake[variable as usize]);
        self.active = self.classes.iter().map(|class| class.iter().copied().filter(near_hot).collect()).collect();
        Ok(total)
    }

    fn active_fraction(&self) -> f64 {
        let owned = &self.problem.subdomain.owned;
        let active = self.active.iter().flatten().filter(|&&variable| owned.contains(&(variable as usize)));
        active.count() as f64 / owned.len().max(1) as f64
    }

    fn state(&mut self) -> Result<State<'_>> {
        let all = 0..self.owners.len();
        let mut arrays = vec![(SlotArray::Multipliers, Cow::Borrowed(self.multipliers.run(all.clone())))];
        if self.algorithm.has_potentials() {
            arrays.push((SlotArray::Potentials, Cow::Borrowed(self.potentials.run(all))));
        }
        Ok(State::in_arrays(self.problem.graph.clone(), Form::Full, self.alpha, self.log_beliefs.to_vec(), arrays))
    }
}
