//! The heat bath in plain f64, one chain at a time. It takes any classical model, and the tuned kernels are held
//! against it.

use std::sync::Arc;

use crate::engine::chains::{
    CHAINS, Chains, FINE_STEPS, Group, Rung, STEPS_PER_PROBABILITY, SampledModel, Sweeps, Totals,
};
use crate::error::Result;
use crate::model::{ClampedCost, FactorGraph, GateTally, chunks};
use crate::threefry::threefry;
use crate::watch::Watch;
use crate::{math, memory, tasks};

pub(crate) struct PlainChains {
    model: Arc<SampledModel>,
    /// The variables by colour.
    order: Vec<u32>,
    /// What a forbidden entry of each factor costs besides the penalty: the table's least cost, as in the tuned kernels.
    floors: Vec<f64>,
    sums: Vec<Vec<u32>>,
}

/// One chain while it is swept.
struct Chain<'a> {
    model: &'a SampledModel,
    floors: &'a [f64],
    rung: Rung,
    states: Vec<usize>,
    /// A tally for each factor, if there are gates, so that a wide gate is read in constant time.
    tallies: Vec<GateTally>,
    /// The sums of this chain's probabilities alone.
    sums: Vec<u32>,
    /// Working space: the weight of each state of a variable, and what one factor makes each cost.
    weights: Vec<f64>,
    line: Vec<f64>,
}

/// Each table's least cost, and 0 for a gate. It is empty if nothing is forbidden.
fn floors(FactorGraph { graph, tables, .. }: &FactorGraph) -> Vec<f64> {
    if !tables.forbid_any() {
        return Vec::new();
    }
    let least: Vec<f64> = tables.extents.ranges().map(|own| math::least(&tables.stored_costs()[own])).collect();
    let of_factor = |factor| match tables.gate_of(factor) {
        Some(_) => 0.0,
        None => least[tables.number_of(factor)] * tables.weight_of(factor),
    };
    (0..graph.factors()).map(of_factor).collect()
}

impl PlainChains {
    pub fn new(model: &Arc<SampledModel>) -> Result<Self> {
        let graph = &model.graph;
        let of_a_chain = 8 * graph.variables() + 4 * graph.values.total() + size_of::<GateTally>() * graph.factors();
        memory::require((graph.index_bytes() + (1 + tasks::cores()) * of_a_chain) as f64, "sampling")?;
        graph.list_links();
        let colours = model.colours();
        let mut order: Vec<u32> = (0..graph.variables() as u32).collect();
        order.sort_by_key(|&variable| colours[variable as usize]);
        // Weights that are drawn on demand are slow to read one at a time.
        let problem = crate::engine::Problem { factor_graph: model.with_stored_weights()?, ..model.problem.clone() };
        let floors = floors(&problem);
        Ok(Self {
            model: Arc::new(SampledModel { problem, potts: None, units: model.units }),
            order,
            floors,
            sums: Vec::new(),
        })
    }
}

impl<'a> Chain<'a> {
    fn new(model: &'a SampledModel, floors: &'a [f64], rung: Rung, states: Vec<usize>) -> Self {
        let tally = |factor: usize| {
            let own = model.graph.scope(factor).iter().map(|&variable| states[variable as usize]);
            model.tables.gate_of(factor).map_or(GateTally::default(), |gate| GateTally::of(gate, own))
        };
        let tallies = (0..if model.has_gates { model.graph.factors() } else { 0 }).map(tally).collect();
        let sums = vec![0; if rung.is_target { model.sums_length() / model.units } else { 0 }];
        Self { model, floors, rung, states, tallies, sums, weights: Vec::new(), line: Vec::new() }
    }

    /// Sets `weights` to the probability of each state of a variable, given the others.
    fn condition(&mut self, variable: usize) {
        let Self { model, floors, rung, states, tallies, weights: costs, line, .. } = self;
        let tempered =
            |cost: f64, if_forbidden: f64| if cost == f64::INFINITY { if_forbidden } else { rung.beta * cost };
        costs.clear();
        costs.extend(model.unary_of(variable).iter().map(|&cost| tempered(cost, f64::INFINITY)));
        for &link in model.graph.links(variable) {
            line.clear();
            line.resize(costs.len(), 0.0);
            match model.tables.gate_of(link.factor()) {
                Some(gate) => (0..2).for_each(|state| {
                    line[state] =
                        tallies[link.factor()].changed(gate, link.place(), [states[variable], state]).cost(gate)
                }),
                None => model.add_line(link, states, ClampedCost::up_to(f64::INFINITY), line),
            }
            let if_forbidden = rung.penalty + rung.beta * floors.get(link.factor()).unwrap_or(&0.0);
            costs.iter_mut().zip(&*line).for_each(|(cost, &own)| *cost += tempered(own, if_forbidden));
        }
        let least = math::least(costs);
        costs.iter_mut().for_each(|cost| *cost = (least - *cost).exp());
        let total: f64 = costs.iter().sum();
        costs.iter_mut().for_each(|weight| *weight /= total);
    }

