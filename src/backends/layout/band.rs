//! The one table of an image, for the sweeps that keep their messages as weights.

use crate::engine::Problem;
use crate::math;

/// The log of the least number that may arise. Within it, f32 is normal.
const LOG_RANGE: f64 = 80.0;
/// A term this far below the largest adds nothing in f32.
pub(crate) const NEGLIGIBLE: f64 = 20.0;
/// A belief is divided by one message and then weighed against another.
const WIDEST_COSTS: f64 = (LOG_RANGE - NEGLIGIBLE) / 2.0;

/// One table that is largest beyond its reach, times weights of one sign.
pub(crate) struct Band {
    /// The shared table's costs by distance, less the least.
    pub profile: Vec<f64>,
    /// The largest of those, times the largest weight.
    pub range: f64,
}

impl Band {
    /// `None` unless all of a problem's edges share such a table.
    pub fn of(problem: &Problem) -> Option<Self> {
        let tables = &problem.tables;
        let states = problem.graph.values.common_length()?;
        if problem.is_quantum() || !problem.is_pairwise() || problem.has_zeros || tables.extents.count() != 1 {
            return None;
        }
        let mut profile = tables.unweighted(0)?.profile(&[states; 2])?;
        let least = math::least(&profile);
        profile.iter_mut().for_each(|cost| *cost -= least);
        let far = profile[profile.len() - 1];
        let range = far * tables.weights.as_ref().map_or(1.0, |weights| weights.bound());
        let attracts = tables.weights.as_ref().is_none_or(|weights| weights.iter().all(|weight| weight >= 0.0));
        (attracts && far == math::largest(&profile) && range <= WIDEST_COSTS).then_some(Self { profile, range })
    }

    pub fn reach(&self) -> usize {
        self.profile.len() - 1
    }

    /// No message is further below 1 in its log.
    pub fn message_range(&self) -> f64 {
        self.range + 1.0
    }

    /// The number of messages that may be multiplied before a logarithm must be taken.
    pub fn links_per_log(&self) -> usize {
        (LOG_RANGE / self.message_range()) as usize
    }

    /// What each distance within the reach weighs more than one beyond it, and then the weight of that.
    pub fn coefficients(&self, weight: f64) -> impl Iterator<Item = f32> {
        let far = (-weight * self.profile[self.reach()]).exp();
        let extras = self.profile[..self.reach()].iter().map(move |cost| (-weight * cost).exp() - far);
        extras.chain([far]).map(|coefficient| coefficient as f32)
    }
}

/// Shifts and clamps another engine's log message, so that it lies between -`range` and 0. One that does so already
/// stays as it is, so that a resumed run matches to the bit.
pub(crate) fn bring_into_range(logs: &mut [f64], range: f64) {
    if !logs.iter().all(|log| (-range..=1e-3).contains(log)) {
        let top = math::largest(logs);
        logs.iter_mut().for_each(|log| *log = (*log - top).max(-range));
    }
}
