//! A joint state of low cost, found without the beliefs and in about the time of a few sweeps.
//!
//! Z is at least its weight. An answer below that is in the wrong phase, as on the disordered side of a
//! Potts model's transition, where no small nudge leads away.

mod lattice;

use super::decode;
use crate::engine::State;
use crate::error::Result;
use crate::model::{Factor, FactorGraph};
use crate::presolve::UNDECIDED;
use crate::watch::Watch;
use crate::{math, memory};

/// In log belief: how far the other states lie below the known one, when a run starts from it.
const LEAD: f64 = 10.0;

pub(crate) struct KnownState {
    pub states: Vec<usize>,
    pub cost: f64,
}

impl KnownState {
    /// The better of a greedy state, and the best in which all variables agree.
    pub fn find(network: &FactorGraph, watch: &Watch) -> Result<Self> {
        memory::require(10.0 * network.graph.variables() as f64, "a joint state")?;
        // The way for lattices would write each of those out.
        let tables = &network.tables;
        let are_compact = tables.weights.is_some() || tables.stored_costs().len() < tables.most_entries();
        let has_large_compact_tables = are_compact && network.graph.values.longest() > 4;
        let (mut best, unanimous) = match network.graph.lattice.as_ref().filter(|_| !has_large_compact_tables) {
            Some(lattice) => lattice::greedy_and_unanimous(network, lattice, watch)?,
            None => {
                let (greedy, unanimous) = rayon::join(|| Self::greedy(network, watch), || unanimous_costs(network));
                (greedy?, unanimous)
            }
        };
        let state = math::cheapest(&unanimous);
        if unanimous[state] < best.cost {
            best.states.fill(state);
            best.cost = unanimous[state];
        }
        Ok(best)
    }

    /// Each variable in turn takes the state that suits those before it.
    fn greedy(network: &FactorGraph, watch: &Watch) -> Result<Self> {
        if network.graph.is_too_wide_to_search() {
            return Ok(Self { states: vec![0; network.graph.variables()], cost: f64::INFINITY });
        }
        let mut states = vec![UNDECIDED; network.graph.variables()];
        for variable in network.graph.breadth_first().into_iter().map(|variable| variable as usize) {
            watch.spend(network.graph.links(variable).len())?;
            states[variable] = decode::best_reply(network, variable, &states);
        }
        Ok(Self { cost: network.cost_of(&states), states })
    }

    /// Beliefs that are all but sure of it.
    pub(super) fn as_start<'a>(&self, network: &'a FactorGraph) -> State<'a> {
        let mut log_beliefs = vec![-LEAD; network.unary.len()];
        for (range, state) in network.graph.values.ranges().zip(&self.states) {
            log_beliefs[range.start + state] = 0.0;
        }
        State::from_beliefs(network, log_beliefs)
    }
}

/// For each state that all variables have, the cost if all take it.
fn unanimous_costs(network: &FactorGraph) -> Vec<f64> {
    let graph = &network.graph;
    let shared_states = graph.values.shortest();
    let mut costs = vec![network.constant; shared_states];
    for variable in 0..graph.variables() {
        costs.iter_mut().zip(network.unary_of(variable)).for_each(|(cost, own)| *cost += own);
    }
    graph.for_each_scope(0..graph.factors(), |factor, scope| {
        let of_factor = network.tables.factor(factor);
        let unanimous = |state| scope.iter().map(move |&variable| (state, graph.width(variable)));
        costs.iter_mut().zip(0..).for_each(|(cost, state)| *cost += of_factor.cost_of(unanimous(state)));
    });
    costs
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
            let network = crate::Model::load(name).unwrap().network;
            let known = KnownState::find(&network, &Watch::default()).unwrap();
            approx::assert_relative_eq!(known.cost, network.cost_of(&known.states), max_relative = 1e-10);
            for (state, cost) in unanimous_costs(&network).into_iter().enumerate() {
                approx::assert_relative_eq!(
                    cost,
                    network.cost_of(&vec![state; known.states.len()]),
                    max_relative = 1e-12
                );
                assert!(known.cost <= cost + 1e-9);
            }
        }
    }
}
