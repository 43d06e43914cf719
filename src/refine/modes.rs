//! The refiner of mini-buckets, and averaging over the modes that they find.
//!
//! Windows stay in the mode that the Bethe run chose. Mini-buckets weigh all modes, but their beliefs about factors are
//! far off. So they only give the marginals, and the other modes' beliefs are the windows' with tied states exchanged.

use std::sync::Arc;

use super::{Basis, BetheAnswer, Estimate, Next, Refiner, Start, if_it_fits};
use crate::elimination::{Effort, MiniBuckets, Plan};
use crate::model::{AnyFactor, Graph, Shape, Table, TableGraph, position};
use crate::presolve::scaling::scale_to;
use crate::presolve::{Beliefs, Elimination, Halt, Outcome};
use crate::watch::Watch;
use crate::{math, tasks};

/// The time for mini-buckets as a multiple of the other refiners': for the bound alone, and for the marginals too.
const FRACTION_FOR_A_BOUND: f64 = 0.5;
const FRACTION_FOR_MARGINALS: f64 = 4.0;
const STEPS: usize = 8;
/// A bound that falls by less is no better.
const LEAST_GAIN: f64 = 1e-6;
const FIRST_BUCKET: f64 = 16.0;
/// Mini-buckets call two states tied if they are this near, and windows have chosen if they are this far apart.
const TIED: f64 = 0.02;
const CHOSEN: f64 = 0.3;
/// Windows that have chosen at this fraction of the variables where mini-buckets are tied hold one of several modes.
const FRACTION_OF_A_MODE: f64 = 0.02;
const SCALING_SWEEPS: usize = 1000;

/// The refiner that follows each round of windows with the widest mini-buckets that take a like time.
#[derive(Default)]
pub(super) struct MiniBucketBound {
    /// The entries of the last mini-buckets' largest table.
    largest_table: f64,
    /// The rounds that had been done at the last turn.
    rounds: usize,
}

impl MiniBucketBound {
    /// The widest mini-buckets whose step fits in `seconds`, if they are wider than the last.
    fn widest<'a>(&mut self, core: &'a TableGraph, seconds: f64, watch: &Watch) -> Outcome<Option<MiniBuckets<'a>>> {
        let order = Plan::order(&core.graph, Effort { most: seconds, goal: f64::INFINITY }, watch)?;
        let mut widest: Option<MiniBuckets> = None;
        while widest.as_ref().is_none_or(|widest| !widest.is_whole()) {
            let limit = FIRST_BUCKET.max(4.0 * self.largest_table);
            let wider = if_it_fits(MiniBuckets::new(core, &order, limit, Elimination::Sum, watch).map_err(Halt::from))?;
            let Some(wider) = wider.filter(|wider| wider.step_seconds <= seconds) else { break };
            self.largest_table = limit;
            widest = Some(wider);
        }
        Ok(widest)
    }
}

impl Refiner for MiniBucketBound {
    fn improve(&mut self, start: &Start, estimate: &mut Estimate, watch: &Watch) -> Outcome<Next> {
        if std::mem::replace(&mut self.rounds, estimate.refinement.rounds) == self.rounds {
            return Ok(Next::Done);
        }
        let unrolled = &start.in_tables()?.unrolled;
        let fraction = if estimate.other_modes.is_some() { FRACTION_FOR_MARGINALS } else { FRACTION_FOR_A_BOUND };
        let seconds = (fraction * estimate.round_seconds).min(watch.seconds_left());
        let for_a_step = seconds * (tasks::cores() as f64).sqrt() / STEPS as f64;
        if Plan::seconds_to_find(&unrolled.core.graph) > for_a_step {
            return Ok(Next::Again);
        }
        watch.monitor.begin("bounding", STEPS);
        let Some(mut buckets) = self.widest(&unrolled.core, for_a_step, watch)? else { return Ok(Next::Again) };
        // A step can overshoot, or blow rounding up into a broken symmetry, so the beliefs are those of the best bound.
        let mut least = f64::INFINITY;
        let mut beliefs = None;
        for _ in 0..STEPS {
            let bound = buckets.step(watch)?;
            estimate.refinement.upper = estimate.refinement.upper.min(bound);
            if bound.is_finite() && bound < least - LEAST_GAIN {
                least = bound;
                beliefs = Some(buckets.beliefs());
            }
            watch.monitor.advance(1);
        }
        let beliefs = beliefs.filter(|beliefs| is_one_mode_of(start.bethe, estimate, beliefs));
        estimate.other_modes = beliefs.map(|beliefs| unrolled.presolved.lift(beliefs).beliefs.variables);
        Ok(Next::Again)
    }
}

