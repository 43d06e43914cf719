//! Exact answers in the model's own variables: how to get one, and the refiner that does.
//!
//! One elimination of the core is usually enough. But presolve drops a gate whose output is free, and if that gate's
//! inputs depend on each other, its belief needs a *pass* of its own: an elimination in which presolve holds it. One
//! pass takes as many such gates as is cheap.

use super::{Estimate, Next, Refiner, Start, if_it_fits};
use crate::elimination::{Answer, Effort, Exact, Plan};
use crate::engine::chains::{CHAINS, Group};
use crate::error::{Error, ErrorKind, unless_stopped};
use crate::model::{FactorGraph, chunks};
use crate::presolve::{Detail, Exactness, Outcome, Presolved, Rules, Unrolled};
use crate::random::Random;
use crate::watch::Watch;
use crate::{cost_model, tasks};

/// The fraction of the time that the search for a plan counts on, and the fraction after which it is stopped.
const FRACTION_TO_PLAN: f64 = 0.3;
const MOST_TO_PLAN: f64 = 0.6;
/// An exact answer that should take less of the time needs no round before it to fall back on. Such a round has this
/// share too.
const SAFE_FRACTION: f64 = 0.1;

/// One elimination.
struct Pass {
    unrolled: Unrolled,
    method: Exact,
}

impl Pass {
    /// Plans one pass. With no `effort`, the pass is run by the reference path, which plans for itself.
    fn plan(presolved: &Presolved, effort: Option<Effort>, watch: &Watch) -> Outcome<Self> {
        let mut unrolled = presolved.unrolled()?;
        if presolved.core.tables.has_gates() {
            unrolled = unrolled.presolved.simplified(Rules::EXACT, watch)?.unrolled()?;
        }
        watch.monitor.begin("planning", 0);
        let method = effort.map_or(Ok(Exact::Reference), |effort| Exact::find(&unrolled.core, effort, watch))?;
        Ok(Self { unrolled, method })
    }

    /// A pass in which presolve holds these variables.
    fn holding(posed: &FactorGraph, held: &[u32], effort: Option<Effort>, watch: &Watch) -> Outcome<Self> {
        Self::plan(&Presolved::new(posed, Rules { held, ..Rules::EXACT }, watch)?, effort, watch)
    }

    fn solve(&self, watch: &Watch) -> Outcome<Answer> {
        let Unrolled { presolved, core } = &self.unrolled;
        presolved.require_beliefs(Detail::VariablesAndFactors)?;
        let answer = self.method.solve(core, watch).map_err(|halt| presolved.in_users_terms(halt))?;
        watch.monitor.begin("lifting", 0);
        Ok(Answer { beliefs: presolved.lift(answer.beliefs).beliefs, ..answer })
    }
}

/// A way to a model's exact answer.
pub(crate) struct ExactPlan {
    first: Pass,
    /// Each later pass, with the beliefs that it has exactly.
    later: Vec<(Pass, Exactness)>,
    detail: Detail,
}

impl ExactPlan {
    /// Plans for the beliefs in `detail`. `presolved` comes from `posed`. With no `effort`, the reference path does the
    /// work.
    ///
    /// Fails with `ErrorKind::Memory` if the model is too wide.
    pub fn find(
        posed: &FactorGraph,
        presolved: &Presolved,
        detail: Detail,
        effort: Option<Effort>,
        watch: &Watch,
    ) -> Outcome<Self> {
        let mut plan = Self { first: Pass::plan(presolved, effort, watch)?, later: Vec::new(), detail };
        if presolved.lifts_exactly(detail) {
            return Ok(plan);
        }
        let overhead = cost_model::PRESOLVE_PER_SLOT * posed.graph.slots.total() as f64;
        let least_for_a_pass = overhead + plan.first.method.seconds(1);
        let mut known = presolved.exactness(detail);
        let mut most_at_once = usize::MAX;
        let mut spent = 0.0;
        // A pass for all gates at once, which seemed too costly, but may prove cheaper than many passes.
        let mut for_all = None;
        loop {
            let mut factors = known.unfinished_factors(&posed.graph);
            if factors.is_empty() {
                return Ok(plan);
            }
            factors.truncate(most_at_once);
            let held: Vec<u32> = factors.iter().flat_map(|&factor| posed.graph.scope(factor)).copied().collect();
            let goal = if factors.len() > 1 { factors.len() as f64 * least_for_a_pass } else { f64::INFINITY };
            let own_effort = effort.map(|effort| Effort { most: effort.most.min(goal), goal: effort.goal.min(goal) });
            match if_it_fits(Pass::holding(posed, &held, own_effort, watch))? {
                Some(pass) if pass.method.seconds(1) <= goal => {
                    let exactness = pass.unrolled.presolved.exactness(detail);
                    known.add(&exactness);
                    plan.later.push((pass, exactness));
                }
                Some(pass) if most_at_once == usize::MAX => {
                    for_all = Some(pass).filter(|pass| pass.unrolled.presolved.lifts_exactly(detail));
                    most_at_once = factors.len() / 2;
                }
                _ => most_at_once = factors.len() / 2,
            }
            watch.check_after_grace()?;
            spent += overhead;
            let is_hopeless = most_at_once == 0 || effort.is_some_and(|effort| spent > effort.most);
            if let Some(first) = for_all.take_if(|pass| is_hopeless || pass.method.seconds(1) < spent + plan.seconds(1))
            {
                return Ok(Self { first, later: Vec::new(), detail });
            }
            if is_hopeless && !known.is_complete() {
                let cause = "this model is too wide for the exact solver: the logical factors that nothing observes need more time or memory than there is";
                return Err(Error::new(ErrorKind::Memory, cause).into());
            }
        }
    }

