//! How a rank's factor graph stands in the whole model. A process by itself has all of it.
//!
//! The factor graph is a model in its own right, so any engine can run it. What the engine makes of the copies is
//! wrong, since they lack some of their factors, and is replaced by what their owners send.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{Colouring, Halo, Placement, Ranks};
use crate::model::Graph;

/// The sizes of the whole model.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Totals {
    pub variables: usize,
    pub values: usize,
    pub factors: usize,
    pub slots: usize,
    pub slot_values: usize,
}

impl Totals {
    pub fn of(graph: &Graph) -> Self {
        Self {
            variables: graph.variables(),
            values: graph.values.total(),
            factors: graph.factors(),
            slots: graph.slots.total(),
            slot_values: graph.factor_values.total(),
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Subdomain {
    pub whole: Totals,
    /// The variables that it owns. The rest are copies.
    pub owned: Range<usize>,
    /// The variables of which no other rank has a copy.
    pub interior: Range<usize>,
    /// The factors that it answers for, in the certificate and in checkpoints.
    pub owned_factors: Range<usize>,
    pub variables: Placement,
    pub factors: Placement,
    /// The halo of an array with one value for each variable.
    pub halo: Halo,
    /// The whole model's, unless this is the whole model.
    pub colouring: Option<Colouring>,
}

/// What two ranges have in common. If that is nothing, it is an empty range within `limits`.
pub(crate) fn overlap(range: &Range<usize>, limits: &Range<usize>) -> Range<usize> {
    range.start.clamp(limits.start, limits.end)..range.end.clamp(limits.start, limits.end)
}

impl Subdomain {
    pub fn whole(graph: &Graph) -> Self {
        Self {
            whole: Totals::of(graph),
            owned: 0..graph.variables(),
            interior: 0..graph.variables(),
            owned_factors: 0..graph.factors(),
            variables: Placement::around(0, graph.variables(), &graph.values),
            factors: Placement::around(0, graph.factors(), &graph.factor_values),
            halo: Halo::default(),
            colouring: None,
        }
    }

    pub fn ranks(&self) -> Ranks {
        self.halo.ranks
    }

    pub fn is_whole(&self) -> bool {
        !self.ranks().are_many()
    }

    /// The variables that it owns before the interior, and after it.
    pub fn border(&self) -> [Range<usize>; 2] {
        [self.owned.start..self.interior.start, self.interior.end..self.owned.end]
    }

    /// The halo of an array with each variable's `values`.
    pub fn halo_of_values(&self, graph: &Graph) -> Halo {
        self.halo.at(|variable| graph.values.range(variable))
    }

    /// Which variables are hot or share a factor with one that is, as their owners see it. `None` if all are.
    pub fn awake(&self, graph: &Graph, mut hot: Vec<bool>) -> Option<Vec<bool>> {
        if !self.ranks().any(hot[self.owned.clone()].contains(&false)) {
            return None;
        }
        self.halo.refresh_flags(&mut hot);
        let mut awake = graph.near(&hot);
        self.halo.refresh_flags(&mut awake);
        Some(awake)
    }
}
