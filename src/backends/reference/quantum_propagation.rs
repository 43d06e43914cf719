//! Quantum belief propagation, as in the paper.
//!
//! ```text
//! λ     = norm(-c + Σ over the site's other slots (u - λ))
//! log q = norm((c + Σ λ) / (d - 1))
//! ```

use ndarray::{Array1, Zip};

use super::{Reference, Runs};
use crate::engine::{Algorithm, State, Step, algebra};

/// Added to a partial trace before its logarithm, in messages.
const CUSHION: f64 = 1e-12;

impl Reference {
    /// A fresh start has uniform factor beliefs, which the multipliers alone cannot express.
    pub(super) fn start_quantum_propagation(&mut self, state: &State) {
        self.alpha = if state.alpha == 0.0 { 0.0 } else { 1.0 };
    }

    pub(super) fn quantum_propagation_step(&mut self, step: &Step) {
        let graph = self.problem.graph.clone();
        let marginals = self.cushioned_marginals();
        let old = self.multipliers.clone();
        let mut totals = self.summed(&(&marginals - &old)) - &self.costs;
        let mut order = self.slots_by_place();
        order.rotate_left(graph.factors());
        for slot in order.into_iter().map(|link| graph.slot_values(link)) {
            for at in slot.clone() {
                let fresh = totals[self.owners[at]] - (marginals[at] - old[at]);
                self.multipliers[at] = step.damping * old[at] + (1.0 - step.damping) * fresh;
            }
            self.problem.kind.normalise(self.multipliers.run_mut(slot.clone()));
            if self.algorithm == Algorithm::SequentialPropagation {
                slot.for_each(|at| totals[self.owners[at]] -= self.multipliers[at] - old[at]);
            }
        }
        self.alpha = 1.0;

        let mut beliefs = (&self.costs + self.summed(&self.multipliers)) / (&self.degrees - 1.0);
        if self.degrees.iter().any(|&degree| degree == 1.0) {
            let of_leaves = self.summed(&self.cushioned_marginals());
            Zip::from(&mut beliefs).and(&of_leaves).and(&self.degrees).for_each(|belief, &marginal, &degree| {
                if degree == 1.0 {
                    *belief = marginal;
                }
            });
        }
        self.set_beliefs(beliefs);
    }

    fn cushioned_marginals(&self) -> Array1<f64> {
        let mut marginals = Array1::zeros(self.owners.len());
        for (factor, values) in self.problem.graph.factor_values.ranges().enumerate() {
            let joint =
                algebra::quantum_log_joint(&self.problem, factor, self.alpha, self.multipliers.run(values.clone()));
            algebra::log_partial_traces(&joint, CUSHION, marginals.run_mut(values));
        }
        marginals
    }
}
