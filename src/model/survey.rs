//! What one pass over some costs finds.

use crate::tasks;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Survey {
    /// No finite cost is larger in size.
    pub largest: f64,
    pub has_infinite: bool,
}

impl Survey {
    pub fn of(costs: &[f64]) -> Self {
        const COSTS_PER_TASK: usize = 1 << 18;
        let join = |a: Self, b: Self| Self {
            largest: a.largest.max(b.largest),
            has_infinite: a.has_infinite || b.has_infinite,
        };
        let parts = tasks::in_pieces(costs.len(), COSTS_PER_TASK, |part| Self::of_part(&costs[part]));
        parts.into_iter().fold(Self::of_part(&[]), join)
    }

    fn of_part(costs: &[f64]) -> Self {
        // Eight running maxima, so that the loop vectorises.
        let mut sizes = [0.0f64; 8];
        let mut has_infinite = false;
        for costs in costs.chunks(8) {
            for (size, &cost) in sizes.iter_mut().zip(costs) {
                has_infinite |= cost == f64::INFINITY;
                *size = if cost.abs() > *size && cost < f64::INFINITY { cost.abs() } else { *size };
            }
        }
        Self { largest: crate::math::largest(&sizes), has_infinite }
    }
}
