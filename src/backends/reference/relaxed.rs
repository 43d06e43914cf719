//! The relaxed sweep: one inner step of the double loop of Heskes, Albers and Kappen (2003).
//!
//! ```text
//! log q = norm( (-c + Σ m + I log q) / (1 + I) )        λ = log q - m        I = γ min(d - 1, strength)
//! ```

use super::{Reference, Runs};
use crate::engine::Step;
use crate::math;

impl Reference {
    pub(super) fn relaxed_sweep(&mut self, step: &Step) {
        let graph = self.problem.graph.clone();
        let mut messages = Vec::new();
        for variable in self.active.clone().into_iter().map(|variable| variable as usize) {
            let states = graph.values.range(variable);
            let links = graph.links(variable);
            messages.resize(links.len() * states.len(), 0.0);
            for (&link, message) in links.iter().zip(messages.chunks_mut(states.len())) {
                self.message(link, message);
            }
            let inertia = step.relaxation
                * (links.len() as f64 - 1.0).min(step.least_strength.max(self.strengths[variable].into()));
            let belief = self.log_beliefs.run_mut(states.clone());
            for (state, (log, cost)) in belief.iter_mut().zip(self.costs.run(states.clone())).enumerate() {
                let incoming: f64 = messages[state..].iter().step_by(states.len()).sum();
                *log = (incoming - cost + inertia * *log) / (1.0 + inertia);
            }
            math::normalise(belief);
            for (&link, message) in links.iter().zip(messages.chunks(states.len())) {
                for ((multiplier, log), message) in
                    self.multipliers.run_mut(graph.slot_values(link)).iter_mut().zip(&*belief).zip(message)
                {
                    *multiplier = log - message;
                }
            }
        }
    }
}
