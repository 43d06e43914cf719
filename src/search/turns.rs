//! Sharing the work among the tactics, by what each has lately achieved.

use super::fusion::Fusion;
use super::tactics::{self, Aim, Tactic, Turn};
use super::{Incumbent, Outcome, Search, sweep_seconds};
use crate::error::ErrorKind;
use crate::model::FactorGraph;
use crate::note::Note;
use crate::presolve::Halt;

const SHORTEST_TURN: f64 = 2e-4;
/// A turn is meant to take this fraction of all its tactic's turns so far.
const GROWTH: f64 = 0.5;
/// A tactic that lowers the cost has a weight of 1. It keeps this fraction after each turn that does not, down to the
/// least.
const PATIENCE: f64 = 0.75;
const LEAST_FOR_THE_COST: f64 = 0.2;
/// A tactic that raises the bound has this weight, and more for the fraction of the gap that its last turn closed.
const LEAST_FOR_THE_BOUND: f64 = 0.04;
const FOR_THE_WHOLE_GAP: f64 = 8.0;
/// The weight of one that ends the search if it succeeds.
const DECISIVE: f64 = 3.0;
/// The fraction of the gap that a turn is taken to close while there is no allowed state.
const OF_AN_ENDLESS_GAP: f64 = 0.1;
/// The search on clauses, if there is one, has this fraction of all work.
const FRACTION_FOR_CLAUSES: f64 = 0.6;

struct ScheduledTactic<'a> {
    tactic: Box<dyn Tactic + 'a>,
    work: f64,
    weight: f64,
    /// The tactic's work so far, each turn's divided by the weight that it earned.
    virtual_time: f64,
}

impl ScheduledTactic<'_> {
    fn judge(&mut self, former_cost: f64, former_bound: f64, incumbent: &Incumbent) {
        let remaining = (incumbent.cost - incumbent.bound) / (former_cost - former_bound);
        let closed = if former_cost.is_finite() { 1.0 - remaining } else { OF_AN_ENDLESS_GAP };
        self.weight = match self.tactic.aim() {
            Aim::Cost if incumbent.cost < former_cost - incumbent.tolerance() => 1.0,
            Aim::Cost => LEAST_FOR_THE_COST.max(PATIENCE * self.weight),
            Aim::Bound => LEAST_FOR_THE_BOUND + FOR_THE_WHOLE_GAP * closed,
            Aim::Answer => DECISIVE,
        };
    }
}

struct TacticScheduler<'a> {
    all: Vec<ScheduledTactic<'a>>,
    shortest_turn: f64,
    /// The virtual time at which the latest turn was to end, once there has been one.
    latest: Option<f64>,
}

impl TacticScheduler<'_> {
    /// The tactic whose turn would end with the least virtual time, and that turn's work.
    fn next(&mut self, left: f64, incumbent: &Incumbent) -> Option<(usize, f64)> {
        let mut next: Option<(usize, f64, f64)> = None;
        for (number, scheduled) in self.all.iter_mut().enumerate() {
            let wish = (GROWTH * scheduled.work).min(left).max(self.shortest_turn);
            // One that has had nothing to do is owed little for that time.
            let Some(work) = scheduled.tactic.next_turn(wish, left, incumbent) else {
                scheduled.virtual_time = scheduled.virtual_time.max(self.latest.unwrap_or(0.0) / 2.0);
                continue;
            };
            let virtual_time = self.latest.map_or(0.0, |_| scheduled.virtual_time + work / scheduled.weight);
            if next.is_none_or(|(.., least)| virtual_time < least) {
                next = Some((number, work, virtual_time));
            }
        }
        let (number, work, virtual_time) = next?;
        self.latest = Some(virtual_time);
        Some((number, work))
    }
}

impl Search<'_> {
    /// Goes on until the search is over, or returns a smaller factor graph that has the same best state.
    pub(super) fn take_turns(
        &mut self,
        factor_graph: &FactorGraph,
        incumbent: &mut Incumbent,
    ) -> Outcome<Option<FactorGraph>> {
        let scheduled = |tactic| ScheduledTactic { tactic, work: 0.0, weight: 1.0, virtual_time: 0.0 };
        let mut scheduler = TacticScheduler {
            all: tactics::all(factor_graph, &self.backend, self.watch).into_iter().map(scheduled).collect(),
            shortest_turn: SHORTEST_TURN.max(2.0 * sweep_seconds(factor_graph)),
            latest: None,
        };
        self.watch.monitor.begin("searching", 0);
        let mut fusion = Fusion::new(factor_graph, self.watch);
        while !self.is_settled(incumbent) && self.work_left(incumbent) > 0.0 {
            self.watch.check()?;
            let left = self.work_left(incumbent).min(self.pace() * self.watch.seconds_left());
            let Some((number, work)) = scheduler.next(left, incumbent) else { break };
            let scheduled = &mut scheduler.all[number];
            let Incumbent { cost: former_cost, bound: former_bound, .. } = *incumbent;
            let fused = fusion.seconds;
            let turn = Turn { work, left, incumbent, fusion: &mut fusion, random: &mut self.random };
            let outcome = scheduled.tactic.take_turn(turn);
            self.has_used_kernels |= factor_graph.is_pairwise();
            self.report(incumbent);
            let work = match outcome {
                Err(Halt::Failed(error)) if error.kind() == ErrorKind::Memory => {
                    self.notes.push(Note::TacticFailed(error));
                    scheduler.all.remove(number);
                    continue;
                }
                outcome => outcome? + fusion.seconds - fused,
            };
            self.work += work;
            scheduled.work += work;
            scheduled.judge(former_cost, former_bound, incumbent);
            scheduled.virtual_time += work / scheduled.weight;
            self.work_on_clauses(FRACTION_FOR_CLAUSES * self.work, self.watch)?;
            if let Some(pruned) = incumbent.pruned(factor_graph).filter(|_| !incumbent.is_settled()) {
                incumbent.floors = Vec::new();
                return Ok(Some(pruned));
            }
        }
        Ok(None)
    }
}
