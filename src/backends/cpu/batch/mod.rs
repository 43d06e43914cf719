//! The relaxed sweep for a batch: a *pack* has an instance in each SIMD lane, and each goes at its own pace.
//!
//! Models are taken as they are, with no presolve. Messages and inputs are weights, and not logs.
//! In log-odds, each array has one block for each variable or slot, and `inputs` has the odds of each belief.

mod kernels;
mod messages;
mod plan;
mod spins;

use std::sync::Arc;

use bytemuck::Zeroable;
pub(crate) use plan::SweepOrder;

use super::simd::{Block, LANES, with_simd};
use crate::engine::{self, Form, LaneBits, Residuals, Step};
use crate::math;
use crate::model::{FactorGraph, Tables};

/// Stands for the cost of a state that is ruled out. No sum of messages outweighs it.
const FORBIDDEN: f64 = 1e20;

pub(crate) struct Pack<'a> {
    plan: &'a SweepOrder<'a>,
    // For each state of each variable:
    costs: Vec<Block>,
    log_beliefs: Vec<Block>,
    /// The sum of its log messages, less that of the first state.
    sums: Vec<Block>,
    // For each state of each slot:
    inputs: Vec<Block>,
    messages: Vec<Block>,
    marginals: Vec<Block>,
    // For each listed entry:
    weights: Vec<Block>,
    allowed: Vec<LaneBits>,
    strengths: Vec<Block>,
    /// γ, the least strength and the anticipation.
    relaxation: [Block; 3],
    /// The tables of the case in each lane.
    tables: [Option<Arc<Tables>>; LANES],
    new_lanes: LaneBits,
    /// Two for each gate.
    firings: Vec<Block>,
    scratch: Vec<Block>,
}

fn set_lane(blocks: &mut [Block], lane: usize, values: impl IntoIterator<Item = f32>) {
    blocks.iter_mut().zip(values).for_each(|(block, value)| block.0[lane] = value);
}

impl<'a> Pack<'a> {
    pub const LANES: usize = LANES;
    /// With no larger finite cost, only a forbidden entry brings a message down to the floor.
    pub const LARGEST_TABLE_COST: f64 = 20.0;

    pub fn bytes(factor_graph: &FactorGraph) -> usize {
        let graph = &factor_graph.graph;
        size_of::<Block>() * (4 * graph.values.total() + 4 * graph.factor_values.total() + factor_graph.entries())
    }

    pub fn new(plan: &'a SweepOrder) -> Self {
        let graph = &plan.listing.factor_graph.graph;
        let beliefs = plan.form.belief_span(graph, 0..graph.variables()).len();
        let slots = plan.form.slot_span(graph, 0..graph.factors()).len();
        let is_full = plan.form == Form::Full;
        let zeros = |count: usize| vec![Block::zeroed(); count];
        Self {
            plan,
            costs: zeros(beliefs),
            log_beliefs: zeros(beliefs),
            sums: zeros(beliefs),
            inputs: zeros(if is_full { slots } else { beliefs }),
            messages: zeros(slots),
            marginals: zeros(if is_full { slots } else { 0 }),
            weights: zeros(plan.listing.entries()),
            allowed: vec![0; plan.listing.entries()],
            strengths: zeros(graph.variables()),
            relaxation: Zeroable::zeroed(),
            tables: Default::default(),
            new_lanes: 0,
            firings: zeros(2 * plan.gates.len()),
            scratch: zeros(2 * if is_full { graph.values.longest() } else { beliefs }),
        }
    }

    /// Every variable must have a state that is allowed.
    pub fn put(&mut self, lane: usize, instance: &FactorGraph) {
        let unary = &instance.unary[..];
        if self.plan.form == Form::LogOdds {
            let odds = |[down, up]: &[f64; 2]| (up - down).clamp(-FORBIDDEN, FORBIDDEN) as f32;
            set_lane(&mut self.costs, lane, unary.as_chunks().0.iter().map(odds));
        } else {
            for states in instance.graph.values.ranges() {
                let costs = &unary[states.clone()];
                let least = math::least(costs);
                set_lane(&mut self.costs[states], lane, costs.iter().map(|cost| (cost - least).min(FORBIDDEN) as f32));
            }
        }
        if self.tables[lane].as_ref().is_none_or(|tables| !Arc::ptr_eq(tables, &instance.tables)) {
            let listed = self.plan.listing.costs_of(instance);
            set_lane(&mut self.weights, lane, listed.weights.iter().map(|&weight| weight as f32));
            listed.mark_allowed(lane, &mut self.allowed);
            set_lane(&mut self.strengths, lane, engine::strengths(instance));
            self.tables[lane] = Some(instance.tables.clone());
        }
        self.new_lanes |= 1 << lane;
    }

    pub fn set_step(&mut self, lane: usize, step: &Step) {
        let coefficients = [step.relaxation, step.least_strength, step.anticipation];
        set_lane(&mut self.relaxation, lane, coefficients.map(|coefficient| coefficient as f32));
    }

    /// New instances start uniform, or else with the beliefs of their unary costs.
    pub fn sweep(&mut self, starts_from_costs: bool) {
        match self.plan.form {
            _ if self.new_lanes == 0 => {}
            Form::LogOdds => with_simd!(simd => self.restart_spins(simd)),
            Form::Full => with_simd!(simd => self.restart(simd, starts_from_costs)),
        }
        self.new_lanes = 0;
        match self.plan.form {
            Form::LogOdds => with_simd!(simd => self.sweep_spins(simd)),
            Form::Full if self.is_binary() => with_simd!(simd => self.sweep_all::<_, 2>(simd)),
            Form::Full => with_simd!(simd => self.sweep_all::<_, 0>(simd)),
        }
    }

    pub fn measure(&mut self) -> [Residuals; LANES] {
        let [primal, dual] = match self.plan.form {
            Form::LogOdds => with_simd!(simd => self.measure_spins(simd)),
            Form::Full if self.is_binary() => with_simd!(simd => self.measure_all::<_, 2>(simd)),
            Form::Full => with_simd!(simd => self.measure_all::<_, 0>(simd)),
        };
        std::array::from_fn(|lane| Residuals {
            primal: primal.0[lane].into(),
            dual: dual.0[lane].into(),
            largest_multiplier: 0.0,
        })
    }

    /// The `lanes` whose likeliest states break no hard factor.
    pub fn feasible(&self, lanes: LaneBits) -> LaneBits {
        self.plan.listing.feasible(lanes, &with_simd!(simd => self.likeliest(simd)), &self.allowed)
    }

    /// A lane's log beliefs, and the weights of its messages.
    pub fn state(&self, lane: usize) -> [impl Iterator<Item = f32>; 2] {
        [&self.log_beliefs, &self.messages].map(|blocks| blocks.iter().map(move |block| block.0[lane]))
    }

    fn is_binary(&self) -> bool {
        self.plan.listing.factor_graph.graph.values.common_length() == Some(2)
    }
}