    fn update(&mut self, variable: usize, random: u32) {
        self.condition(variable);
        let uniform = (f64::from(random >> 9) + 0.5) / f64::from(1 << 23);
        let mut below = 0.0;
        let is_passed = |probability: &&f64| {
            below += **probability;
            below < uniform
        };
        let state = self.weights.iter().take_while(is_passed).count();
        if self.rung.is_target {
            let sums = &mut self.sums[self.model.summed_states(variable..variable + 1)];
            for (sum, probability) in sums.iter_mut().rev().zip(self.weights.iter().rev()) {
                let fine_steps = (probability * f64::from(STEPS_PER_PROBABILITY * FINE_STEPS)).round() as u32;
                *sum += (fine_steps + random % FINE_STEPS) / FINE_STEPS;
            }
        }
        let old = std::mem::replace(&mut self.states[variable], state);
        for link in self.model.graph.links(variable).iter().filter(|_| self.model.has_gates) {
            if let Some(gate) = self.model.tables.gate_of(link.factor()) {
                self.tallies[link.factor()] = self.tallies[link.factor()].changed(gate, link.place(), [old, state]);
            }
        }
    }

    /// The sum of the costs, with forbidden entries at their floors; and the number of those.
    fn totals(&self) -> [f64; 2] {
        let Self { model, floors, states, .. } = self;
        let of_variables = states.iter().enumerate().map(|(variable, &state)| (model.unary_of(variable)[state], 0.0));
        let of_factor = |factor| {
            let cost = model.factor_cost(factor, model.graph.scope(factor), |variable| states[variable]);
            (cost, floors.get(factor).copied().unwrap_or(0.0))
        };
        let add = |[energy, violations]: [f64; 2], (cost, floor): (f64, f64)| {
            if cost == f64::INFINITY { [energy + floor, violations + 1.0] } else { [energy + cost, violations] }
        };
        of_variables.chain((0..model.graph.factors()).map(of_factor)).fold([model.constant, 0.0], add)
    }
}

impl Chains for PlainChains {
    fn kernels(&self) -> &'static str {
        "reference"
    }

    fn sweep(&mut self, groups: &mut [Group], rungs: &[Rung], sweeps: Sweeps, watch: &Watch) -> Result<Vec<Totals>> {
        /// The chains that are unpacked at once have about this many variables, or else there is one for each core.
        const VARIABLES_AT_ONCE: usize = 1 << 18;
        let Self { model, order, floors, sums } = self;
        model.allocate_sums(sums, rungs)?;
        let mut totals = vec![Totals::default(); groups.len()];
        let at_once = (VARIABLES_AT_ONCE / order.len().max(1)).max(tasks::cores());
        for numbers in chunks(0..CHAINS * groups.len(), at_once) {
            let swept = tasks::run(numbers.clone().collect(), |number| {
                let [group, place] = [number / CHAINS, number % CHAINS];
                let mut chain = Chain::new(model, floors, rungs[group], groups[group].states(place).collect());
                for key in sweeps.numbers().map(|sweep| sweeps.key(sweep)) {
                    for &variable in order.iter() {
                        let random = threefry([variable, group as u32, place as u32 / 4, 0], key)[place % 4];
                        chain.update(variable as usize, random);
                        watch.spend(chain.weights.len() * (4 + model.graph.links(variable as usize).len()))?;
                    }
                }
                Ok((chain.totals(), chain))
            });
            for (number, outcome) in numbers.zip(swept) {
                let [group, place] = [number / CHAINS, number % CHAINS];
                let ([energy, violations], chain) = outcome?;
                totals[group].energies[place] = energy;
                totals[group].violations[place] = violations;
                groups[group].set_states(place, chain.states.into_iter());
                let of_unit = sums[group].iter_mut().skip(place % model.units).step_by(model.units);
                of_unit.zip(chain.sums).for_each(|(sum, own)| *sum += own);
            }
        }
        Ok(totals)
    }

    fn sums(&mut self) -> Result<&[Vec<u32>]> {
        Ok(&self.sums)
    }

    fn clear_sums(&mut self) -> Result<()> {
        self.sums.clear();
        Ok(())
    }
}
