//! The dual of the search for a state of least cost.
//!
//! A variable may hand any costs μ, its *dual variables*, to each of its factors. Every joint state then costs what it
//! did, so
//!
//! ```text
//! bound = Σ variables min (c - Σ μ) + Σ factors min (C + Σ μ)
//! ```
//!
//! is at most the least cost. Sequential reweighted message passing (Kolmogorov, 2015; TRW-S if all factors are pairs)
//! raises it, and never lowers it. A pass visits each variable in turn. From each factor that has an earlier variable,
//! it takes back all that it can: μ = -min (C + the others' μ). Then it hands an equal part of what it holds to each
//! factor that has a later one.

use crate::error::Result;
use crate::model::{Graph, Link};
use crate::watch::Watch;

/// An engine that raises the bound.
pub(crate) trait Ascent {
    /// A pass forwards, and one backwards. If it is stopped, the dual variables are still of use. A variable hands on
    /// its
    /// `portion` times `over_relaxation`. Above 1 that lowers the bound, but makes neighbours agree on their states.
    fn sweep(&mut self, over_relaxation: f64, watch: &Watch) -> Result<()>;

    fn duals(&mut self) -> Result<Duals<'_>>;
}

#[derive(Clone, Copy)]
pub(crate) enum DualValues<'a> {
    /// Values in f32, as multiples of a unit.
    Single(&'a [f32], f64),
    Double(&'a [f64]),
}

#[derive(Clone, Copy)]
pub(crate) struct Duals<'a> {
    pub values: DualValues<'a>,
    /// Where each slot's values begin.
    pub starts: &'a [usize],
    /// The variables, in the order of a pass forwards.
    pub order: &'a [u32],
}

impl Duals<'_> {
    /// A slot's, which are finite whatever an engine has made of them.
    #[inline]
    pub fn read(&self, slot: usize, out: &mut [f64]) {
        let start = self.starts[slot];
        let finite = |dual: f64| if dual.abs() < f64::INFINITY { dual } else { 0.0 };
        match self.values {
            DualValues::Single(values, unit) => {
                out.iter_mut().zip(&values[start..]).for_each(|(out, &dual)| *out = finite(unit * f64::from(dual)))
            }
            DualValues::Double(values) => {
                out.iter_mut().zip(&values[start..]).for_each(|(out, &dual)| *out = finite(dual))
            }
        }
    }

    /// Reads the dual variables of all of a factor's slots, one after another.
    #[inline]
    pub fn read_factor(&self, graph: &Graph, factor: usize, out: &mut Vec<f64>) {
        out.resize(graph.factor_values.length(factor), 0.0);
        for (place, (_, values)) in graph.slots_of(graph.scope(factor)).enumerate() {
            self.read(graph.slot(Link::new(factor, place)), &mut out[values]);
        }
    }
}

/// The part of its costs that a variable hands to each later factor.
pub(crate) fn portion(earlier_factors: usize, later_factors: usize) -> f64 {
    1.0 / earlier_factors.max(later_factors).max(1) as f64
}

/// What a forbidden entry costs in an ascent, in units of the largest cost. Any number gives a true bound.
pub(crate) const FORBIDDEN_IN_UNITS: f64 = 1e3;
