//! A joint state of low cost, found without the beliefs and in about the time of a few sweeps.
//!
//! Z is at least its weight. An answer below that is in the wrong phase, as on the disordered side of a
//! Potts model's transition, where no small nudge leads away.

mod lattice;

use std::ops::Range;

use super::decode;
use crate::engine::{Problem, State};
use crate::error::Result;
use crate::model::{Factor, FactorGraph, chunks};
use crate::presolve::UNDECIDED;
use crate::watch::Watch;
use crate::{math, memory, tasks};

/// In log belief: how far the other states lie below the known one, when a run starts from it.
const LEAD: f64 = 10.0;
const FACTORS_PER_TASK: usize = 1 << 14;

pub(crate) struct KnownState {
    pub states: Vec<usize>,
    pub cost: f64,
}

impl KnownState {
    /// Whether a sample shows that `find` would give a state that weighs far less than Z. Only a large random lattice can
    /// show that. It is also the model for which `find` is slow, since it must draw every cost again.
    pub fn is_surely_outweighed(problem: &Problem, log_z: f64, watch: &Watch) -> Result<bool> {
        /// The sample's error is below 1%, and its first layer adds up to 5%.
        const MARGIN: f64 = 0.1;
        let Some(lattice) = &problem.graph.lattice else { return Ok(false) };
        Ok(lattice::typical_cost(problem, lattice, watch)?.is_some_and(|cost| -cost + MARGIN * cost.abs() < log_z))
    }

    /// The better of a greedy state, and the best in which all variables agree.
    pub fn find(problem: &Problem, watch: &Watch) -> Result<Self> {
        let Problem { factor_graph, subdomain, .. } = problem;
        let ranks = subdomain.ranks();
        ranks.agree(memory::require(10.0 * factor_graph.graph.variables() as f64, "a joint state"))?;
        // The way for lattices would write each of those out.
        let tables = &factor_graph.tables;
        let are_compact = tables.weights.is_some() || tables.stored_costs().len() < tables.most_entries();
        let has_large_compact_tables = are_compact && factor_graph.graph.values.longest() > 4;
        let (mut best, unanimous) = match factor_graph.graph.lattice.as_ref().filter(|_| !has_large_compact_tables) {
            Some(lattice) => lattice::greedy_and_unanimous(problem, lattice, watch)?,
            None => {
                let shared_states = ranks.reduce(factor_graph.graph.values.shortest(), usize::min);
                let (greedy, unanimous) =
                    rayon::join(|| greedy(factor_graph, watch), || unanimous_costs(problem, shared_states));
                let mut states = ranks.agree(greedy)?;
                subdomain.halo.refresh(&mut states);
                let cost = factor_graph.cost_within(&states, subdomain.owned.clone(), subdomain.owned_factors.clone());
                (Self { states, cost }, unanimous)
            }
        };
        best.cost = ranks.sum(best.cost);
        let of_ranks = ranks.gather(&unanimous);
        let total = |state: usize| of_ranks[state..].iter().step_by(unanimous.len()).sum();
        let unanimous: Vec<f64> = (0..unanimous.len()).map(total).collect();
        let state = math::cheapest(&unanimous);
        if unanimous[state] < best.cost {
            best.states.fill(state);
            best.cost = unanimous[state];
        }
        Ok(best)
    }

    /// Beliefs that are all but sure of it.
    pub(super) fn as_start<'a>(&self, problem: &'a Problem) -> State<'a> {
        let mut log_beliefs = vec![-LEAD; problem.unary.len()];
        for (range, state) in problem.graph.values.ranges().zip(&self.states) {
            log_beliefs[range.start + state] = 0.0;
        }
        State::from_beliefs(problem, log_beliefs)
    }
}

/// Each variable in turn takes the state that suits those before it.
fn greedy(factor_graph: &FactorGraph, watch: &Watch) -> Result<Vec<usize>> {
    if factor_graph.graph.is_too_wide_to_search() {
        return Ok(vec![0; factor_graph.graph.variables()]);
    }
    let mut states = vec![UNDECIDED; factor_graph.graph.variables()];
    for variable in factor_graph.graph.breadth_first().into_iter().map(|variable| variable as usize) {
        watch.spend(factor_graph.graph.links(variable).len())?;
        states[variable] = decode::best_reply(factor_graph, variable, &states);
    }
    Ok(states)
}

/// For each of the first states, the cost of what the rank owns if all variables take it.
fn unanimous_costs(Problem { factor_graph, subdomain, .. }: &Problem, states: usize) -> Vec<f64> {
    let graph = &factor_graph.graph;
    let of_factors = |factors: Range<usize>| {
        let mut costs = vec![0.0; states];
        let mut of_table = vec![0.0; states];
        // Factors that share a table mostly follow one another.
        let mut last_id = None;
        graph.for_each_scope(factors, |factor, scope| {
            let id = factor_graph.tables.id_of(factor);
            if last_id.replace(id) != Some(id) || graph.values.common_length().is_none() {
                let unanimous = |state| scope.iter().map(move |&variable| (state, graph.width(variable)));
                let of_factor = factor_graph.tables.factor(factor);
                of_table.iter_mut().zip(0..).for_each(|(cost, state)| *cost = of_factor.cost_of(unanimous(state)));
            }
            add(&mut costs, of_table.iter());
        });
        costs
    };
    let mut costs = vec![factor_graph.constant; states];
    subdomain.owned.clone().for_each(|variable| add(&mut costs, factor_graph.unary_of(variable).iter()));
    let pieces = tasks::run(chunks(subdomain.owned_factors.clone(), FACTORS_PER_TASK).collect(), of_factors);
    pieces.iter().for_each(|piece| add(&mut costs, piece.iter()));
    costs
}

#[inline(always)]
fn add<'a>(sums: &mut [f64], terms: impl Iterator<Item = &'a f64>) {
    sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_cost_is_that_of_the_state() {
        let names = [
            "spin-glass:5x4x3,sigma=1,states=3,periodic",
            "spin-glass:7x6,sigma=1",
            "spin-glass:400x700,sigma=1,periodic",
            "ising:5x5,coupling=1,field=-0.1",
            "sensors:sigma=0.1,reach=0.4,count=9,steps=2",
        ];
        for name in names {
            let factor_graph = Problem::new(crate::Model::load(name).unwrap().factor_graph);
            let known = KnownState::find(&factor_graph, &Watch::default()).unwrap();
            approx::assert_relative_eq!(known.cost, factor_graph.cost_of(&known.states), max_relative = 1e-10);
            for (state, cost) in unanimous_costs(&factor_graph, factor_graph.states(0)).into_iter().enumerate() {
                approx::assert_relative_eq!(
                    cost,
                    factor_graph.cost_of(&vec![state; known.states.len()]),
                    max_relative = 1e-12
                );
                assert!(known.cost <= cost + 1e-9);
            }
        }
    }
}
