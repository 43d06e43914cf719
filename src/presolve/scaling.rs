//! Iterative proportional fitting: the distribution nearest to a given one that has given marginals.

use std::ops::Range;

use crate::math;
use crate::model::Table;

/// Fitting ends when the marginals are this near, or after this many sweeps or scalings of an entry.
pub(crate) const FITTED: f64 = 1e-9;
const MOST_SWEEPS: usize = 20_000;
const MOST_SCALINGS: usize = 1 << 27;

/// Scales `belief`, which has a probability for each entry of `table`, until it has these marginals.
/// It takes at most `most_sweeps` passes over the variables.
pub(crate) fn scale_to(table: Table, belief: &mut [f64], marginals: &[&[f64]], most_sweeps: usize) {
    let mut sums = smallvec::SmallVec::<[f64; 8]>::new();
    let sweeps = (MOST_SCALINGS / (belief.len() * marginals.len()).max(1)).clamp(2, MOST_SWEEPS.min(most_sweeps));
    for _ in 0..sweeps {
        let mut misfit = 0.0;
        let mut stride: u64 = marginals.iter().map(|marginal| marginal.len() as u64).product();
        for marginal in marginals {
            stride /= marginal.len() as u64;
            sums.clear();
            sums.resize(marginal.len(), 0.0);
            for_each_run(table, stride, marginal.len(), |state, run| sums[state] += belief[run].iter().sum::<f64>());
            misfit += math::largest_difference(&sums, marginal);
            // If the belief rules out all that the marginal allows, no scaling reconciles them.
            let total: f64 = sums.iter().zip(*marginal).filter(|(sum, _)| **sum > 0.0).map(|(_, wanted)| wanted).sum();
            for_each_run(table, stride, marginal.len(), |state, run| {
                if sums[state] > 0.0 && total > 0.0 {
                    belief[run].iter_mut().for_each(|entry| *entry = *entry / sums[state] * (marginal[state] / total));
                }
            });
        }
        if misfit < FITTED {
            break;
        }
    }
}

/// Visits the runs of a table's entries in which one variable keeps its state. Its states are `stride` positions apart.
fn for_each_run(table: Table, stride: u64, states: usize, mut visit: impl FnMut(usize, Range<usize>)) {
    if table.is_dense() {
        let starts = (0..table.entries()).step_by(stride as usize);
        return starts.zip((0..states).cycle()).for_each(|(start, state)| visit(state, start..start + stride as usize));
    }
    (0..table.entries())
        .for_each(|index| visit((table.position_of(index) / stride % states as u64) as usize, index..index + 1));
}
