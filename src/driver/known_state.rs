//! A joint state of low cost, found without the beliefs and in about the time of a few sweeps.
//!
//! Z is at least its weight. An answer below that is in the wrong phase, as on the disordered side of a
//! Potts model's transition, where no small nudge leads away.

use super::decode;
use crate::engine::State;
use crate::error::Result;
use crate::math;
use crate::model::{FactorGraph, Lattice};
use crate::presolve::UNDECIDED;
use crate::watch::Watch;

/// In log belief: how far the other states lie below the known one, when a run starts from it.
const LEAD: f64 = 10.0;

pub(crate) struct KnownState {
    pub states: Vec<usize>,
    pub cost: f64,
}

impl KnownState {
    /// The better of a greedy state, and the best in which all variables agree.
    pub fn find(network: &FactorGraph, watch: &Watch) -> Result<Self> {
        let (greedy, (state, cost)) = rayon::join(|| Self::greedy(network, watch), || best_unanimous(network));
        let mut best = greedy?;
        if cost < best.cost {
            best.states.fill(state);
            best.cost = cost;
        }
        Ok(best)
    }

    /// Each variable in turn takes the state that suits those before it.
    fn greedy(network: &FactorGraph, watch: &Watch) -> Result<Self> {
        if let Some(lattice) = &network.graph.lattice {
            return Self::greedy_on_lattice(network, lattice, watch);
        }
        let mut states = vec![UNDECIDED; network.graph.variables()];
        for variable in network.graph.breadth_first().into_iter().map(|variable| variable as usize) {
            watch.spend(network.graph.links(variable).len())?;
            states[variable] = decode::best_reply(network, variable, &states);
        }
        Ok(Self { cost: network.cost_of(&states), states })
    }

    /// Site by site, with no list of links.
    fn greedy_on_lattice(network: &FactorGraph, lattice: &Lattice, watch: &Watch) -> Result<Self> {
        let width = network.graph.values.longest();
        let row = |edge: usize, state: usize| {
            &network.tables.costs()[(network.tables.id_of(edge) * width + state) * width..][..width]
        };
        let mut states = Vec::with_capacity(lattice.sites());
        let mut cost = network.constant;
        let mut wrapping = Vec::new();
        let mut costs = vec![0.0; width];
        let mut edge = 0;
        let mut at = [0; 3];
        for (site, unary) in network.unary.chunks_exact(width).enumerate() {
            watch.spend(width)?;
            costs.iter_mut().zip(unary).for_each(|(cost, own)| *cost = *own);
            for axis in [2, 1, 0] {
                let [Some(back), _] = lattice.neighbours(site, at, axis) else { continue };
                match states.get(back) {
                    Some(&state) => costs.iter_mut().zip(row(edge, state)).for_each(|(cost, entry)| *cost += entry),
                    None => wrapping.push((edge, back, site)),
                }
                edge += 1;
            }
            states.push(math::cheapest(&costs));
            cost += costs[states[site]];
            lattice.step(&mut at);
        }
        cost += wrapping.into_iter().map(|(edge, back, site)| row(edge, states[back])[states[site]]).sum::<f64>();
        Ok(Self { states, cost })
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

/// The state that costs least if every variable has it, and that cost.
fn best_unanimous(network: &FactorGraph) -> (usize, f64) {
    let graph = &network.graph;
    let shared_states = graph.values.ranges().map(|states| states.len()).min().unwrap_or(1);
    let mut costs = vec![network.constant; shared_states];
    for variable in 0..graph.variables() {
        costs.iter_mut().zip(network.unary_of(variable)).for_each(|(cost, own)| *cost += own);
    }
    let mut add = |factor: usize, stride: u64| {
        let table = network.tables.of(factor);
        costs.iter_mut().zip(0..).for_each(|(cost, state)| *cost += table.cost_at(state * stride));
    };
    // The position of a unanimous state is the state times that of all ones.
    if graph.lattice.is_some() {
        (0..graph.factors()).for_each(|factor| add(factor, shared_states as u64 + 1));
    } else {
        graph.for_each_scope(0..graph.factors(), |factor, scope| {
            add(factor, crate::model::position(scope.iter().map(|&variable| (1, graph.width(variable)))));
        });
    }
    let best = math::cheapest(&costs);
    (best, costs[best])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_cost_is_that_of_the_state() {
        let names = [
            "spin-glass:5x4x3,sigma=1,states=3,periodic",
            "spin-glass:7x6,sigma=1",
            "ising:5x5,coupling=1,field=-0.1",
            "sensors:sigma=0.1,reach=0.4,count=9,steps=2",
        ];
        for name in names {
            let network = crate::Model::load(name).unwrap().network;
            let known = KnownState::find(&network, &Watch::default()).unwrap();
            approx::assert_relative_eq!(known.cost, network.cost_of(&known.states), max_relative = 1e-12);
            let (state, cost) = best_unanimous(&network);
            approx::assert_relative_eq!(cost, network.cost_of(&vec![state; known.states.len()]), max_relative = 1e-12);
        }
    }
}
