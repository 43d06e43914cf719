//! What is known of how near an answer is to the truth.

use crate::math;
use crate::model::Graph;
use crate::named::named;

named! {
    /// A sign that an answer is far from the truth. An answer without any may be far off too.
    Warning, "warning" {
        /// The entropy is negative, which no distribution's is.
        NegativeEntropy = "negative-entropy",
        /// Z is below the weight of a single joint state.
        BelowKnownState = "below-known-state",
        /// Exact sums over the model's loops, or over some of them, give other marginals.
        LoopsMatter = "loops-matter",
        /// The model's file may have meant another order of table entries.
        TableOrder = "table-order",
    }
}

named! {
    /// How much a run may spend on looking for [`Warning`]s.
    Checks, "level of checks" {
        /// Nothing. Warm solves always have this.
        Free = "free",
        /// A tenth of a long run's time, and as much again as a run of a few milliseconds.
        Usual = "usual",
        /// Up to 50 ms more.
        Thorough = "thorough",
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Accuracy {
    pub is_exact: bool,
    pub warnings: Vec<Warning>,
    /// The largest error in a probability, if the exact answer was cheap.
    pub largest_error: Option<f64>,
    /// About how long refining would take to the exact answer, and through its first round.
    pub exact_seconds: Option<f64>,
    pub round_seconds: Option<f64>,
    pub refined: Option<Refined>,
}

/// What refining adds to a solution.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Refined {
    pub lower: f64,
    pub upper: f64,
    pub rounds: usize,
    pub last_change: Option<f64>,
    /// Whether the beliefs are those of mini-buckets.
    pub averages_modes: bool,
}

impl Refined {
    pub const UNBOUNDED: Self =
        Self { lower: f64::NEG_INFINITY, upper: f64::INFINITY, rounds: 0, last_change: None, averages_modes: false };
}

/// For each variable, the largest difference between two sets of marginals.
pub(super) fn differences<'a>(graph: &'a Graph, a: &'a [f64], b: &'a [f64]) -> impl Iterator<Item = f64> {
    graph.values.ranges().map(|states| math::largest_difference(&a[states.clone()], &b[states]))
}

pub(super) fn mean_difference(graph: &Graph, a: &[f64], b: &[f64]) -> f64 {
    differences(graph, a, b).sum::<f64>() / graph.variables().max(1) as f64
}
