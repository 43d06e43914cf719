//! How near a bound must come to a cost to prove it least.

use crate::math;
use crate::model::{Factor, FactorGraph, Gate};

/// A bound proves a cost least if the gap is within this fraction of the costs' own scale.
const TOLERANCE: f64 = 1e-6;
/// A huge cost that all states pay must not hide the others, so a search goes on to a gap of this many typical steps,
/// or to rounding's fraction of the cost.
const LARGEST_GAP: f64 = 1e-2;
const FRACTION_OF_ROUNDING: f64 = 1e-9;
/// Sums of whole numbers below this are exact in f64, with bits to spare.
const LARGEST_EXACT_SUM: f64 = (1u64 << 50) as f64;

/// The scale of a model's costs.
#[derive(Clone, Copy)]
pub(crate) struct Precision {
    /// The mean over terms of the least step up from their least cost, with no step counted as more than 1.
    step: f64,
    /// No two allowed joint states differ by more.
    range: f64,
    /// Whether every joint state costs a whole number.
    is_whole: bool,
}

impl Precision {
    pub fn of(factor_graph: &FactorGraph) -> Self {
        let FactorGraph { graph, tables, constant, .. } = factor_graph;
        let mut is_whole = constant.fract() == 0.0 && !tables.gates().any(Gate::is_noisy);
        let (mut steps, mut terms, mut range) = (0.0, 0.0, 0.0);
        let mut add = |costs: &[f64]| {
            let least = math::least(costs);
            let excesses =
                || costs.iter().map(|cost| cost - least).filter(|&excess| excess > 0.0 && excess.is_finite());
            is_whole = is_whole && costs.iter().all(|cost| cost.is_infinite() || cost.fract() == 0.0);
            range += excesses().fold(0.0, f64::max);
            if let Some(step) = excesses().reduce(f64::min) {
                steps += step.min(1.0);
                terms += 1.0;
            }
        };
        (0..graph.variables()).for_each(|variable| add(factor_graph.unary_of(variable)));
        (0..tables.count()).for_each(|id| add(&tables.get(id).listed_costs()));
        // A shared table counts for each factor, and a noisy gate has costs that it does not list.
        range *= if tables.gates().any(Gate::is_noisy) {
            f64::INFINITY
        } else {
            (graph.factors() as f64 / tables.count() as f64).max(1.0)
        };
        Self {
            step: if terms > 0.0 { steps / terms } else { 1.0 },
            range: if range > 0.0 { range } else { 1.0 },
            is_whole,
        }
    }

    /// The largest gap that proves `cost` least.
    pub fn proving_gap(self, cost: f64) -> f64 {
        let gap = TOLERANCE * cost.abs().max(self.step).min(self.range);
        if self.is_whole { gap.min(0.5) } else { gap }
    }

    /// The part of a gap that may be put down to `rounding`. It stays a tiny fraction of the cost, and below any whole
    /// step.
    pub fn within_reach(self, cost: f64, rounding: f64) -> f64 {
        rounding.min(TOLERANCE * cost.abs()).min(if self.is_whole { 0.5 } else { f64::INFINITY })
    }

    /// A smaller difference from `cost` is not worth searching for.
    pub fn negligible_gap(self, cost: f64) -> f64 {
        self.proving_gap(cost).min((LARGEST_GAP * self.step).max(FRACTION_OF_ROUNDING * cost.abs()))
    }

    /// The best bound that follows from `bound`, if that may have been rounded up by `rounding`.
    pub fn proved(self, bound: f64, rounding: f64) -> f64 {
        if self.is_whole && bound.abs() < LARGEST_EXACT_SUM {
            (bound - rounding.clamp(TOLERANCE, 0.5)).ceil()
        } else {
            bound - rounding
        }
    }
}
