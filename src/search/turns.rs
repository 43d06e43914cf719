//! Sharing the work among the tactics, by what each has lately achieved.

use super::mixer::Mixer;
use super::tactics::{self, Aim, Tactic, Turn};
use super::{Outcome, Record, Search, sweep_seconds};
use crate::error::ErrorKind;
use crate::model::FactorGraph;
use crate::note::Note;
use crate::presolve::Halt;

const SHORTEST_TURN: f64 = 2e-4;
/// A turn is meant to take this share of all its tactic's turns so far.
const GROWTH: f64 = 0.5;
/// A tactic that lowers the cost has a weight of 1. It keeps this share after each turn that does not, down to the least.
const PATIENCE: f64 = 0.75;
const LEAST_FOR_THE_COST: f64 = 0.2;
/// One that raises the bound has the least weight, and more for the share of the gap that its last turn closed.
const LEAST_FOR_THE_BOUND: f64 = 0.04;
const FOR_THE_WHOLE_GAP: f64 = 8.0;
/// The weight of one that ends the search if it succeeds.
const DECISIVE: f64 = 3.0;
/// The share of the gap that a turn is taken to close while there is no allowed state.
const OF_AN_ENDLESS_GAP: f64 = 0.1;

struct Player<'a> {
    tactic: Box<dyn Tactic + 'a>,
    work: f64,
    weight: f64,
    /// Its work so far, each turn's divided by the weight that it earned.
    debt: f64,
}

impl Player<'_> {
    fn judge(&mut self, former_cost: f64, former_bound: f64, record: &Record) {
        let remaining = (record.cost - record.bound) / (former_cost - former_bound);
        let closed = if former_cost.is_finite() { 1.0 - remaining } else { OF_AN_ENDLESS_GAP };
        self.weight = match self.tactic.aim() {
            Aim::Cost if record.cost < former_cost - record.tolerance() => 1.0,
            Aim::Cost => LEAST_FOR_THE_COST.max(PATIENCE * self.weight),
            Aim::Bound => LEAST_FOR_THE_BOUND + FOR_THE_WHOLE_GAP * closed,
            Aim::Answer => DECISIVE,
        };
    }
}

struct Players<'a> {
    all: Vec<Player<'a>>,
    shortest_turn: f64,
    /// The debt at which the latest turn was to end, once there has been one.
    latest: Option<f64>,
}

impl Players<'_> {
    /// The player whose turn would end with the least debt, and that turn's work.
    fn next(&mut self, left: f64, record: &Record) -> Option<(usize, f64)> {
        let mut next: Option<(usize, f64, f64)> = None;
        for (number, player) in self.all.iter_mut().enumerate() {
            let wish = (GROWTH * player.work).min(left).max(self.shortest_turn);
            // One that has had nothing to do is owed little for that time.
            let Some(work) = player.tactic.next_turn(wish, left, record) else {
                player.debt = player.debt.max(self.latest.unwrap_or(0.0) / 2.0);
                continue;
            };
            let debt = self.latest.map_or(0.0, |_| player.debt + work / player.weight);
            if next.is_none_or(|(.., least)| debt < least) {
                next = Some((number, work, debt));
            }
        }
        let (number, work, debt) = next?;
        self.latest = Some(debt);
        Some((number, work))
    }
}

impl Search<'_> {
    /// Goes on until the search is over, or returns a smaller network that has the same best state.
    pub(super) fn take_turns(&mut self, network: &FactorGraph, record: &mut Record) -> Outcome<Option<FactorGraph>> {
        let player = |tactic| Player { tactic, work: 0.0, weight: 1.0, debt: 0.0 };
        let mut players = Players {
            all: tactics::all(network, &self.backend, self.watch).into_iter().map(player).collect(),
            shortest_turn: SHORTEST_TURN.max(2.0 * sweep_seconds(network)),
            latest: None,
        };
        self.watch.monitor.begin("searching", 0);
        let mut mixer = Mixer::new(network, self.watch);
        while !record.is_settled() && self.work_left(record) > 0.0 {
            self.watch.check()?;
            let left = self.work_left(record).min(self.pace() * self.watch.seconds_left());
            let Some((number, work)) = players.next(left, record) else { break };
            let player = &mut players.all[number];
            let Record { cost: former_cost, bound: former_bound, .. } = *record;
            let mixed = mixer.seconds;
            let turn = Turn { work, left, record, mixer: &mut mixer, random: &mut self.random };
            let outcome = player.tactic.take_turn(turn);
            self.has_used_kernels |= network.is_pairwise();
            self.report(record);
            let work = match outcome {
                Err(Halt::Failed(error)) if error.kind() == ErrorKind::Memory => {
                    self.notes.push(Note::TacticFailed(error));
                    players.all.remove(number);
                    continue;
                }
                outcome => outcome? + mixer.seconds - mixed,
            };
            self.work += work;
            player.work += work;
            player.judge(former_cost, former_bound, record);
            player.debt += work / player.weight;
            if let Some(pruned) = record.pruned(network).filter(|_| !record.is_settled()) {
                record.floors = Vec::new();
                return Ok(Some(pruned));
            }
        }
        Ok(None)
    }
}
