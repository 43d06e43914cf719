//! Raising the dual's bound, proving it, and rounding its dual variables to a joint state.

use std::time::Instant;

use super::{Aim, Incumbent, Outcome, Tactic, Turn};
use crate::backends::Backend;
use crate::cost_model;
use crate::engine::{Ascent, Duals, FORBIDDEN_IN_UNITS};
use crate::error::Result;
use crate::model::{ClampedCost, TableGraph};
use crate::presolve::{Halt, UNDECIDED};
use crate::search::sweep_seconds;
use crate::watch::Watch;
use crate::{certificate, math, memory};

/// The sweeps of a turn take at least this many times as long as its ending.
const SWEEPING_PER_ENDING: f64 = 2.0;
/// The over-relaxation of the sweeps that sharpen the dual variables for a second rounding. On an image, that is worth
/// forty plain ones.
const SHARPENING: [f64; 5] = [1.2, 1.2, 1.4, 1.4, 1.6];

pub(super) struct DualAscent<'a> {
    factor_graph: &'a TableGraph,
    backend: Backend,
    watch: &'a Watch,
    engine: Option<Box<dyn Ascent>>,
    sweep_work: f64,
    ending_work: f64,
    /// What the end of the last turn really took, which the next leaves itself before the time limit.
    ending_seconds: f64,
    /// Whether to sharpen. That sets the bound back for a while, so it goes on only as long as it lowers the cost.
    sharpens: bool,
}

impl<'a> DualAscent<'a> {
    pub fn new(factor_graph: &'a TableGraph, backend: Backend, watch: &'a Watch) -> Self {
        let graph = &factor_graph.graph;
        let sweep_work = sweep_seconds(factor_graph);
        let ending_work = 2.0 * sweep_work
            + cost_model::ROUNDING_PER_SLOT * graph.slots.total() as f64
            + cost_model::ROUNDING_PER_SLOT_VALUE * graph.factor_values.total() as f64;
        Self {
            factor_graph,
            backend,
            watch,
            engine: None,
            sweep_work,
            ending_work,
            ending_seconds: ending_work,
            sharpens: true,
        }
    }
}

/// Decides the variables in order. A factor counts with its decided states, and with the dual variables of the others.
fn round(factor_graph: &TableGraph, duals: &Duals, watch: &Watch) -> Result<Vec<usize>> {
    let graph = &factor_graph.graph;
    let ceiling = FORBIDDEN_IN_UNITS * factor_graph.cost_unit();
    let mut states = vec![UNDECIDED; graph.variables()];
    let mut costs = Vec::new();
    let mut inputs = Vec::new();
    let mut message = Vec::new();
    for variable in duals.order.iter().map(|&variable| variable as usize) {
        costs.clear();
        costs.extend_from_slice(factor_graph.unary_of(variable));
        message.resize(costs.len(), 0.0);
        for &link in graph.links(variable) {
            let scope = graph.scope(link.factor());
            let decided = scope.iter().filter(|&&other| states[other as usize] != UNDECIDED).count();
            if decided + 1 == scope.len() {
                factor_graph.add_line(link, &states, ClampedCost::up_to(ceiling), &mut costs);
            } else if decided == 0 {
                duals.read(graph.slot(link), &mut message);
                costs.iter_mut().zip(&message).for_each(|(cost, dual)| *cost -= dual);
            } else {
                duals.read_factor(graph, link.factor(), &mut inputs);
                for (other, values) in graph.slots_of(scope).filter(|(other, _)| states[*other] != UNDECIDED) {
                    inputs[values.clone()].fill(f64::INFINITY);
                    inputs[values.start + states[other]] = 0.0;
                }
                factor_graph.table(link.factor()).least_message(
                    &graph.shape(scope),
                    link.place(),
                    &inputs,
                    &mut message,
                );
                costs.iter_mut().zip(&message).for_each(|(cost, least)| *cost += least.min(ceiling));
            }
        }
        states[variable] = math::cheapest(&costs);
        watch.spend(costs.len() * graph.links(variable).len())?;
    }
    Ok(states)
}

impl Tactic for DualAscent<'_> {
    fn aim(&self) -> Aim {
        Aim::Bound
    }

    fn next_turn(&self, wish: f64, left: f64, _: &Incumbent) -> Option<f64> {
        let least = (SWEEPING_PER_ENDING * self.ending_work).min(left.max(self.sweep_work));
        Some(self.ending_work + wish.max(least))
    }

    fn take_turn(&mut self, Turn { work, incumbent, fusion, random, .. }: Turn) -> Outcome<f64> {
        let Self { factor_graph, watch, .. } = *self;
        let engine = match &mut self.engine {
            Some(engine) => engine,
            None => self.engine.insert(self.backend.ascent(factor_graph, watch)?),
        };
        let sharpening = if self.sharpens { &SHARPENING[..] } else { &[] };
        for _ in 0..((work - self.ending_work) / self.sweep_work).round() as usize {
            let started = Instant::now();
            engine.sweep(1.0, watch)?;
            let sweeps_to_come = (1 + sharpening.len()) as f64;
            if watch.seconds_left() < 1.5 * self.ending_seconds + sweeps_to_come * started.elapsed().as_secs_f64() {
                break;
            }
        }
        let started = Instant::now();
        let duals = engine.duals()?;
        let mut rounded = round(factor_graph, &duals, watch)?;
        incumbent.offer(factor_graph, rounded.clone());
        let bound = certificate::bound(factor_graph, &duals, watch)?;
        if bound == f64::INFINITY {
            return Err(Halt::ZERO_SUM);
        }
        incumbent.raise(bound);
        // No regret is larger than this, unless something is forbidden.
        let reach = 2.0 * factor_graph.cost_unit() * (1 + factor_graph.graph.largest_degree()) as f64;
        if !incumbent.is_settled() && (incumbent.cost - bound < reach || factor_graph.tables.forbid_any()) {
            memory::require(16.0 * factor_graph.unary.len() as f64, "the bound on each state")?;
            incumbent.floors = certificate::regrets(factor_graph, &duals, watch)?;
            incumbent.floors.iter_mut().for_each(|regret| *regret += bound);
        }
        if incumbent.is_settled() {
            return Ok(work);
        }
        let mut ending = started.elapsed();
        sharpening.iter().try_for_each(|&over_relaxation| engine.sweep(over_relaxation, watch))?;
        let started = Instant::now();
        let former_cost = incumbent.cost;
        if self.sharpens {
            rounded = round(factor_graph, &engine.duals()?, watch)?;
        }
        fusion.take(rounded, incumbent, work, random)?;
        self.sharpens &= incumbent.cost < former_cost - incumbent.tolerance();
        ending += started.elapsed();
        self.ending_seconds = ending.as_secs_f64();
        Ok(work + sharpening.len() as f64 * self.sweep_work)
    }
}
