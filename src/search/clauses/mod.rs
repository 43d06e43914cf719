//! The search on a model that is all clauses: a local search and a SAT solver, in turn.
//!
//! Both work on the clauses as they were given, since presolve turns those into tables and adds variables. So this
//! search begins before presolve, and then takes its turns between those of the other tactics.

mod corrections;
mod formula;
mod walk;

use corrections::{Corrections, Step};
use formula::Formula;
use walk::Walk;

use super::Incumbent;
use crate::cost_model;
use crate::memory;
use crate::model::FactorGraph;
use crate::presolve::{Halt, Outcome};
use crate::random::Random;
use crate::watch::Watch;

/// The work before presolve, for each literal. That is about what presolve and a first round of the others take.
const HEAD_START_PER_LITERAL: f64 = 15e-6;
/// A turn takes this fraction of the work so far, within these limits.
const GROWTH: f64 = 0.25;
const TURN: [f64; 2] = [1e-4, 0.02];
const BYTES_PER_SLOT: usize = 120;

pub(super) struct ClauseSearch<'a> {
    factor_graph: FactorGraph,
    formula: Formula,
    walk: Walk,
    corrections: Corrections<'a>,
    /// The best that this search has found, in the variables of `factor_graph`.
    pub incumbent: Incumbent,
    work_of_the_walk: f64,
    work_of_the_solver: f64,
}

impl<'a> ClauseSearch<'a> {
    /// `None` unless the model is all clauses, and there is memory for them.
    pub fn new(factor_graph: &FactorGraph, start: &Incumbent, watch: &'a Watch) -> Option<Self> {
        let graph = &factor_graph.graph;
        memory::require((BYTES_PER_SLOT * (graph.slots.total() + graph.variables())) as f64, "the clauses").ok()?;
        let formula = Formula::of(factor_graph)?;
        Some(Self {
            factor_graph: factor_graph.clone(),
            walk: Walk::new(&formula, start.states.clone()),
            corrections: Corrections::new(&formula, watch),
            incumbent: Incumbent::new(factor_graph, start.states.clone(), start.bound, start.precision),
            formula,
            work_of_the_walk: 0.0,
            work_of_the_solver: 0.0,
        })
    }

    pub fn head_start(&self) -> f64 {
        HEAD_START_PER_LITERAL * self.formula.literals.len() as f64
    }

    pub fn work(&self) -> f64 {
        self.work_of_the_walk + self.work_of_the_solver
    }

    /// Gives a turn to whichever of the two has done less. Fails if no joint state is allowed.
    pub fn take_turn(&mut self, random: &mut Random) -> Outcome<()> {
        let Self { factor_graph, formula, incumbent, .. } = self;
        let of_an_offer = cost_model::CLAUSE_COST_PER_LITERAL * formula.literals.len() as f64;
        let work = (GROWTH * self.work_of_the_walk).clamp(TURN[0], TURN[1]).max(of_an_offer);
        if self.work_of_the_walk < self.work_of_the_solver {
            let (done, best) = self.walk.run(formula, work, random);
            self.work_of_the_walk += done + of_an_offer;
            best.into_iter().for_each(|states| incumbent.offer(factor_graph, states));
            return Ok(());
        }
        let before = self.corrections.seconds();
        match self.corrections.step(formula, work, random) {
            Step::Allowed(states) => {
                incumbent.offer(factor_graph, states);
                self.work_of_the_solver += of_an_offer;
            }
            Step::Exhausted if incumbent.is_allowed() => incumbent.raise(incumbent.cost),
            Step::Exhausted => return Err(Halt::ZERO_SUM),
            Step::Nothing => {}
        }
        self.work_of_the_solver += self.corrections.seconds() - before + cost_model::SAT_PER_DECISION;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::ModelBuilder;
    use crate::search::Precision;

    /// In a whole search, elimination would settle models this small and hide a fault of either method.
    #[test]
    fn the_walk_and_the_solver_each_find_the_least_cost() {
        const VARIABLES: usize = 9;
        let watch = Watch::default();
        for seed in 0..30 {
            let random = &mut Random::new(seed);
            let mut builder = ModelBuilder::new();
            (0..VARIABLES).for_each(|_| _ = builder.add_variable(2).unwrap());
            for clause in 0..40 {
                let first = random.below(VARIABLES);
                let literal = |step: usize| ((first + step * step) % VARIABLES, random.below(2) == 1);
                let literals: Vec<_> = (0..1 + clause % 3).map(literal).collect();
                let weight = if clause % 6 == 2 { f64::INFINITY } else { 1.0 + random.below(9) as f64 };
                builder.add_clause(&literals, weight).unwrap();
            }
            builder.add_factor(&[3, 1], &[1.0, 5.0, 1.0, 1.0]).unwrap();
            let model = &builder.build().factor_graph;
            let cost = |bits: usize| model.cost_of(&Vec::from_iter((0..VARIABLES).map(|own| bits >> own & 1)));
            let least = (0..1 << VARIABLES).map(cost).fold(f64::INFINITY, f64::min);
            let start = Incumbent::new(model, vec![0; VARIABLES], 0.0, Precision::of(model));
            let mut search = ClauseSearch::new(model, &start, &watch).unwrap();
            assert_eq!(model.cost_of(&search.walk.run(&search.formula, 2e-3, random).1.unwrap()), least);
            search.work_of_the_walk = f64::INFINITY;
            while !search.incumbent.is_settled() {
                search.take_turn(random).unwrap();
            }
            assert_eq!(search.incumbent.cost, least);
        }
    }
}