    /// Plans for the belief of one table of `posed`, and for no other.
    pub fn for_factor(posed: &FactorGraph, factor: usize, effort: Effort, watch: &Watch) -> Outcome<Self> {
        let first = Pass::holding(posed, posed.graph.scope(factor), Some(effort), watch)?;
        Ok(Self { first, later: Vec::new(), detail: Detail::VariablesAndFactors })
    }

    /// Plans one pass that holds every variable, so that it can also `draw`. `None` if that would have to condition.
    pub fn for_draws(posed: &FactorGraph, detail: Detail, effort: Effort, watch: &Watch) -> Outcome<Option<Self>> {
        let held: Vec<u32> = (0..posed.graph.variables() as u32).collect();
        let unrolled = Presolved::new(posed, Rules { held: &held, ..Rules::EXACT }, watch)?.unrolled()?;
        watch.monitor.begin("planning", 0);
        let plan = Plan::find(&unrolled.core.graph, effort, watch)?;
        let can_draw = plan.can_draw();
        Ok(can_draw.then(|| Self {
            first: Pass { unrolled, method: Exact::Planned(plan.into()) },
            later: Vec::new(),
            detail,
        }))
    }

    /// Up to so many groups of independent joint states, or as many as there is time for. The plan is one `for_draws`.
    pub fn draw(&self, posed: &FactorGraph, groups: usize, random: &mut Random, watch: &Watch) -> Outcome<Vec<Group>> {
        const STATES_AT_ONCE: usize = 1 << 22;
        let Pass { unrolled: Unrolled { presolved, core }, method: Exact::Planned(plan) } = &self.first else {
            return Ok(Vec::new());
        };
        watch.monitor.begin("drawing", groups);
        let pack = |draws: &[Vec<usize>]| {
            let mut group = Group::new(&posed.graph);
            for (chain, states) in draws.iter().enumerate() {
                group.set_states(chain, presolved.lift_states(states.clone()).into_iter());
            }
            group
        };
        let mut drawn = Vec::new();
        for batch in chunks(0..groups, STATES_AT_ONCE.div_ceil(CHAINS * (8 + core.graph.variables()))) {
            let Some(draws) = unless_stopped(plan.draw(core, CHAINS * batch.len(), random, watch))? else { break };
            drawn.extend(tasks::run(draws.chunks(CHAINS).collect(), pack));
            watch.monitor.advance(batch.len());
        }
        Ok(drawn)
    }

    /// About how long the answer takes on this many threads.
    pub fn seconds(&self, threads: usize) -> f64 {
        self.later.iter().map(|(pass, _)| pass).chain([&self.first]).map(|pass| pass.method.seconds(threads)).sum()
    }

    /// ln Z, and the beliefs about all variables and factors of the model that was planned for.
    pub fn answer(&self, posed: &FactorGraph, watch: &Watch) -> Outcome<Answer> {
        let mut answer = self.first.solve(watch)?;
        for (pass, exactness) in &self.later {
            exactness.copy_exact(&posed.graph, pass.solve(watch)?.beliefs, &mut answer.beliefs);
        }
        Ok(answer)
    }

    pub fn estimate(&self, posed: &FactorGraph, watch: &Watch) -> Outcome<Estimate> {
        let Answer { log_z, beliefs } = self.answer(posed, watch)?;
        // The answer is known by now, and a stop must not lose it.
        let energy = beliefs.energy(posed, &Watch::default())?;
        Ok(Estimate::new(posed, beliefs, self.detail, log_z, energy).solved(posed))
    }
}

/// The refiner that gives the exact answer, if that fits the time and the memory.
#[derive(Default)]
pub(super) struct Elimination {
    /// A plan that takes most of the time. The other refiners have one short turn before it, to fall back on.
    waiting: Option<ExactPlan>,
}

/// A plan that should fit the time, if there is one.
fn plan_within(start: &Start, watch: &Watch) -> Outcome<Option<ExactPlan>> {
    let bethe = start.bethe;
    let seconds = watch.seconds_left();
    let cores = tasks::cores() as f64;
    if Plan::seconds_to_find(&bethe.problem.graph) > FRACTION_TO_PLAN * seconds {
        return Ok(None);
    }
    let planning = &watch.for_fraction(MOST_TO_PLAN);
    let presolved = match bethe.presolved.has_pinned() {
        true => &Presolved::new(bethe.posed, Rules::EXACT, planning)?,
        false => bethe.presolved,
    };
    let effort =
        Effort { most: (FRACTION_TO_PLAN * seconds * cores.min(2.0)).min(Effort::FULL.most), goal: seconds * cores };
    let plan = ExactPlan::find(bethe.posed, presolved, bethe.detail, Some(effort), planning)?;
    Ok(Some(plan).filter(|plan| plan.seconds(tasks::cores()) < (1.0 - SAFE_FRACTION) * watch.seconds_left()))
}

impl Refiner for Elimination {
    fn improve(&mut self, start: &Start, estimate: &mut Estimate, watch: &Watch) -> Outcome<Next> {
        let plan = match self.waiting.take() {
            Some(plan) => plan,
            None => match if_it_fits(plan_within(start, watch))?.flatten() {
                Some(plan)
                    if !start.has_messages() || plan.seconds(tasks::cores()) < SAFE_FRACTION * watch.seconds_left() =>
                {
                    plan
                }
                plan => {
                    self.waiting = plan;
                    return Ok(if self.waiting.is_some() { Next::Again } else { Next::Done });
                }
            },
        };
        if let Some(exact) = if_it_fits(plan.estimate(start.bethe.posed, watch))? {
            *estimate = exact;
        }
        Ok(Next::Done)
    }

    fn reserved_fraction(&self) -> f64 {
        if self.waiting.is_some() { 1.0 - SAFE_FRACTION } else { 0.0 }
    }
}
