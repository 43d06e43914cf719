//! The dual's ascent in plain f64, for any tables.

use crate::engine::{Ascent, DualValues, Duals, FORBIDDEN_IN_UNITS, portion};
use crate::error::Result;
use crate::model::{Link, TableGraph};
use crate::watch::Watch;
use crate::{math, memory};

pub(crate) struct PlainAscent {
    factor_graph: TableGraph,
    order: Vec<u32>,
    /// Each variable's place in the order.
    turns: Vec<u32>,
    /// Laid out factor by factor.
    duals: Vec<f64>,
    starts: Vec<usize>,
    forbidden: f64,
}

impl PlainAscent {
    pub fn new(factor_graph: &TableGraph, order: Vec<u32>) -> Result<Self> {
        let graph = &factor_graph.graph;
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
            duals: vec![0.0; graph.factor_values.total()],
            forbidden: FORBIDDEN_IN_UNITS * factor_graph.cost_unit(),
            factor_graph: factor_graph.clone(),
            order,
            turns,
        })
    }

    fn visit(
        &mut self,
        variable: usize,
        is_forwards: bool,
        over_relaxation: f64,
        held: &mut Vec<f64>,
        message: &mut Vec<f64>,
    ) -> usize {
        let Self { factor_graph, turns, duals, starts, forbidden, .. } = self;
        let graph = &factor_graph.graph;
        let has_one = |link: Link, is_before: bool| {
            let others = graph.scope(link.factor()).iter().filter(|&&other| other as usize != variable);
            others
                .map(|&other| turns[other as usize])
                .any(|turn| (turn < turns[variable]) == (is_before == is_forwards))
        };
        held.clear();
        held.extend(factor_graph.unary_of(variable).iter().map(|cost| cost.min(*forbidden)));
        message.resize(held.len(), 0.0);
        let mut earlier = 0;
        let mut later = 0;
        let mut work = 0;
        for &link in graph.links(variable) {
            let start = starts[graph.slot(link)];
            if has_one(link, true) {
                let factor = link.factor();
                let inputs = &duals[graph.factor_values.range(factor)];
                factor_graph.table(factor).least_message(&graph.shape_of(factor), link.place(), inputs, message);
                let least = math::least(message);
                let own = duals[start..].iter_mut().zip(&*message);
                own.for_each(|(dual, cost)| *dual = -(cost - least).min(*forbidden));
                earlier += 1;
                work += factor_graph.tables.entries_of(factor);
            }
            later += usize::from(has_one(link, false));
            held.iter_mut().zip(&duals[start..]).for_each(|(cost, dual)| *cost -= dual);
        }
        let portion = over_relaxation * portion(earlier, later);
        for &link in graph.links(variable).iter().filter(|&&link| has_one(link, false)) {
            let own = duals[starts[graph.slot(link)]..].iter_mut().zip(&*held);
            own.for_each(|(dual, cost)| *dual += portion * cost);
        }
        work
    }
}

impl Ascent for PlainAscent {
    fn sweep(&mut self, over_relaxation: f64, watch: &Watch) -> Result<()> {
        let mut held = Vec::new();
        let mut message = Vec::new();
        let turns = 0..self.order.len();
        for (turn, is_forwards) in turns.clone().map(|turn| (turn, true)).chain(turns.rev().map(|turn| (turn, false))) {
            watch.spend(self.visit(
                self.order[turn] as usize,
                is_forwards,
                over_relaxation,
                &mut held,
                &mut message,
            ))?;
        }
        Ok(())
    }

    fn duals(&mut self) -> Result<Duals<'_>> {
        Ok(Duals { values: DualValues::Double(&self.duals), starts: &self.starts, order: &self.order })
    }
}
