//! What a solution has if it comes from sampling.

use super::Solution;
use crate::sampling::{Figure, Observable, Sampled};

impl Solution {
    pub(crate) fn sampled(&self) -> Option<&Sampled> {
        self.contents.sampled.as_ref()
    }

    /// The figures that any solution may have, whether or not it was sampled.
    pub(crate) fn own_figures(&self) -> Vec<(Observable, f64)> {
        let all = [
            (Observable::Energy, Some(self.energy())),
            (Observable::LogZ, Some(self.log_z())),
            (Observable::Entropy, Some(self.entropy())),
            (Observable::MeanSpin, self.mean_spin()),
            (Observable::MeanSquareSpin, self.mean_square_spin()),
        ];
        all.into_iter().filter_map(|(name, value)| Some((name, value.filter(|value| value.is_finite())?))).collect()
    }

    /// A figure with its standard error, if sampling gave it: [`Solver::sample`](crate::Solver::sample), or refining
    /// that chose to sample. If the status is `Unmixed`, the error is understated.
    pub fn figure(&self, observable: Observable) -> Option<Figure> {
        let sampled = self.sampled()?;
        let of_exact_marginals = || {
            self.own_figures().into_iter().find(|&(name, _)| name == observable).map(|(_, value)| Figure::exact(value))
        };
        sampled.figure(observable).or_else(|| self.is_exact().then(of_exact_marginals)?)
    }

    /// For sampled spins on a lattice, ⟨s s'⟩ at the distances 0, 1, ... up to half of the first side, along that axis.
    /// Else it is empty.
    pub fn spin_correlations(&self) -> &[Figure] {
        self.sampled().map_or(&[], |sampled| &sampled.correlation)
    }

    /// The standard error of each of the [`marginals`](Self::marginals). Empty unless they were sampled.
    pub fn marginal_errors(&self) -> &[f64] {
        self.sampled().map_or(&[], |sampled| &sampled.errors.variables)
    }

    /// The standard error of each entry of a sampled [`factor_belief`](Self::factor_belief).
    pub fn factor_belief_errors(&self, factor: usize) -> Option<Vec<f64>> {
        self.sampled()?.errors.factors.as_ref()?.dense(&self.model.factor_graph, factor)
    }

    /// The joint states that [`Options::draws`](crate::Options::draws) asked for, each with a state for every variable.
    pub fn draws(&self) -> impl ExactSizeIterator<Item = Vec<usize>> {
        let draws = self.sampled().map(|sampled| &sampled.draws);
        (0..draws.map_or(0, |draws| draws.count()))
            .map(move |draw| draws.into_iter().flat_map(|draws| draws.states(draw)).collect())
    }

    /// The single-variable updates that [`Solver::sample`](crate::Solver::sample) made, over all chains. `None` for any
    /// other run.
    pub fn updates(&self) -> Option<u64> {
        self.contents.run.updates
    }
}
