//! Annealing one joint state of any classical model: each variable in turn is drawn, given the others.

use crate::cost_model;
use crate::engine::Annealer;
use crate::error::Result;
use crate::model::{ClampedCost, FactorGraph, GateTally, Link};
use crate::random::Random;
use crate::watch::Watch;
use crate::{math, memory};

/// A state that costs this many temperatures more than another is never drawn.
const OUT_OF_REACH: f64 = 10.0;

pub(crate) struct HeatBath {
    factor_graph: FactorGraph,
    states: Vec<usize>,
    /// The cost of each state of each variable beside the others' states, without its gates.
    costs: Vec<f64>,
    /// A tally for each factor, if there are gates, so that a gate is read in constant time when a variable is drawn.
    tallies: Vec<GateTally>,
    penalty: f64,
}

impl HeatBath {
    pub fn new(factor_graph: &FactorGraph, penalty: f64, random: &mut Random, watch: &Watch) -> Result<Self> {
        let graph = &factor_graph.graph;
        memory::require((8 * factor_graph.unary.len() + 24 * graph.variables()) as f64, "annealing")?;
        let states: Vec<usize> = graph.values.ranges().map(|states| random.below(states.len())).collect();
        let mut costs: Vec<f64> = factor_graph.unary.iter().map(|cost| cost.min(penalty)).collect();
        for (variable, own) in graph.values.ranges().enumerate() {
            watch.spend(8 * own.len() * graph.links(variable).len())?;
            for &link in
                graph.links(variable).iter().filter(|link| factor_graph.tables.gate_of(link.factor()).is_none())
            {
                factor_graph.add_line(link, &states, ClampedCost::up_to(penalty), &mut costs[own.clone()]);
            }
        }
        let tally = |factor: usize| {
            let own = graph.scope(factor).iter().map(|&variable| states[variable as usize]);
            factor_graph.tables.gate_of(factor).map_or(GateTally::default(), |gate| GateTally::of(gate, own))
        };
        let tallies = (0..if factor_graph.tables.has_gates() { graph.factors() } else { 0 }).map(tally).collect();
        Ok(Self { factor_graph: factor_graph.clone(), states, costs, tallies, penalty })
    }

    /// Sets the cost of each of a variable's states. Returns about how long that took.
    fn read_costs(&self, variable: usize, costs: &mut Vec<f64>) -> f64 {
        let FactorGraph { graph, tables, .. } = &self.factor_graph;
        costs.clear();
        costs.extend_from_slice(&self.costs[graph.values.range(variable)]);
        let links = if tables.has_gates() { graph.links(variable) } else { &[] };
        for (link, gate) in links.iter().filter_map(|link| Some((link, tables.gate_of(link.factor())?))) {
            for (state, cost) in costs.iter_mut().enumerate() {
                let tally = self.tallies[link.factor()].changed(gate, link.place(), [self.states[variable], state]);
                *cost += tally.cost(gate).min(self.penalty);
            }
        }
        4.0 * cost_model::HEAT_BATH_PER_LINE * links.len() as f64
    }

    /// Changes a variable's state. Returns about how long that took.
    fn change(&mut self, variable: usize, state: usize) -> f64 {
        let each_way = self.add_lines_around(variable, -1.0);
        for link in self.factor_graph.graph.links(variable) {
            if let Some(gate) = self.factor_graph.tables.gate_of(link.factor()) {
                let tally = &mut self.tallies[link.factor()];
                *tally = tally.changed(gate, link.place(), [self.states[variable], state]);
            }
        }
        self.states[variable] = state;
        each_way + self.add_lines_around(variable, 1.0)
    }

    /// Adds what a variable's tables cost its neighbours' states, times `sign`. Returns about how long that took.
    fn add_lines_around(&mut self, variable: usize, sign: f64) -> f64 {
        let graph = &self.factor_graph.graph;
        let mut seconds = 0.0;
        for link in
            graph.links(variable).iter().filter(|link| self.factor_graph.tables.gate_of(link.factor()).is_none())
        {
            let scope = graph.scope(link.factor());
            for (place, &other) in scope.iter().enumerate().filter(|&(place, _)| place != link.place()) {
                let costs = &mut self.costs[graph.values.range(other as usize)];
                self.factor_graph.add_line(
                    Link::new(link.factor(), place),
                    &self.states,
                    ClampedCost { sign, ceiling: self.penalty },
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
        let mut costs = Vec::new();
        for variable in 0..self.states.len() {
            let mut spent = self.read_costs(variable, &mut costs);
            let state = draw(&costs, temperature, &mut weights, random);
            if state != self.states[variable] {
                spent += self.change(variable, state);
            }
            if spent > 0.0 {
                seconds += spent;
                watch.spend((spent / cost_model::HEAT_BATH_PER_COST) as usize)?;
            }
        }
        watch.spend(self.costs.len()).map(|()| seconds)
    }

    fn states(&self) -> Vec<Vec<usize>> {
        vec![self.states.clone()]
    }
}
