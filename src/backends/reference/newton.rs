//! The exact Q step of one edge, by Newton's method.
//!
//! The subproblem minimises <Q, C + log Q> - <λ, Q 1> + ρ KL(Q 1 || q), plus the same for the
//! second end. Its solution is Q = norm(-C + Σ a), where a + ρ u(a) = λ + ρ log q.

use faer::Mat;
use faer::linalg::solvers::Solve;

use crate::engine::algebra;
use crate::model::TableGraph;

const MAX_STEPS: usize = 50;
const MAX_HALVINGS: i32 = 30;

/// Moves `potentials` to the solution. `pull` is λ + ρ log q.
pub(super) fn solve_pair(factor_graph: &TableGraph, factor: usize, penalty: f64, pull: &[f64], potentials: &mut [f64]) {
    let size = pull.len();
    let evaluate = |potentials: &[f64]| {
        let mut marginals = vec![0.0; size];
        algebra::log_marginals(factor_graph, factor, 1.0, potentials, f64::NEG_INFINITY, &mut marginals);
        let misfit = Mat::from_fn(size, 1, |at, _| potentials[at] + penalty * marginals[at] - pull[at]);
        (marginals, misfit)
    };
    let close_enough = 1e-13 * pull.iter().fold(1.0, |sum, value| sum + value.abs());
    let (mut marginals, mut misfit) = evaluate(potentials);
    for _ in 0..MAX_STEPS {
        if misfit.norm_l2() <= close_enough {
            return;
        }
        let direction = jacobian(factor_graph, factor, penalty, potentials, &marginals).partial_piv_lu().solve(&misfit);
        let better = (0..MAX_HALVINGS).find_map(|halvings| {
            let moved: Vec<f64> =
                (0..size).map(|at| potentials[at] - 0.5f64.powi(halvings) * direction[(at, 0)]).collect();
            let there = evaluate(&moved);
            (there.1.norm_l2() < misfit.norm_l2()).then_some((moved, there))
        });
        let Some((moved, there)) = better else { return };
        potentials.copy_from_slice(&moved);
        (marginals, misfit) = there;
    }
}

/// I + ρ ∂u/∂a, where ∂u(x)/∂a(y) = P(y | x) - P(y).
fn jacobian(
    factor_graph: &TableGraph,
    factor: usize,
    penalty: f64,
    potentials: &[f64],
    log_marginals: &[f64],
) -> Mat<f64> {
    let size = potentials.len();
    let mut jacobian = Mat::from_fn(size, size, |row, column| {
        f64::from(row == column) * (1.0 + penalty) - penalty * log_marginals[column].exp()
    });
    let shape = factor_graph.graph.shape_of(factor);
    let mut joint = factor_graph.table(factor).log_joint(&shape, 1.0, potentials);
    factor_graph.kind.normalise(&mut joint);
    factor_graph.table(factor).for_each_allowed(&shape, |index, states, _| {
        let first = states[0];
        let second = shape[0] + states[1];
        jacobian[(first, second)] += penalty * (joint[index] - log_marginals[first]).exp();
        jacobian[(second, first)] += penalty * (joint[index] - log_marginals[second]).exp();
    });
    jacobian
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::instances::Stream;

    /// The subproblem is convex, so Q solves it if the gradient is the same in every entry.
    #[test]
    fn the_step_solves_the_subproblem() {
        let mut stream = Stream::new(1);
        for (states, penalty) in [(2, 1.0), (4, 0.3), (4, 50.0), (7, 5.0)] {
            let mut draw = |count: usize| (0..count).map(|_| 3.0 * stream.normal()).collect::<Vec<_>>();
            let costs = draw(states * states);
            let pull = draw(2 * states);
            let model = crate::Model::pairwise(states, vec![0.0; 2 * states], &[[0, 1]], costs.clone()).unwrap();
            let mut potentials = vec![0.0; 2 * states];
            solve_pair(model.factor_graph.as_tables().unwrap(), 0, penalty, &pull, &mut potentials);

            let weight = |x: usize, y: usize| (potentials[x] + potentials[states + y] - costs[x * states + y]).exp();
            let gradient = |x: usize, y: usize| {
                let row: f64 = (0..states).map(|other| weight(x, other)).sum();
                let column: f64 = (0..states).map(|other| weight(other, y)).sum();
                costs[x * states + y] + weight(x, y).ln() - pull[x] - pull[states + y]
                    + penalty * (row.ln() + column.ln())
            };
            for entry in 0..states * states {
                approx::assert_abs_diff_eq!(gradient(entry / states, entry % states), gradient(0, 0), epsilon = 1e-9);
            }
        }
    }
}
