//! Local search by probSAT (Balint and Schöning, 2012), with weights.
//!
//! It takes a broken clause, a hard one if there is any, and flips one of its variables. The more weight a flip would
//! break, the less likely it is chosen.

use super::formula::{Formula, holds};
use crate::cost_model;
use crate::model::Offsets;
use crate::random::Random;

/// A soft clause of mean weight counts for this many steps, and so does a hard one if there are no soft ones.
const STEPS_PER_CLAUSE: f64 = 8.0;
/// Among soft clauses, a hard one counts as this many of mean weight.
const WEIGHT_OF_A_HARD_CLAUSE: f64 = 2.0;
const MOST_STEPS: usize = 512;
/// Soft clauses that cannot all be met need a greedier choice. Turns raise the chances to these powers in turn.
const POWERS_WITH_SOFT_CLAUSES: [f64; 3] = [2.0, 3.5, 1.2];

pub(super) struct Walk {
    states: Vec<usize>,
    /// The clauses of each literal.
    extents: Offsets,
    occurrences: Vec<u32>,
    /// For each clause: how many of its literals hold, its weight in steps, and its place among the broken ones.
    true_literals: Vec<u32>,
    steps: Vec<u32>,
    places: Vec<u32>,
    /// The broken soft clauses, and the broken hard ones.
    broken: [Vec<u32>; 2],
    soft_cost: f64,
    has_soft_clauses: bool,
    turns: usize,
}

impl Walk {
    pub fn new(formula: &Formula, states: Vec<usize>) -> Self {
        let count = formula.weights.len();
        let with_clause = |clause: usize| formula.clause(clause).iter().map(move |&literal| (literal, clause as u32));
        let mut by_literal: Vec<(u32, u32)> = (0..count).flat_map(with_clause).collect();
        by_literal.sort_unstable();
        let mut counts = vec![0; 2 * formula.variables];
        by_literal.iter().for_each(|&(literal, _)| counts[literal as usize] += 1);
        let soft = formula.soft_clauses().count();
        let mean = formula.soft_clauses().map(|clause| formula.weights[clause]).sum::<f64>() / soft as f64;
        let of_hard = if soft == 0 { 1.0 } else { WEIGHT_OF_A_HARD_CLAUSE };
        let steps = |&weight: &f64| STEPS_PER_CLAUSE * if weight.is_finite() { weight / mean } else { of_hard };
        let holding = |clause| formula.clause(clause).iter().filter(|&&literal| holds(literal, &states)).count() as u32;
        let mut walk = Self {
            extents: counts.into_iter().collect(),
            occurrences: by_literal.into_iter().map(|(_, clause)| clause).collect(),
            true_literals: (0..count).map(holding).collect(),
            steps: formula.weights.iter().map(|weight| steps(weight).clamp(1.0, MOST_STEPS as f64) as u32).collect(),
            places: vec![0; count],
            broken: Default::default(),
            soft_cost: 0.0,
            has_soft_clauses: soft > 0,
            turns: 0,
            states,
        };
        for clause in 0..count {
            if walk.true_literals[clause] == 0 {
                walk.list(formula, clause);
            }
        }
        walk
    }

    /// The chance of a flip by the steps that it breaks. The constants are the authors', for the clauses' mean length.
    fn chances(&self, formula: &Formula) -> Vec<f64> {
        let length = formula.literals.len() as f64 / formula.weights.len() as f64;
        let power = if self.has_soft_clauses { POWERS_WITH_SOFT_CLAUSES[self.turns % 3] } else { 1.0 };
        let base = (2.85 + 0.85 * (length - 4.0)).min(5.4);
        let chance = |broken: f64| if length < 3.5 { (0.9 + broken).powf(-2.06) } else { base.powf(-broken) };
        (0..=MOST_STEPS).map(|steps| chance(steps as f64 / STEPS_PER_CLAUSE).powf(power)).collect()
    }

    fn list(&mut self, formula: &Formula, clause: usize) {
        let list = &mut self.broken[usize::from(formula.is_hard(clause))];
        self.places[clause] = list.len() as u32;
        list.push(clause as u32);
        self.soft_cost += if formula.is_hard(clause) { 0.0 } else { formula.weights[clause] };
    }

    fn unlist(&mut self, formula: &Formula, clause: usize) {
        let list = &mut self.broken[usize::from(formula.is_hard(clause))];
        let place = self.places[clause];
        list.swap_remove(place as usize);
        list.get(place as usize).into_iter().for_each(|&moved| self.places[moved as usize] = place);
        self.soft_cost -= if formula.is_hard(clause) { 0.0 } else { formula.weights[clause] };
    }

    /// Makes a literal hold that did not.
    fn flip(&mut self, formula: &Formula, literal: usize) {
        self.states[literal / 2] = literal % 2;
        for at in self.extents.range(literal) {
            let clause = self.occurrences[at] as usize;
            self.true_literals[clause] += 1;
            if self.true_literals[clause] == 1 {
                self.unlist(formula, clause);
            }
        }
        for at in self.extents.range(literal ^ 1) {
            let clause = self.occurrences[at] as usize;
            self.true_literals[clause] -= 1;
            if self.true_literals[clause] == 0 {
                self.list(formula, clause);
            }
        }
    }

    /// Walks on for about this much `work`. Returns the work done, and the best allowed joint state on the way.
    pub fn run(&mut self, formula: &Formula, work: f64, random: &mut Random) -> (f64, Option<Vec<usize>>) {
        let chances = self.chances(formula);
        self.turns += 1;
        let mut least = f64::INFINITY;
        let mut flipped_since = Vec::new();
        let mut weights = Vec::new();
        let mut done = 0.0;
        loop {
            let [soft, hard] = &self.broken;
            if hard.is_empty() && (self.soft_cost < least || soft.is_empty()) {
                least = self.soft_cost;
                flipped_since.clear();
            }
            let list = if hard.is_empty() { soft } else { hard };
            if list.is_empty() || done >= work {
                break;
            }
            let literals = formula.clause(list[random.below(list.len())] as usize);
            let mut visits = 0;
            weights.clear();
            for &literal in literals {
                let clauses = &self.occurrences[self.extents.range(literal as usize ^ 1)];
                let breaks = |&clause: &u32| {
                    usize::from(self.true_literals[clause as usize] == 1) * self.steps[clause as usize] as usize
                };
                weights.push(chances[clauses.iter().map(breaks).sum::<usize>().min(MOST_STEPS)]);
                visits += clauses.len();
            }
            let literal = literals[random.choose(&weights)];
            self.flip(formula, literal as usize);
            flipped_since.push(literal / 2);
            done += cost_model::WALK_PER_FLIP + cost_model::WALK_PER_OCCURRENCE * visits as f64;
        }
        let best = || {
            let mut states = self.states.clone();
            flipped_since.iter().for_each(|&variable| states[variable as usize] ^= 1);
            states
        };
        (done, least.is_finite().then(best))
    }
}
