//! Exact elimination if a plan for it is quick enough, and else ever wider mini-buckets.

use super::{Aim, Incumbent, Outcome, Tactic, Turn};
use crate::elimination::{Effort, MiniBuckets, Plan};
use crate::error::{ErrorKind, Result};
use crate::model::TableGraph;
use crate::presolve::{Elimination, Halt};
use crate::watch::Watch;

/// The best state takes this fraction of the time of the marginals.
const FRACTION_OF_THE_MARGINALS: f64 = 0.45;
/// Each search for a plan may take this many times as long as the last.
const MORE_EFFORT: f64 = 4.0;
/// No search for a plan gains more than this factor.
const OUT_OF_REACH: f64 = 3000.0;
const FIRST_BUCKET: f64 = 256.0;
const WIDENING: f64 = 8.0;
const STEPS_PER_WIDTH: usize = 24;

enum Stage<'a> {
    Planning { effort: f64, plan: Option<Box<Plan>> },
    Bounding { order: Vec<u32>, limit: f64, steps: usize, buckets: Option<Box<MiniBuckets<'a>>> },
}

pub(super) struct Eliminating<'a> {
    factor_graph: &'a TableGraph,
    watch: &'a Watch,
    stage: Stage<'a>,
    /// The work of a first plan.
    set_up: f64,
}

impl<'a> Eliminating<'a> {
    pub fn new(factor_graph: &'a TableGraph, watch: &'a Watch) -> Self {
        let set_up = Plan::seconds_to_find(&factor_graph.graph);
        Self { factor_graph, watch, stage: Stage::Planning { effort: set_up, plan: None }, set_up }
    }

    /// The plan and its work, if there is no point in looking for a better one.
    fn ready(&self, left: f64) -> Option<(&Plan, f64)> {
        let Stage::Planning { effort, plan: Some(plan) } = &self.stage else { return None };
        let work = FRACTION_OF_THE_MARGINALS * plan.seconds;
        (work <= left && (work <= 2.0 * effort || 2.0 * effort > left - work)).then_some((plan, work))
    }

    fn plan(&mut self, effort: f64, former: Option<Box<Plan>>, left: f64) -> Result<()> {
        let graph = &self.factor_graph.graph;
        let goal = left / FRACTION_OF_THE_MARGINALS;
        let found = match Plan::find(graph, Effort { most: effort, goal }, self.watch) {
            Err(error) if error.kind() == ErrorKind::Memory => None,
            found => Some(Box::new(found?)),
        };
        let plan = found.into_iter().chain(former).min_by(|a, b| a.seconds.total_cmp(&b.seconds));
        let effort = MORE_EFFORT * effort;
        self.stage = match plan {
            Some(plan) if plan.seconds <= goal || (plan.seconds < OUT_OF_REACH * goal && 3.0 * effort < left) => {
                Stage::Planning { effort, plan: Some(plan) }
            }
            _ => {
                let order = Plan::order(graph, Effort { most: 0.0, goal }, self.watch)?;
                Stage::Bounding { order, limit: FIRST_BUCKET, steps: 0, buckets: None }
            }
        };
        Ok(())
    }
}

impl Tactic for Eliminating<'_> {
    fn aim(&self) -> Aim {
        match self.stage {
            Stage::Planning { .. } => Aim::Answer,
            Stage::Bounding { .. } => Aim::Bound,
        }
    }

    fn next_turn(&self, wish: f64, left: f64, _: &Incumbent) -> Option<f64> {
        let work = match &self.stage {
            Stage::Planning { effort, .. } => self.ready(left).map_or(*effort, |(_, work)| work),
            Stage::Bounding { buckets: None, .. } => 4.0 * self.set_up,
            Stage::Bounding { buckets: Some(buckets), .. } => wish.max(buckets.step_seconds),
        };
        (work <= left).then_some(work)
    }

    fn take_turn(&mut self, Turn { work, left, incumbent, .. }: Turn) -> Outcome<f64> {
        let Self { factor_graph, watch, .. } = *self;
        if let Some((plan, _)) = self.ready(left) {
            let states = plan.best_state(factor_graph, watch)?;
            let cost = factor_graph.cost_of(&states);
            incumbent.offer(factor_graph, states);
            incumbent.raise(cost.min(incumbent.cost));
            return if incumbent.is_allowed() { Ok(work) } else { Err(Halt::ZERO_SUM) };
        }
        match &mut self.stage {
            Stage::Planning { effort, plan } => {
                let (effort, plan) = (*effort, plan.take());
                self.plan(effort, plan, left)?;
                Ok(work)
            }
            Stage::Bounding { order, limit, steps, buckets } => {
                let mut done = 0.0;
                while done < work {
                    if buckets.is_none() || *steps == STEPS_PER_WIDTH {
                        *buckets = None;
                        *buckets =
                            Some(MiniBuckets::new(factor_graph, order, *limit, Elimination::Best, watch)?.into());
                        *limit *= WIDENING;
                        *steps = 0;
                        done += 2.0 * self.set_up;
                    }
                    let Some(buckets) = buckets.as_mut().filter(|own| done + own.step_seconds <= left) else { break };
                    let bound = -buckets.step(watch)?;
                    if bound == f64::INFINITY {
                        return Err(Halt::ZERO_SUM);
                    }
                    incumbent.raise(bound);
                    *steps += 1;
                    done += buckets.step_seconds;
                }
                Ok(done)
            }
        }
    }
}
