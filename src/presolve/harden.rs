//! Reading huge costs as what users mean by them: "forbidden".
//!
//! An entry's *excess* is its cost less the least in its table. If some joint state's total excess is
//! far below that of every huge entry, then all joint states with such an entry together weigh nothing
//! in f64, and those entries can go. Without that proof they stay.

use std::borrow::Cow;
use std::sync::Arc;

use super::{Backtracking, Domains, Halt, UNDECIDED};
use crate::error::Result;
use crate::math;
use crate::model::{Factor, FactorGraph};
use crate::watch::Watch;

/// From here on, f32 cannot hold the ordinary costs beside a huge one.
const HUGE: f64 = 1e4;
/// A model may have a tier of large costs that must be paid, and a higher one that need not be.
const TIERS: [f64; 2] = [HUGE, HUGE * HUGE];
/// Huge entries stand apart from the others by at least this factor. Costs that are merely widely spread are left
/// alone.
const SEPARATION: f64 = 100.0;
/// f64 cannot tell exp(-MARGIN) from 0 beside 1.
const MARGIN: f64 = 40.0;
const DEAD_ENDS: usize = 1000;

pub(super) fn may_apply(largest_cost: f64) -> bool {
    2.0 * largest_cost >= HUGE
}

/// The model with its huge costs forbidden, or `None` if there is nothing to do.
pub(super) fn apply(factor_graph: &FactorGraph, watch: &Watch) -> Result<Option<FactorGraph>> {
    if !may_apply(factor_graph.largest_cost()) {
        return Ok(None);
    }
    super::require(factor_graph.unary.slice_bytes())?;
    let log_joint_states: f64 = factor_graph.graph.values.ranges().map(|states| (states.len() as f64).ln()).sum();
    for tier in TIERS {
        watch.check_after_grace()?;
        let Some(least_huge) = least_excess_above(factor_graph, tier) else { continue };
        let hardened = rewritten(factor_graph, tier)?;
        if excess_of_some_state(&hardened, watch)? + log_joint_states + MARGIN < least_huge {
            return Ok(Some(hardened));
        }
    }
    let has_offsets = cost_lists(factor_graph).any(|costs| offset(&costs) != 0.0);
    has_offsets.then(|| rewritten(factor_graph, f64::INFINITY)).transpose()
}

/// Each variable's costs, and each table's.
fn cost_lists(factor_graph: &FactorGraph) -> impl Iterator<Item = Cow<'_, [f64]>> {
    let unary = (0..factor_graph.graph.variables()).map(|variable| factor_graph.unary_of(variable).into());
    unary.chain((0..factor_graph.tables.count()).map(|id| factor_graph.tables.get(id).listed_costs()))
}

/// The least finite excess above `tier`, if it stands apart from those below.
fn least_excess_above(factor_graph: &FactorGraph, tier: f64) -> Option<f64> {
    let mut below = 0.0f64;
    let mut above = f64::INFINITY;
    for costs in cost_lists(factor_graph) {
        let least = math::least(&costs);
        for excess in costs.iter().map(|cost| cost - least) {
            if excess < tier {
                below = below.max(excess);
            } else {
                above = above.min(excess);
            }
        }
    }
    (above.is_finite() && above >= SEPARATION * below).then_some(above)
}

/// The least cost, if it is huge: that too would swamp the others.
fn offset(costs: &[f64]) -> f64 {
    let least = math::least(costs);
    if least.is_finite() && least.abs() >= HUGE { least } else { 0.0 }
}

/// The model with every excess from `tier` up forbidden, and every offset moved to the constant.
fn rewritten(factor_graph: &FactorGraph, tier: f64) -> Result<FactorGraph> {
    let FactorGraph { graph, tables, .. } = factor_graph;
    super::require(8 * (factor_graph.unary.len() + tables.count()) + tables.bytes() + 12 * graph.factors())?;
    let rewrite = |costs: &mut [f64]| {
        let least = math::least(costs);
        let offset = offset(costs);
        costs.iter_mut().for_each(|cost| *cost = if *cost - least >= tier { f64::INFINITY } else { *cost - offset });
        offset
    };
    let mut after = factor_graph.clone();
    let unary = after.unary.make_mut();
    after.constant += graph.values.ranges().map(|states| rewrite(&mut unary[states])).sum::<f64>();
    if 2.0 * tables.survey().largest >= HUGE {
        super::require(if tables.weights.is_some() { 16 * factor_graph.entries() } else { 0 })?;
        let mut tables = tables.with_weights_applied();
        let extents = tables.extents.clone();
        let costs = tables.stored_costs_mut();
        let offsets: Vec<f64> = extents.ranges().map(|entries| rewrite(&mut costs[entries])).collect();
        after.constant += (0..graph.factors()).map(|factor| offsets[tables.id_of(factor)]).sum::<f64>();
        after.tables = Arc::new(tables);
    }
    Ok(after)
}

/// The total excess of an allowed joint state. It is infinite if a short search finds none.
fn excess_of_some_state(factor_graph: &FactorGraph, watch: &Watch) -> Result<f64> {
    let graph = &factor_graph.graph;
    super::require(8 * (graph.variables() + factor_graph.tables.count()))?;
    let mut states: Vec<usize> =
        (0..graph.variables()).map(|variable| math::cheapest(factor_graph.unary_of(variable))).collect();
    let of_cheapest = excess(factor_graph, &states);
    if of_cheapest.is_finite() {
        return Ok(of_cheapest);
    }
    let outcome = Domains::supported(factor_graph, watch).and_then(|domains| {
        states.fill(UNDECIDED);
        let scores = |variable: usize, _: &[usize]| factor_graph.unary_of(variable).to_vec();
        Backtracking {
            factor_graph,
            watch,
            order: &graph.breadth_first(),
            scores: &scores,
            max_dead_ends: DEAD_ENDS,
            max_depth: usize::MAX,
        }
        .within(domains, &mut states)
    });
    match outcome {
        Err(Halt::Failed(error)) => Err(error),
        Ok(()) if !states.contains(&UNDECIDED) => Ok(excess(factor_graph, &states)),
        Ok(()) | Err(Halt::NoStateFor(_) | Halt::NoJointState(_)) => Ok(f64::INFINITY),
    }
}

fn excess(factor_graph: &FactorGraph, states: &[usize]) -> f64 {
    let FactorGraph { graph, tables, .. } = factor_graph;
    let of_variable = |(variable, &state): (usize, &usize)| {
        factor_graph.unary_of(variable)[state] - math::least(factor_graph.unary_of(variable))
    };
    let mut total: f64 = states.iter().enumerate().map(of_variable).sum();
    let least: Vec<f64> = (0..tables.count()).map(|id| math::least(&tables.get(id).listed_costs())).collect();
    graph.for_each_scope(0..graph.factors(), |factor, scope| {
        total += factor_graph.factor_cost(factor, scope, |variable| states[variable]) - least[tables.id_of(factor)];
    });
    total
}
