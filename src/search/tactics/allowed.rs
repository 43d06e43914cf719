//! Looking for any allowed state, or for the proof that there is none.

use super::{Aim, Outcome, Record, Tactic, Turn};
use crate::cost_model;
use crate::model::FactorGraph;
use crate::presolve::Satisfier;
use crate::watch::Watch;

pub(super) struct Allowed<'a> {
    network: &'a FactorGraph,
    watch: &'a Watch,
    satisfier: Option<Satisfier<'a>>,
}

impl<'a> Allowed<'a> {
    pub fn new(network: &'a FactorGraph, watch: &'a Watch) -> Self {
        Self { network, watch, satisfier: None }
    }
}

impl Tactic for Allowed<'_> {
    fn aim(&self) -> Aim {
        Aim::Answer
    }

    fn next_turn(&self, wish: f64, _: f64, record: &Record) -> Option<f64> {
        (!record.is_allowed()).then_some(wish)
    }

    fn take_turn(&mut self, Turn { work, record, .. }: Turn) -> Outcome<f64> {
        let network = self.network;
        let set_up = if self.satisfier.is_none() { cost_model::SAT_PER_ENTRY * network.entries() as f64 } else { 0.0 };
        let satisfier = match &mut self.satisfier {
            Some(satisfier) => satisfier,
            None => self.satisfier.insert(Satisfier::new(
                &network.unrolled(|gate| gate.is_narrow())?,
                &record.states,
                self.watch,
            )?),
        };
        let before = satisfier.seconds();
        // A turn starts with nothing decided, and must be able to get to the end.
        let decisions = (work / cost_model::SAT_PER_DECISION) as usize + 2 * network.unary.len();
        if let Some(mut states) = satisfier.search(decisions as u64)? {
            states.truncate(network.graph.variables());
            record.offer(network, states);
        }
        Ok(set_up + (satisfier.seconds() - before).max(work / 10.0))
    }
}