/// Whether the estimate has chosen between states that are tied in `averaged`. Frustration gives loose mini-buckets
/// ties too, so there must be more of those than the bound has nats to spare.
fn is_one_mode_of(bethe: &BetheAnswer, estimate: &Estimate, averaged: &Beliefs) -> bool {
    let graph = &bethe.problem.graph;
    let mode = bethe.presolved.lower(estimate.marginals.to_vec());
    let has_chosen = |states: &std::ops::Range<usize>| {
        let chosen = &mode[states.clone()];
        let top = math::largest(chosen);
        tied_states(&averaged.variables[states.clone()], chosen).iter().any(|&state| top - chosen[state] > CHOSEN)
    };
    let gap = estimate.refinement.upper - estimate.log_z;
    graph.values.ranges().filter(has_chosen).count() as f64 > gap.max(FRACTION_OF_A_MODE * graph.variables() as f64)
}

/// The states of a variable that are, on average, as likely as the one which is likeliest in one mode.
fn tied_states(averaged: &[f64], mode: &[f64]) -> Shape {
    let chosen = averaged[math::likeliest(mode)];
    (0..averaged.len()).filter(|&state| (averaged[state] - chosen).abs() < TIED).collect()
}

/// The marginals of one mode, and those over all modes.
pub(super) struct Modes<'a> {
    pub graph: &'a Graph,
    pub single: &'a [f64],
    pub averaged: &'a [f64],
}

impl Modes<'_> {
    /// Turns a belief about the entries of `table` in the single mode into the belief over all modes.
    pub fn average(&self, scope: &[u32], table: Table, belief: &mut [f64]) {
        let states_of = |&variable: &u32| self.graph.values.range(variable as usize);
        let tied: Vec<Shape> = scope
            .iter()
            .map(states_of)
            .map(|states| tied_states(&self.averaged[states.clone()], &self.single[states]))
            .collect();
        let shape = self.graph.shape(scope);
        let single = belief.to_vec();
        for shift in 1..tied.iter().map(Shape::len).max().unwrap_or(0) {
            let shifted = |(&state, tied): (&usize, &Shape)| match tied.iter().position(|&other| other == state) {
                Some(at) => tied[(at + shift) % tied.len()],
                None => state,
            };
            table.for_each_allowed(&shape, |index, states, _| {
                let source = position(states.iter().zip(&tied).map(shifted).zip(shape.iter().copied()));
                belief[index] += table.index_of(source).map_or(0.0, |source| single[source]);
            });
        }
        let marginals: Vec<&[f64]> = scope.iter().map(|variable| &self.averaged[states_of(variable)]).collect();
        scale_to(table, belief, &marginals, SCALING_SWEEPS);
    }
}

/// If mini-buckets have found other modes, makes the estimate the average over all. Its energy stays that of its own.
pub(super) fn average(bethe: &BetheAnswer, estimate: &mut Estimate) {
    let Some(averaged) = estimate.other_modes.take().filter(|averaged| bethe.admits(averaged, estimate)) else {
        return;
    };
    let posed = bethe.posed;
    let single = std::mem::replace(&mut estimate.marginals, Arc::new(averaged));
    let modes = Modes { graph: &posed.graph, single: &single, averaged: &estimate.marginals };
    if let Some(beliefs) = &mut estimate.factor_beliefs {
        posed.graph.for_each_scope(0..posed.graph.factors(), |factor, scope| match posed.tables.factor(factor) {
            AnyFactor::Table(table) => modes.average(scope, table, beliefs.of_mut(factor)),
            AnyFactor::Gate(gate) if gate.is_narrow() => {
                modes.average(scope, Table::dense(&gate.to_dense()), beliefs.of_mut(factor))
            }
            AnyFactor::Gate(_) => {}
        });
    }
    estimate.single_mode = Some(single);
    estimate.basis = Basis::Averaged;
}
