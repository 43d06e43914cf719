//! Classical belief propagation. A slot's message is m = log q - λ.

use ndarray::Array1;

use super::{Reference, Runs};
use crate::engine::Step;

impl Reference {
    fn messages(&self) -> Array1<f64> {
        self.at_slots(&self.log_beliefs) - &self.multipliers
    }

    /// Beliefs from the old messages, and then every message from those.
    pub(super) fn parallel_propagation_step(&mut self, step: &Step) {
        let old = self.messages();
        self.set_beliefs(self.summed(&old) - &self.costs);
        let beliefs = self.at_slots(&self.log_beliefs);
        self.multipliers = &beliefs - &old;
        let graph = &self.problem.graph;
        let mut fresh = Array1::zeros(old.len());
        for (factor, values) in graph.factor_values.ranges().enumerate() {
            fresh.run_mut(values).copy_from_slice(&self.messages_of(factor));
        }
        self.multipliers = beliefs - (step.damping * old + (1.0 - step.damping) * fresh);
    }

    /// Each message from the newest ones, and then the beliefs.
    pub(super) fn sequential_propagation_step(&mut self, step: &Step) {
        let graph = self.problem.graph.clone();
        let mut messages = self.messages();
        let mut totals = self.summed(&messages) - &self.costs;
        let mut fresh = Vec::new();
        for link in self.slots_by_place() {
            for at in graph.factor_values.range(link.factor()) {
                self.multipliers[at] = totals[self.owners[at]] - messages[at];
            }
            let slot = graph.slot_values(link);
            fresh.resize(slot.len(), 0.0);
            self.message(link, &mut fresh);
            for (at, fresh) in slot.zip(&fresh) {
                let change = (1.0 - step.damping) * (fresh - messages[at]);
                messages[at] += change;
                totals[self.owners[at]] += change;
            }
        }
        self.set_beliefs(totals);
        self.multipliers = self.at_slots(&self.log_beliefs) - messages;
    }
}
