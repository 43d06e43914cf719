//! Huge costs that stand in for "forbidden", and those that must be paid.

use approx::{assert_abs_diff_eq, assert_relative_eq};
use bethe::Method::{Auto, Badmm, Bp, Exact};
use bethe::{Device, Model, Options};

use crate::support::{all_devices, converged, fast_devices, noise, with};

/// A grid with `huge` on a state of every fourth site, or on an entry of every fifth table.
fn grid(side: usize, states: usize, huge: [f64; 2]) -> Model {
    let mut draw = noise(7);
    let mut unary: Vec<f64> = (0..side * side * states).map(|_| 0.5 * draw()).collect();
    let mut pairwise: Vec<f64> = (0..2 * side * (side - 1) * states * states).map(|_| 0.5 * draw()).collect();
    unary[1..].iter_mut().step_by(4 * states).for_each(|cost| *cost += huge[0]);
    pairwise[1..].iter_mut().step_by(5 * states * states).for_each(|cost| *cost += huge[1]);
    Model::lattice(&[side, side], false, states, unary, pairwise).unwrap()
}

#[test]
fn they_give_what_infinite_ones_give() {
    // The larger grid keeps its observed variables.
    for (side, states, places) in [(50, 2, [1.0, 0.0]), (9, 2, [0.0, 1.0]), (9, 3, [1.0, 1.0])] {
        let with_cost = |cost: f64| grid(side, states, places.map(|place| if place > 0.0 { cost } else { 0.0 }));
        let expected = converged(&with_cost(f64::INFINITY), with(Auto, Device::Reference).tolerance(1e-10));
        for (device, method) in fast_devices().into_iter().take(2).flat_map(|device| [(device, Auto), (device, Badmm)])
        {
            for cost in [1e6, 1e9, 1e12, 1e30] {
                let found = converged(&with_cost(cost), with(method, device).tolerance(1e-8));
                assert_abs_diff_eq!(found.log_z(), expected.log_z(), epsilon = 1e-5);
                assert_abs_diff_eq!(found.energy(), expected.energy(), epsilon = 0.02);
                assert_abs_diff_eq!(found.marginals(), expected.marginals(), epsilon = 1e-3);
            }
        }
    }
}

#[test]
fn costs_too_mixed_to_be_forbidden_do_not_cancel_in_the_certificate() {
    let expected = converged(&grid(20, 2, [f64::INFINITY, 0.0]), Options::new().tolerance(1e-10));
    for largest in [1e6, 1e12] {
        // From 1000 up, with no gap anywhere.
        let mut draw = noise(7);
        let mut unary: Vec<f64> = (0..800).map(|_| 0.5 * draw()).collect();
        let pairwise = (0..760 * 4).map(|_| 0.5 * draw()).collect();
        for (cost, step) in unary[1..].iter_mut().step_by(8).zip(0..) {
            *cost = 1e3 * (largest / 1e3f64).powf(f64::from(step) / 99.0);
        }
        let model = Model::lattice(&[20, 20], false, 2, unary, pairwise).unwrap();
        for device in all_devices() {
            assert_abs_diff_eq!(
                converged(&model, with(Auto, device).tolerance(1e-8)).log_z(),
                expected.log_z(),
                epsilon = 1e-6
            );
        }
    }
}

#[test]
fn a_huge_cost_that_must_be_paid_is_paid_once() {
    // A chain of equalities whose ends are held apart. Any one of the three links, or either end, gives way.
    for (huge, method) in [1e9, 1e100].into_iter().flat_map(|huge| [(huge, Auto), (huge, Exact)]) {
        let unary = vec![0.0, huge, 0.0, 0.0, 0.0, 0.0, huge, 0.0];
        let chain = Model::pairwise(2, unary, &[[0, 1], [1, 2], [2, 3]], vec![0.0, huge, huge, 0.0]).unwrap();
        let solution = converged(&chain, with(method, Device::Auto));
        assert_relative_eq!(solution.log_z(), 5f64.ln() - huge, max_relative = 1e-15);
        assert_abs_diff_eq!(solution.marginals().iter().sum::<f64>(), 4.0, epsilon = 1e-12);
        if huge < 1e10 {
            assert_abs_diff_eq!(solution.marginal(1), &[0.6, 0.4][..], epsilon = 1e-6);
        }
    }
}

#[test]
fn a_huge_reward_is_a_constraint_too() {
    let ring = |alike: f64, unlike: f64| {
        let edges: Vec<[usize; 2]> = (0..6).flat_map(|site| [[site, (site + 1) % 6], [site, (site + 2) % 6]]).collect();
        let table =
            |edge: usize| if edge.is_multiple_of(4) { [alike, unlike, unlike, alike] } else { [0.0, 0.2, 0.1, 0.0] };
        Model::pairwise(2, [0.0, 0.3].repeat(6), &edges, (0..12).flat_map(table).collect()).unwrap()
    };
    let [rewarded, forced] =
        [ring(-1e9, 0.0), ring(0.0, f64::INFINITY)].map(|model| converged(&model, with(Bp, Device::Cpu)));
    assert_abs_diff_eq!(rewarded.log_z(), 3e9 + forced.log_z(), epsilon = 1e-5);
    assert_abs_diff_eq!(rewarded.marginals(), forced.marginals(), epsilon = 1e-6);
}
