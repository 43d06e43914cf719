//! How strongly its factors hold each variable, which is as much inertia as a relaxed sweep needs there.
//!
//! A factor counts for tanh²(w / 4), where w is the largest log cross-ratio of its table, and for 1 if it has a zero.
//! For two spins that is the square of the slope of a message.

use std::ops::Range;

use rayon::prelude::*;

use super::add_up_slots;
use crate::model::{AnyFactor, Factor, FactorGraph, Shape, Table, next_joint_state};

/// The sum over each variable's factors.
pub(crate) fn strengths(factor_graph: &FactorGraph) -> Vec<f32> {
    let FactorGraph { graph, tables, .. } = factor_graph;
    let mut sums = crate::tasks::zeros::<[f64; 1]>(graph.variables());
    let of_factors = |factors: Range<usize>, members: &[u32], slots: &mut [[f64; 1]]| {
        let first = graph.slots.start(factors.start);
        // Factors that share a table mostly follow one another.
        let mut last = None;
        let first_factor = factors.start;
        let weights = tables.weights.as_ref().map(|weights| weights.read(factors.clone()));
        for factor in factors {
            let own = graph.slots.start(factor) - first..graph.slots.start(factor + 1) - first;
            let number = tables.number_of(factor);
            let known = last.filter(|&(last_number, _)| last_number == number).map(|(_, ratio)| ratio);
            let ratio =
                known.unwrap_or_else(|| log_cross_ratio(tables.stored(number), || graph.shape(&members[own.clone()])));
            last = Some((number, ratio));
            let strength = strength_of(ratio * weights.as_ref().map_or(1.0, |weights| weights[factor - first_factor]));
            slots[own].fill([strength]);
        }
    };
    add_up_slots(graph, &mut sums, of_factors, drop);
    sums.par_iter().with_min_len(1 << 16).map(|&[sum]| sum as f32).collect()
}

/// What one factor adds to the strength of each of its variables.
pub(crate) fn strength_of_factor(factor_graph: &FactorGraph, factor: usize) -> f64 {
    strength_of(log_cross_ratio(factor_graph.tables.factor(factor), || factor_graph.graph.shape_of(factor)))
}

/// A factor's largest log cross-ratio, which is infinite if it has a zero.
#[inline]
fn log_cross_ratio(factor: AnyFactor, shape: impl FnOnce() -> Shape) -> f64 {
    let range = |costs: &[f64]| crate::math::largest(costs) - crate::math::least(costs);
    match (factor, &*factor.listed_costs()) {
        _ if factor.forbids_any() => f64::INFINITY,
        (AnyFactor::Table(Table::Dense(_)), &[a, b, c, d]) => a + d - b - c,
        (AnyFactor::Table(Table::Dense(_)), costs) => range_of_interaction(costs, &shape()),
        (_, costs) => 2.0 * range(costs),
    }
}

#[inline]
pub(crate) fn strength_of(log_cross_ratio: f64) -> f64 {
    // Padé's form of tanh, which reaches 1 at 3.
    let x = (log_cross_ratio.abs() / 4.0).min(3.0);
    (x * (27.0 + x * x) / (27.0 + 9.0 * x * x)).powi(2)
}

/// The range of what is left of a table without each variable's own effect, as seen from the first entry. For two
/// variables it is within a factor of 2 of the largest log cross-ratio, which would take cubic time.
fn range_of_interaction(costs: &[f64], shape: &[usize]) -> f64 {
    let (earlier, &[columns]) = shape.split_last_chunk().expect("a factor has variables");
    let mut states = Shape::from_elem(0, earlier.len());
    let [mut least, mut largest] = [0.0; 2];
    for row in costs.chunks_exact(columns) {
        let mut stride = columns;
        let mut of_row = 0.0;
        for (state, count) in states.iter().zip(earlier).rev() {
            of_row += costs[state * stride] - costs[0];
            stride *= count;
        }
        for (cost, of_column) in row.iter().zip(costs) {
            let interaction = cost - (of_column + of_row);
            least = crate::math::lesser(least, interaction);
            largest = crate::math::greater(largest, interaction);
        }
        next_joint_state(&mut states, earlier);
    }
    largest - least
}

#[cfg(test)]
mod tests {
    use approx::assert_abs_diff_eq;

    use super::*;
    use crate::Model;

    #[test]
    fn strengths_follow_the_closed_forms() {
        let of = |model: Model| strengths(&model.factor_graph);
        let ising = of(Model::load("ising:3x3,coupling=0.2,field=5").unwrap());
        assert_abs_diff_eq!(
            [ising[0], ising[4]][..],
            [2.0, 4.0].map(|d| d * 0.2f32.tanh().powi(2))[..],
            epsilon = 2e-3
        );
        let pair = |table: Vec<f64>| of(Model::pairwise(3, vec![0.0; 6], &[[0, 1]], table).unwrap())[0];
        let tilted_potts = (0..9).map(|entry| 0.6 * f64::from(entry % 4 != 0) + 7.0 * f64::from(entry / 3));
        assert_abs_diff_eq!(pair(tilted_potts.collect()), 0.3f32.tanh().powi(2), epsilon = 2e-3);
        assert_eq!(pair([vec![f64::INFINITY], vec![0.0; 8]].concat()), 1.0);
    }
}
