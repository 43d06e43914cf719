//! A model with what every engine of chains wants to know about it.

use std::ops::{Deref, Range};

use super::{CHAINS, Rung};
use crate::engine::{Problem, SpinTable, add_up_slots};
use crate::error::Result;
use crate::model::{AnyFactor, CHUNK, FactorGraph, chunks};
use crate::partition::greedy_colours;
use crate::{math, memory, tasks};

/// Stands for the infinite cost of a state that is ruled out, in f32.
pub(crate) const FORBIDDEN_STATE: f32 = 1e30;
/// Beyond these costs of a table and of a state, f32 would lose the ordinary ones beside them.
const LARGEST_TABLE_COST: f64 = 1e4;
const LARGEST_STATE_COST: f64 = 1e9;
const MOST_POTTS_STATES: usize = 64;
/// At a target, a forbidden entry costs this many times the largest cost, so that no chain ever takes one on.
const HARD_PENALTY: f64 = 1e7;
/// From this many variables, two chains share each sum of probabilities, which halves the sampler's memory.
const LARGE_MODEL: usize = 1 << 17;

/// Pairs whose cost depends only on whether their states are equal. Every model of pairs of spins can be written so.
pub(crate) struct PottsCosts {
    pub states: usize,
    /// What unequal states cost more than equal ones: for each edge, or one for all.
    pub bonds: Vec<f32>,
    /// For spins, what state 1 costs more than state 0. Else each state's cost above its variable's least.
    pub unary: Vec<f32>,
    pub constant: f64,
}

/// Its costs are those of the hottest target, which so has a beta of 1.
pub(crate) struct SampledModel {
    pub problem: Problem,
    pub potts: Option<PottsCosts>,
    /// Chain c adds its probabilities to the sums of the *unit* c modulo this. Units are independent of each other.
    pub units: usize,
}

impl SampledModel {
    pub fn new(factor_graph: FactorGraph) -> Result<Self> {
        let graph = &factor_graph.graph;
        memory::require((12 * graph.values.total() + 4 * graph.factors()) as f64, "sampling")?;
        let units = if graph.variables() < LARGE_MODEL { CHAINS } else { CHAINS / 2 };
        let mut model = Self { problem: Problem::new(factor_graph), potts: None, units };
        model.potts = model.fits_single_precision().then(|| PottsCosts::of(&model)).flatten();
        Ok(model)
    }

    pub fn fits_single_precision(&self) -> bool {
        self.tables.survey().largest <= LARGEST_TABLE_COST
            && self.scale <= LARGEST_STATE_COST
            && self.graph.slots.total() <= u32::MAX as usize
    }

    /// Whether every variable has two states.
    pub fn has_spins(&self) -> bool {
        self.graph.values.common_length() == Some(2)
    }

    /// The states of some variables that have sums, of which there is one for each unit in turn. Spins have sums only
    /// for state 1.
    pub fn summed_states(&self, variables: Range<usize>) -> Range<usize> {
        if self.has_spins() { variables } else { self.graph.values.span(variables) }
    }

    /// The length of a group's sums.
    pub fn sums_length(&self) -> usize {
        self.units * self.summed_states(0..self.graph.variables()).len()
    }

    /// Gives each group its sums, unless that has been done since they were last cleared.
    pub fn allocate_sums(&self, sums: &mut Vec<Vec<u32>>, rungs: &[Rung]) -> Result<()> {
        if sums.is_empty() {
            let lengths = rungs.iter().map(|rung| if rung.is_target { self.sums_length() } else { 0 });
            memory::require(4.0 * lengths.clone().sum::<usize>() as f64, "the chains' marginals")?;
            sums.extend(lengths.map(tasks::zeros));
        }
        Ok(())
    }

    /// Forbidden entries are free at a beta of 0, and their penalty grows without bound as it nears 1.
    pub fn rung(&self, beta: f64, is_target: bool) -> Rung {
        let hard = HARD_PENALTY * self.scale * beta.max(1.0);
        Rung { beta, penalty: if beta < 1.0 { hard.min(beta / (1.0 - beta)) } else { hard }, is_target }
    }

    /// A colour for each variable, such that no table joins two of one colour.
    pub fn colours(&self) -> Vec<u32> {
        let Some(lattice) = self.graph.lattice else { return greedy_colours(self) };
        (0..lattice.sites()).map(|site| lattice.colour(lattice.coordinates(site)) as u32).collect()
    }

    /// The constant, and the least cost of each variable and table. Kernels for tables count costs from those.
    pub fn least_costs(&self) -> f64 {
        let least_of = |factor: usize| self.tables.unweighted(factor).map_or(0.0, |table| math::least(&table.costs()));
        let shared = (self.tables.extents.count() == 1).then(|| least_of(0));
        let of_factor = |factor| shared.unwrap_or_else(|| least_of(factor)) * self.tables.weight_of(factor);
        self.constant + self.least_unary() + (0..self.graph.factors()).map(of_factor).sum::<f64>()
    }

