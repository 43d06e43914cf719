//! The concave-convex procedure, as the paper runs it. An iteration is one inner step.
//!
//! ```text
//! outer:  field = d (1 + log q) - c - 1
//! inner:  z = -logsumexp(-C + Σ λ) for each factor, then slot by slot
//!         λ = (field - the variable's other multipliers - the factor's message - z) / 2
//! then:   log q = norm(field - Σ λ)
//! ```

use super::{Reference, Runs};
use crate::engine::DOUBLE_LOOP_INNER_STEPS;
use crate::engine::algebra;

impl Reference {
    pub(super) fn cccp_inner_step(&mut self) {
        let graph = self.problem.graph.clone();
        if self.inner_steps.is_multiple_of(DOUBLE_LOOP_INNER_STEPS) {
            self.outer_field = &self.degrees * (1.0 + &self.log_beliefs) - &self.costs - 1.0;
        }
        let log_total = |(factor, values)| algebra::log_total(&self.problem, factor, self.multipliers.run(values));
        let log_totals: Vec<f64> = graph.factor_values.ranges().enumerate().map(log_total).collect();
        let mut sums = self.summed(&self.multipliers);
        let mut message = Vec::new();
        for link in self.slots_by_place() {
            let slot = graph.slot_values(link);
            message.resize(slot.len(), 0.0);
            self.raw_message(link, &mut message);
            for (at, message) in slot.zip(&message) {
                let owner = self.owners[at];
                let others = sums[owner] - self.multipliers[at];
                self.multipliers[at] = (self.outer_field[owner] - others - message + log_totals[link.factor()]) / 2.0;
                sums[owner] = others + self.multipliers[at];
            }
        }
        self.inner_steps += 1;
        if self.inner_steps.is_multiple_of(DOUBLE_LOOP_INNER_STEPS) {
            self.set_beliefs(&self.outer_field - sums);
        }
    }
}
