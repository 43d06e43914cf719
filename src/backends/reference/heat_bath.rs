//! Annealing one joint state of any classical model: each variable in turn is drawn, given the others.

use crate::cost_model;
use crate::engine::Annealer;
use crate::error::Result;
use crate::model::{FactorGraph, Link, Toll};
use crate::random::Random;
use crate::watch::Watch;
use crate::{math, memory};

/// A state that costs this many temperatures more than another is never drawn.
const OUT_OF_REACH: f64 = 10.0;

pub(crate) struct HeatBath {
    network: FactorGraph,
    states: Vec<usize>,
    /// The cost of each state of each variable beside the others' states.
    costs: Vec<f64>,
    penalty: f64,
}

impl HeatBath {
    pub fn new(network: &FactorGraph, penalty: f64, random: &mut Random, watch: &Watch) -> Result<Self> {
        let graph = &network.graph;
        memory::require((8 * network.unary.len() + 24 * graph.variables()) as f64, "annealing")?;
        let states: Vec<usize> = graph.values.ranges().map(|states| random.below(states.len())).collect();
        let mut costs = vec![0.0; network.unary.len()];
        for (variable, own) in graph.values.ranges().enumerate() {
            watch.spend(8 * own.len() * graph.links(variable).len())?;
            network.costs_beside(variable, &states, penalty, &mut costs[own]);
        }
        Ok(Self { network: network.clone(), states, costs, penalty })
    }

    /// Adds what a variable's factors cost its neighbours' states, times `sign`. Returns about how long that took.
    fn add_lines_around(&mut self, variable: usize, sign: f64) -> f64 {
        let graph = &self.network.graph;
        let mut seconds = 0.0;
        for link in graph.links(variable) {
            let scope = graph.scope(link.factor());
            for (place, &other) in scope.iter().enumerate().filter(|&(place, _)| place != link.place()) {
                let costs = &mut self.costs[graph.values.range(other as usize)];
                self.network.add_line(
                    Link::new(link.factor(), place),
                    &self.states,
                    Toll { sign, ceiling: self.penalty },
                    costs,
                );
                seconds += cost_model::HEAT_BATH_PER_LINE
                    + cost_model::HEAT_BATH_PER_COST * (costs.len() + scope.len()) as f64;
            }
        }
        seconds
    }
}

fn draw(costs: &[f64], temperature: f64, weights: &mut Vec<(usize, f64)>, random: &mut Random) -> usize {
    let least = math::least(costs);
    let mut total = 0.0;
    weights.clear();
    for (state, cost) in costs.iter().enumerate().filter(|(_, cost)| **cost - least <= OUT_OF_REACH * temperature) {
        total += if *cost > least { ((least - cost) / temperature).exp() } else { 1.0 };
        weights.push((state, total));
    }
    let drawn = if weights.len() > 1 { total * random.uniform() } else { 0.0 };
    weights.iter().find(|(_, so_far)| *so_far >= drawn).map_or(0, |&(state, _)| state)
}

impl Annealer for HeatBath {
    fn sweep(&mut self, temperature: f64, random: &mut Random, watch: &Watch) -> Result<f64> {
        let mut weights = Vec::new();
        let mut seconds = cost_model::HEAT_BATH_PER_DRAW * self.states.len() as f64
            + cost_model::HEAT_BATH_PER_COST * self.costs.len() as f64;
        for variable in 0..self.states.len() {
            let state = draw(&self.costs[self.network.graph.values.range(variable)], temperature, &mut weights, random);
            if state != self.states[variable] {
                let each_way = self.add_lines_around(variable, -1.0);
                self.states[variable] = state;
                self.add_lines_around(variable, 1.0);
                seconds += 2.0 * each_way;
                watch.spend((each_way / cost_model::HEAT_BATH_PER_COST) as usize)?;
            }
        }
        watch.spend(self.costs.len()).map(|()| seconds)
    }

    fn states(&self) -> Vec<Vec<usize>> {
        vec![self.states.clone()]
    }
}
