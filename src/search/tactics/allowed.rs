//! Looking for any allowed state, or for the proof that there is none.

use super::{Aim, Incumbent, Outcome, Tactic, Turn};
use crate::cost_model;
use crate::model::FactorGraph;
use crate::presolve::Satisfier;
use crate::watch::Watch;

pub(super) struct Allowed<'a> {
    factor_graph: &'a FactorGraph,
    watch: &'a Watch,
    satisfier: Option<Satisfier<'a>>,
}

impl<'a> Allowed<'a> {
    pub fn new(factor_graph: &'a FactorGraph, watch: &'a Watch) -> Self {
        Self { factor_graph, watch, satisfier: None }
    }
}

impl Tactic for Allowed<'_> {
    fn aim(&self) -> Aim {
        Aim::Answer
    }

    fn next_turn(&self, wish: f64, _: f64, incumbent: &Incumbent) -> Option<f64> {
        (!incumbent.is_allowed()).then_some(wish)
    }

    fn take_turn(&mut self, Turn { work, incumbent, .. }: Turn) -> Outcome<f64> {
        let factor_graph = self.factor_graph;
        let set_up =
            if self.satisfier.is_none() { cost_model::SAT_PER_ENTRY * factor_graph.entries() as f64 } else { 0.0 };
        let satisfier = match &mut self.satisfier {
            Some(satisfier) => satisfier,
            None => self.satisfier.insert(Satisfier::new(
                &factor_graph.unrolled(|gate| gate.is_narrow())?,
                &incumbent.states,
                self.watch,
            )?),
        };
        let before = satisfier.seconds();
        // A turn starts with nothing decided, and must be able to get to the end.
        let decisions = (work / cost_model::SAT_PER_DECISION) as usize + 2 * factor_graph.unary.len();
        if let Some(mut states) = satisfier.search(decisions as u64)? {
            states.truncate(factor_graph.graph.variables());
            incumbent.offer(factor_graph, states);
        }
        Ok(set_up + (satisfier.seconds() - before).max(work / 10.0))
    }
}
