//! Costs for a few joint states. All others are forbidden.

use std::borrow::Cow;

use super::table::Tabular;
use crate::model::MAX_SCOPE;

#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Sparse<'a> {
    pub costs: &'a [f64],
    /// The position of each cost, rising.
    pub positions: &'a [u64],
}

impl<'a> Tabular<'a> for Sparse<'a> {
    #[inline]
    fn entries(self) -> usize {
        self.costs.len()
    }

    #[inline]
    fn cost(self, index: usize) -> f64 {
        self.costs[index]
    }

    #[inline]
    fn costs(self) -> Cow<'a, [f64]> {
        Cow::Borrowed(self.costs)
    }

    fn index_of(self, position: u64) -> Option<usize> {
        self.positions.binary_search(&position).ok()
    }

    fn position_of(self, index: usize) -> u64 {
        self.positions[index]
    }

    fn forbids_any(self) -> bool {
        true
    }

    #[inline]
    fn for_each_allowed(self, shape: &[usize], mut visit: impl FnMut(usize, &[usize], f64)) {
        let states = &mut [0; MAX_SCOPE][..shape.len()];
        for (index, (&cost, &position)) in self.costs.iter().zip(self.positions).enumerate() {
            let mut rest = position;
            for (state, &count) in states.iter_mut().zip(shape).rev() {
                *state = (rest % count as u64) as usize;
                rest /= count as u64;
            }
            if cost < f64::INFINITY {
                visit(index, states, cost);
            }
        }
    }
}
