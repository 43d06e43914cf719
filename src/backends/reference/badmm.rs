//! The Bregman ADMM, classical and quantum.
//!
//! ```text
//! log q = norm( ((d - 1) log q - c - Σ (λ - ρ u)) / (ρ d) )
//! log Q = norm( (kρ log Q - C + Σ (λ + ρ (log q - u))) / (1 + kρ) )
//! λ    -= ρ (u - log q), with u from the new Q
//! ```
//!
//! k is the size of the largest scope, so that one α serves every factor.

use ndarray::{Array1, Zip};

use super::{Reference, Runs, newton};
use crate::engine::{Algorithm, Step};
use crate::math;

impl Reference {
    pub(super) fn badmm_step(&mut self, step: &Step) {
        let penalty = step.penalty;
        self.set_beliefs(self.belief_step(penalty));
        let beliefs = self.at_slots(&self.log_beliefs);

        let arity = self.problem.admm_arity;
        let inertia = arity as f64 * penalty;
        self.alpha = step.next_alpha(self.alpha, arity);
        Zip::from(&mut self.potentials).and(&self.multipliers).and(&beliefs).and(&self.log_marginals).for_each(
            |potential, multiplier, belief, marginal| {
                *potential = (inertia * *potential + multiplier + penalty * (belief - marginal)) / (1.0 + inertia);
            },
        );
        self.dual_step(penalty, &beliefs);
    }

    /// The algorithm of the convergence theorem: q >= τ, and the Q subproblem solved outright.
    pub(super) fn exact_badmm_step(&mut self, step: &Step) {
        self.set_beliefs(self.belief_step(step.penalty));
        for states in self.problem.graph.values.ranges() {
            raise_to_floor(self.log_beliefs.run_mut(states), step.belief_floor);
        }
        let beliefs = self.at_slots(&self.log_beliefs);
        let pull = &self.multipliers + step.penalty * &beliefs;
        self.alpha = 1.0;
        let pairs = self.problem.as_tables().expect("`Settings::check_support` refuses gates for this solver");
        for (factor, values) in pairs.graph.factor_values.ranges().enumerate() {
            newton::solve_pair(pairs, factor, step.penalty, pull.run(values.clone()), self.potentials.run_mut(values));
        }
        self.dual_step(step.penalty, &beliefs);
    }

    fn belief_step(&self, penalty: f64) -> Array1<f64> {
        let pull = self.summed(&(&self.multipliers - penalty * &self.log_marginals));
        Zip::from(&self.log_beliefs).and(&self.costs).and(&pull).and(&self.degrees).map_collect(
            |belief, cost, pull, &degree| {
                if degree == 0.0 { -cost } else { ((degree - 1.0) * belief - cost - pull) / (penalty * degree) }
            },
        )
    }

    fn dual_step(&mut self, penalty: f64, beliefs: &Array1<f64>) {
        self.update_marginals();
        let linear = self.algorithm == Algorithm::LinearAdmm;
        Zip::from(&mut self.multipliers).and(&self.log_marginals).and(beliefs).for_each(
            |multiplier, marginal, belief| {
                *multiplier -= penalty * if linear { marginal.exp() - belief.exp() } else { marginal - belief };
            },
        );
    }
}

/// The nearest belief in KL with no entry below `floor`: those that fall short sit on it, and the rest are rescaled.
fn raise_to_floor(log_belief: &mut [f64], floor: f64) {
    loop {
        let free: Vec<f64> = log_belief.iter().copied().filter(|&log| log > floor.ln()).collect();
        if log_belief.iter().all(|&log| log >= floor.ln() || log.is_nan()) {
            return;
        }
        let shift = (-floor * (log_belief.len() - free.len()) as f64).ln_1p() - math::log_sum_exp(&free);
        log_belief.iter_mut().for_each(|log| *log = if *log > floor.ln() { *log + shift } else { floor.ln() });
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_abs_diff_eq;

    #[test]
    fn raising_one_belief_to_the_floor_can_push_another_onto_it() {
        let mut logs = [0.001, 0.105, 0.298, 0.596].map(f64::ln);
        super::raise_to_floor(&mut logs, 0.1);
        assert_abs_diff_eq!(logs.map(f64::exp)[..], [0.1, 0.1, 0.8 / 3.0, 1.6 / 3.0][..], epsilon = 1e-12);
    }
}