    fn least_unary(&self) -> f64 {
        (0..self.graph.variables()).map(|variable| math::least(self.unary_of(variable))).sum()
    }

    /// Each state's cost above its variable's least, with every variable padded to so many states.
    pub fn padded_unary(&self, states: usize) -> Vec<f32> {
        let mut padded = vec![FORBIDDEN_STATE; states * self.graph.variables()];
        for (variable, out) in padded.chunks_exact_mut(states).enumerate() {
            let costs = self.unary_of(variable);
            let least = math::least(costs);
            out.iter_mut().zip(costs).for_each(|(out, cost)| *out = FORBIDDEN_STATE.min((cost - least) as f32));
        }
        padded
    }
}

impl Deref for SampledModel {
    type Target = Problem;

    fn deref(&self) -> &Problem {
        &self.problem
    }
}

impl PottsCosts {
    fn of(model: &SampledModel) -> Option<Self> {
        let FactorGraph { graph, tables, .. } = &model.factor_graph;
        let states = graph.values.common_length().filter(|states| (2..=MOST_POTTS_STATES).contains(states))?;
        if !model.is_pairwise() || tables.forbid_any() || !tables.are_all_dense() {
            return None;
        }
        // The costs of equal and of unequal states, in each stored table.
        let levels_of = |number: usize| {
            let AnyFactor::Table(table) = tables.stored(number) else { return None };
            if states == 2 {
                return Some([table.cost(0) + table.cost(3), table.cost(1) + table.cost(2)].map(|sum| sum / 2.0));
            }
            let profile = table.profile(&[states; 2]).filter(|profile| profile.len() <= 2)?;
            Some([profile[0], profile[profile.len() - 1]])
        };
        let levels: Vec<[f64; 2]> = (0..tables.extents.count()).map(levels_of).collect::<Option<_>>()?;
        let distinct = if tables.are_all_alike() { graph.factors().min(1) } else { graph.factors() };
        let mut bonds = vec![0.0; distinct];
        let fill = |edges: Range<usize>, [bonds]: [&mut [f32]; 1]| {
            let weights = tables.weights.as_ref().map_or(vec![1.0; edges.len()], |own| own.read(edges.clone()));
            let mut sum = 0.0;
            for ((edge, weight), bond) in edges.zip(weights).zip(bonds) {
                let [equal, unequal] = levels[tables.number_of(edge)];
                *bond = (weight * (unequal - equal)) as f32;
                sum += weight * equal;
            }
            sum
        };
        let sums = tasks::run_on(chunks(0..distinct, CHUNK), |edges| edges, [&mut bonds], fill);
        let of_edges = sums.iter().sum::<f64>() * (graph.factors() / distinct.max(1)) as f64;
        let (unary, of_variables) =
            if states == 2 { spin_fields(model) } else { (model.padded_unary(states), model.least_unary()) };
        Some(Self { states, bonds, unary, constant: model.constant + of_edges + of_variables })
    }

    #[inline(always)]
    pub fn bond(&self, edge: usize) -> f32 {
        self.bonds[edge.min(self.bonds.len() - 1)]
    }

    /// Whether no variable prefers any state, so that renaming the states changes no cost.
    pub fn is_symmetric(&self) -> bool {
        self.unary.iter().all(|&cost| cost == 0.0)
    }
}

/// What each spin's state 1 costs more than its state 0, its tables' tilts included; and the sum of the lesser costs.
fn spin_fields(factor_graph: &FactorGraph) -> (Vec<f32>, f64) {
    let graph = &factor_graph.graph;
    let mut tilts = Vec::new();
    if !SpinTable::are_level(factor_graph) {
        tilts = tasks::zeros::<[f64; 1]>(graph.variables());
        add_up_slots(graph, &mut tilts, |factors, _, slots| SpinTable::read_tilts(factor_graph, factors, slots), drop);
    }
    let mut fields = vec![0.0; graph.variables()];
    let fill = |variables: Range<usize>, [fields]: [&mut [f32]; 1]| {
        let costs = factor_graph.unary.read(graph.values.span(variables.clone()));
        let mut sum = 0.0;
        for ((variable, field), [first, second]) in variables.zip(fields).zip(costs.as_chunks().0) {
            let tilt = tilts.get(variable).map_or(0.0, |&[tilt]| tilt);
            *field = ((second - first + tilt) as f32).clamp(-FORBIDDEN_STATE, FORBIDDEN_STATE);
            sum += (first - tilt / 2.0).min(second + tilt / 2.0);
        }
        sum
    };
    let sums = tasks::run_on(chunks(0..graph.variables(), CHUNK), |variables| variables, [&mut fields], fill);
    (fields, sums.iter().sum())
}
