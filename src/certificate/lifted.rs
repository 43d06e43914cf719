//! The check of presolve: beliefs that it has lifted, held against the user's own model.
//!
//! They must agree with each other, and their free energy, from the user's costs, must be the one that was
//! found for the core. On a tree only the true marginals have a free energy of -ln Z.

use crate::math::{self, divergence_term};
use crate::model::{Factor, FactorGraph};
use crate::presolve::Lifted;
use crate::tasks;

/// A relative difference in the free energy up to this is put down to rounding.
const ROUNDING: f64 = 1e-9;
const FACTORS_PER_TASK: usize = 1 << 11;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct LiftedCheck {
    /// Σ slots KL(q || the factor's marginal).
    pub primal: f64,
    /// The largest difference between those in a probability.
    pub gap: f64,
    /// How far the free energy is from the core's, as a fraction of the sum of its terms' sizes.
    pub mismatch: f64,
    pub energy: f64,
}

/// What some variables and factors add to the check.
#[derive(Clone, Copy, Default)]
struct Terms {
    energy: f64,
    entropy: f64,
    /// The sum of the sizes of the energies and the entropies.
    size: f64,
    primal: f64,
    gap: f64,
}

impl Terms {
    fn of(energy: f64, entropy: f64) -> Self {
        Self { energy, entropy, size: energy.abs() + entropy.abs(), ..Self::default() }
    }

    fn join(self, other: Self) -> Self {
        Self {
            energy: self.energy + other.energy,
            entropy: self.entropy + other.entropy,
            size: self.size + other.size,
            primal: self.primal + other.primal,
            gap: math::worst(self.gap, other.gap),
        }
    }
}

impl LiftedCheck {
    /// `core_scale` is the core's largest cost. `None` if there are no factor beliefs to check.
    pub fn of(factor_graph: &FactorGraph, lifted: &Lifted, core_free_energy: f64, core_scale: f64) -> Option<Self> {
        let graph = &factor_graph.graph;
        let factors = lifted.beliefs.factors.as_ref()?;
        let belief_of = |variable: usize| &lifted.beliefs.variables[graph.values.range(variable)];
        // Beside a cost C, a belief is rounded by ε C, and so the energy by ε C².
        let of_rounding = 4.0 * f64::EPSILON * core_scale * core_scale / ROUNDING;
        let mut total = Terms {
            energy: factor_graph.constant,
            entropy: lifted.recounted_information,
            size: 1.0 + factor_graph.constant.abs() + factor_graph.largest_cost() + of_rounding,
            ..Terms::default()
        };
        for (variable, degree) in graph.degrees().into_iter().enumerate() {
            let belief = belief_of(variable);
            let energy = math::expectation(belief, factor_graph.unary_of(variable));
            total = total.join(Terms::of(energy, (1.0 - f64::from(degree)) * math::entropy(belief)));
        }
        let of_factor = |number: usize, scope: &[u32]| {
            let (factor, belief) = (factor_graph.tables.factor(number), factors.of(number));
            let energy = factor.energy(belief);
            let mut terms = Terms::of(energy, factor.entropy(belief, energy));
            let marginals = factor.marginals(&graph.shape(scope), belief);
            let beliefs = scope.iter().flat_map(|&variable| belief_of(variable as usize));
            for (&belief, &marginal) in beliefs.zip(&marginals).filter(|(belief, marginal)| belief != marginal) {
                terms.primal += divergence_term(belief.ln(), marginal.max(f64::MIN_POSITIVE).ln());
                terms.gap = math::worst(terms.gap, (belief - marginal).abs());
            }
            terms
        };
        let pieces = tasks::in_pieces(graph.factors(), FACTORS_PER_TASK, |factors| {
            let mut sum = Terms::default();
            graph.for_each_scope(factors, |factor, scope| sum = sum.join(of_factor(factor, scope)));
            sum
        });
        let Terms { energy, entropy, size, primal, gap } = pieces.into_iter().fold(total, Terms::join);
        Some(Self { primal, gap, mismatch: (energy - entropy - core_free_energy).abs() / size, energy })
    }

    pub fn free_energies_agree(&self) -> bool {
        self.mismatch < ROUNDING
    }

    /// Whether they pass as exact marginals.
    pub fn is_exact(&self) -> bool {
        self.free_energies_agree() && self.gap < ROUNDING
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::presolve::{Beliefs, FactorBeliefs, Presolved, Rules};
    use crate::watch::Watch;

    fn solved_by_presolve(name: &str) -> (FactorGraph, Lifted, f64) {
        let factor_graph = crate::Model::load(name).unwrap().factor_graph;
        let presolved = Presolved::new(&factor_graph, Rules::USUAL, &Watch::default()).unwrap();
        let lifted = presolved.lift(Beliefs { variables: vec![], factors: Some(FactorBeliefs::default()) });
        (factor_graph, lifted, presolved.core.constant)
    }

    #[test]
    fn a_wrong_log_z_wrong_beliefs_and_another_models_answer_all_fail() {
        let (factor_graph, mut lifted, free_energy) = solved_by_presolve("spin-glass:30,sigma=1,states=3");
        let passes =
            |lifted: &Lifted, free_energy| LiftedCheck::of(&factor_graph, lifted, free_energy, 0.0).unwrap().is_exact();
        assert!(passes(&lifted, free_energy));
        assert!(!passes(&lifted, free_energy + 1e-5));

        let (_, of_another, its_free_energy) = solved_by_presolve("spin-glass:30,sigma=1.001,states=3");
        assert!(!passes(&of_another, its_free_energy));

        lifted.beliefs.variables[30] += 1e-7;
        lifted.beliefs.variables[31] -= 1e-7;
        assert!(!passes(&lifted, free_energy));
    }
}
