//! Exact answers, in the user's terms.

use super::accuracy::Refined;
use super::{Outcome, Solution};
use crate::elimination::Exact;
use crate::error::ErrorKind;
use crate::math;
use crate::model::{Factor, FactorGraph};
use crate::presolve::{Beliefs, Detail, FactorBeliefs, Halt, Lifted, Observed, Presolved, Rules};
use crate::watch::Watch;

/// Beside costs this large that must be paid, f64 cannot hold a probability to 1e-6.
const TOO_COSTLY: f64 = 1e9;
/// The share of the sum of the costs' sizes that rounding may account for.
const ROUNDING: f64 = 1e-13;

pub(super) fn presolve(posed: &FactorGraph, watch: &Watch) -> Outcome<Presolved> {
    Presolved::new(posed, Rules { observed: Observed::Removed, ..Rules::USUAL }, watch)
}

/// ln Z and the beliefs.
pub(super) fn solve(presolved: &Presolved, exact: &Exact, watch: &Watch) -> Outcome<(f64, Lifted)> {
    presolved.require_beliefs(Detail::VariablesAndFactors)?;
    let answer = exact
        .solve(presolved.core.as_tables().expect("its gates were unrolled"), watch)
        .map_err(|halt| presolved.in_users_terms(halt))?;
    Ok((answer.log_z, presolved.lift(answer.beliefs)))
}

/// `None` for work that ran out of time or memory.
pub(super) fn if_it_fits<T>(outcome: Outcome<T>) -> Outcome<Option<T>> {
    match outcome {
        Err(Halt::Failed(error)) if matches!(error.kind(), ErrorKind::Stopped | ErrorKind::Memory) => Ok(None),
        outcome => outcome.map(Some),
    }
}

/// The expected cost under beliefs that include the factors'.
pub(super) fn energy(network: &FactorGraph, beliefs: &Beliefs) -> f64 {
    let of_factor = |factors: &FactorBeliefs, factor| network.tables.factor(factor).energy(factors.of(factor));
    let of_factors =
        beliefs.factors.iter().flat_map(|all| (0..network.graph.factors()).map(move |factor| of_factor(all, factor)));
    network.constant + math::expectation(&beliefs.variables, &network.unary) + of_factors.sum::<f64>()
}

impl Solution {
    /// Calls an answer from exact arithmetic exact, unless rounding may have spoilt it.
    pub(super) fn claim_exactness(&mut self, posed: &FactorGraph) {
        let unary = (0..posed.graph.variables()).map(|variable| math::least(posed.unary_of(variable)));
        let tables = (0..posed.graph.factors()).map(|factor| math::least(&posed.tables.factor(factor).listed_costs()));
        let mut least_cost = posed.constant;
        let mut size = 1.0 + posed.constant.abs() + self.log_z.abs();
        let mut largest = 0.0f64;
        for least in unary.chain(tables) {
            least_cost += least;
            size += 1.0 + least.abs();
            largest = largest.max(least.abs());
        }
        let rounding = ROUNDING * size;
        // A table whose own least cost is huge may have been rounded already, when it was summed or scaled.
        let paid = largest.max(self.energy - least_cost - rounding);
        self.accuracy.is_exact = self.model.is_quantum() || paid < TOO_COSTLY;
        if !self.accuracy.is_exact {
            self.notes.push("every joint state has costs so large that rounding may show in the marginals".into());
        }
        if let Some(refined) = &mut self.accuracy.refined {
            *refined = Refined { lower: self.log_z - rounding, upper: self.log_z + rounding, ..Refined::UNBOUNDED };
        }
    }
}
