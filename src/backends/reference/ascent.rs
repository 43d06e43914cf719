//! The dual's ascent in plain f64, for any tables.

use crate::engine::{Ascent, FORBIDDEN_IN_UNITS, ShareValues, Shares, portion};
use crate::error::Result;
use crate::model::{Link, TableGraph};
use crate::watch::Watch;
use crate::{math, memory};

pub(crate) struct PlainAscent {
    network: TableGraph,
    order: Vec<u32>,
    /// Each variable's place in the order.
    turns: Vec<u32>,
    /// Laid out factor by factor.
    shares: Vec<f64>,
    starts: Vec<usize>,
    forbidden: f64,
}

impl PlainAscent {
    pub fn new(network: &TableGraph, order: Vec<u32>) -> Result<Self> {
        let graph = &network.graph;
        memory::require(8.0 * (graph.factor_values.total() + graph.slots.total() + order.len()) as f64, "the bound")?;
        let mut turns = vec![0; order.len()];
        order.iter().zip(0..).for_each(|(&variable, turn)| turns[variable as usize] = turn);
        let mut end = 0;
        let start_of = |&variable: &u32| {
            end += graph.width(variable);
            end - graph.width(variable)
        };
        Ok(Self {
            starts: graph.members().iter().map(start_of).collect(),
            shares: vec![0.0; graph.factor_values.total()],
            forbidden: FORBIDDEN_IN_UNITS * network.cost_unit(),
            network: network.clone(),
            order,
            turns,
        })
    }

    fn visit(
        &mut self,
        variable: usize,
        is_forwards: bool,
        generosity: f64,
        held: &mut Vec<f64>,
        message: &mut Vec<f64>,
    ) -> usize {
        let Self { network, turns, shares, starts, forbidden, .. } = self;
        let graph = &network.graph;
        let has_one = |link: Link, is_before: bool| {
            let others = graph.scope(link.factor()).iter().filter(|&&other| other as usize != variable);
            others
                .map(|&other| turns[other as usize])
                .any(|turn| (turn < turns[variable]) == (is_before == is_forwards))
        };
        held.clear();
        held.extend(network.unary_of(variable).iter().map(|cost| cost.min(*forbidden)));
        message.resize(held.len(), 0.0);
        let mut earlier = 0;
        let mut later = 0;
        let mut work = 0;
        for &link in graph.links(variable) {
            let start = starts[graph.slot(link)];
            if has_one(link, true) {
                let factor = link.factor();
                let inputs = &shares[graph.factor_values.range(factor)];
                network.table(factor).least_message(&graph.shape_of(factor), link.place(), inputs, message);
                let least = math::least(message);
                let own = shares[start..].iter_mut().zip(&*message);
                own.for_each(|(share, cost)| *share = -(cost - least).min(*forbidden));
                earlier += 1;
                work += network.tables.entries_of(factor);
            }
            later += usize::from(has_one(link, false));
            held.iter_mut().zip(&shares[start..]).for_each(|(cost, share)| *cost -= share);
        }
        let portion = generosity * portion(earlier, later);
        for &link in graph.links(variable).iter().filter(|&&link| has_one(link, false)) {
            let own = shares[starts[graph.slot(link)]..].iter_mut().zip(&*held);
            own.for_each(|(share, cost)| *share += portion * cost);
        }
        work
    }
}

impl Ascent for PlainAscent {
    fn sweep(&mut self, generosity: f64, watch: &Watch) -> Result<()> {
        let mut held = Vec::new();
        let mut message = Vec::new();
        let turns = 0..self.order.len();
        for (turn, is_forwards) in turns.clone().map(|turn| (turn, true)).chain(turns.rev().map(|turn| (turn, false))) {
            watch.spend(self.visit(self.order[turn] as usize, is_forwards, generosity, &mut held, &mut message))?;
        }
        Ok(())
    }

    fn shares(&mut self) -> Result<Shares<'_>> {
        Ok(Shares { values: ShareValues::Double(&self.shares), starts: &self.starts, order: &self.order })
    }
}
