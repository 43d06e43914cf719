//! Small models with answers by hand, of the kinds that inference programs get wrong.

use approx::{assert_abs_diff_eq, assert_relative_eq};
use bethe::{ErrorKind, Evidence, Method, Model, ModelBuilder, Options, Solution, Solver, Start, Status};

use crate::support::{Folder, all_devices, all_pairs, converged, given, model_of, run, with};

const ROWS: [f64; 6] = [1.0, 2.0, 3.0, 4.0, 5.0, 6.0];
const EQUAL: [f64; 4] = [1.0, 0.0, 0.0, 1.0];

fn base() -> Model {
    model_of(&[2, 3], &[(&[0, 1], &ROWS)])
}

fn solved(states: &[usize], factors: &[(&[usize], &[f64])]) -> Solution {
    converged(&model_of(states, factors), Options::new().joint_state(true))
}

#[track_caller]
fn assert_z(solution: &Solution, z: f64) {
    assert_relative_eq!(solution.log_z().exp(), z, max_relative = 1e-12);
}

fn chain(length: usize, potentials: [f64; 4]) -> Model {
    let edges: Vec<[usize; 2]> = (1..length).map(|site| [site - 1, site]).collect();
    Model::pairwise(2, vec![0.0; 2 * length], &edges, potentials.map(|potential| -potential.ln()).into()).unwrap()
}

fn hub(leaves: usize) -> Model {
    let edges: Vec<[usize; 2]> = (1..=leaves).map(|leaf| [0, leaf]).collect();
    Model::pairwise(3, vec![0.0; 3 * (leaves + 1)], &edges, vec![-(0.001f64.ln()); 9]).unwrap()
}

#[test]
fn a_scope_need_not_be_sorted() {
    assert_abs_diff_eq!(
        solved(&[2, 3], &[(&[1, 0], &ROWS)]).marginal(0),
        &[9.0 / 21.0, 12.0 / 21.0][..],
        epsilon = 1e-12
    );
}

#[test]
fn repeated_scopes_merge_and_form_no_loop() {
    assert_z(&solved(&[2, 3], &[(&[0, 1], &ROWS), (&[0, 1], &ROWS)]), 91.0);
}

#[test]
fn a_variable_in_no_factor_is_uniform() {
    let solution = solved(&[2, 3, 4], &[(&[0, 1], &ROWS)]);
    assert_z(&solution, 84.0);
    assert_abs_diff_eq!(solution.marginal(2), &[0.25; 4][..], epsilon = 1e-15);
}

#[test]
fn a_model_may_be_empty() {
    assert_z(&solved(&[], &[(&[], &[3.0])]), 3.0);
}

#[test]
fn soft_evidence_weighs_states_whatever_the_temperature() {
    let evidence = Evidence::new().weigh(0, &[3.0, 1.0]);
    assert_z(&given(&base(), evidence.clone(), Options::new()), 33.0);
    assert_z(&given(&base(), evidence, Options::new().temperature(0.5)), 3.0 * 14.0 + 77.0);
}

#[test]
fn evidence_may_come_in_any_order_and_is_checked() {
    assert_z(&given(&base(), Evidence::new().observe(1, 0).observe(0, 1), Options::new()), 4.0);
    assert_z(&given(&base(), Evidence::new().observe(0, 1).observe(1, 0), Options::new()), 4.0);
    let mut solver = Solver::new(&base(), &Options::new()).unwrap();
    for (evidence, cause) in [
        (Evidence::new().observe(1, 3), "state 3 of variable 1"),
        (Evidence::new().observe(2, 0), "variable 2 is out of range"),
        (Evidence::new().weigh(0, &[1.0, -1.0]), "variable 0 has a likelihood that is negative"),
    ] {
        assert!(solver.set_evidence(evidence).unwrap_err().to_string().contains(cause));
    }
}

#[test]
fn one_solver_keeps_nothing_from_the_run_before() {
    let mut solver = Solver::new(&base(), &Options::new()).unwrap();
    for (state, z) in [5.0, 7.0, 9.0].into_iter().enumerate() {
        solver.set_evidence(Evidence::new().observe(1, state)).unwrap();
        assert_z(&solver.solve().unwrap(), z);
    }
}

#[test]
fn zeros_give_zeros_and_no_nan() {
    let identity = [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0];
    let solution = solved(&[3, 3], &[(&[0, 1], &identity), (&[0], &[0.0, 1.0, 2.0]), (&[1], &[5.0, 3.0, 1.0])]);
    assert_z(&solution, 5.0);
    assert_abs_diff_eq!(solution.marginals(), &[0.0, 0.6, 0.4, 0.0, 0.6, 0.4][..], epsilon = 1e-12);
}

#[test]
fn a_contradiction_names_a_variable() {
    let solution = given(&chain(6, EQUAL), Evidence::new().observe(0, 0).observe(5, 1), Options::new());
    assert_eq!((solution.status(), solution.log_z()), (Status::Infeasible, f64::NEG_INFINITY));
    assert!(solution.notes()[0].starts_with("infeasible: variable "));
}

#[test]
fn an_odd_ring_of_inequalities_is_infeasible_though_each_factor_can_be_met() {
    let differ = [0.0, 1.0, 1.0, 0.0];
    let model = model_of(&[2; 3], &[(&[0, 1], &differ), (&[1, 2], &differ), (&[2, 0], &differ)]);
    assert_eq!(bethe::solve(&model, &Options::new()).unwrap().status(), Status::Infeasible);
}

#[test]
fn a_factor_may_be_an_exclusive_or() {
    let xor = [1.0, 0.0, 0.0, 1.0, 0.0, 1.0, 1.0, 0.0];
    let solution = solved(&[2, 2, 2], &[(&[0, 1, 2], &xor), (&[0], &[1.0, 3.0]), (&[1], &[1.0, 4.0])]);
    assert_z(&solution, 20.0);
    assert_abs_diff_eq!(solution.marginal(2), &[0.65, 0.35][..], epsilon = 1e-12);
}

#[test]
fn long_chains_and_large_hubs_do_not_overflow() {
    let table = [2.0, -2.0, -2.0, 2.0].map(f64::exp);
    assert_abs_diff_eq!(converged(&chain(1000, table), Options::new()).log_z(), 2016.824925, epsilon = 1e-6);
    assert_abs_diff_eq!(converged(&hub(2000), Options::new()).log_z(), -11617.187368, epsilon = 1e-6);
    assert_relative_eq!(
        converged(&chain(1_000_000, table), Options::new()).log_z(),
        2f64.ln() + 999_999.0 * (2.0 * 2f64.cosh()).ln(),
        max_relative = 1e-10
    );
    assert_relative_eq!(
        converged(&hub(100_000), Options::new()).log_z(),
        3f64.ln() + 1e5 * 0.003f64.ln(),
        max_relative = 1e-10
    );
}

#[test]
fn on_four_frustrated_spins_bp_oscillates_and_says_so() {
    let pairs = [[0, 1], [0, 2], [0, 3], [1, 2], [1, 3], [2, 3]];
    let model = Model::pairwise(2, [-0.2, 0.2].repeat(4), &pairs, vec![1.5, -1.5, -1.5, 1.5]).unwrap();
    assert_abs_diff_eq!(converged(&model, Options::new()).log_z(), 7.907934, epsilon = 2e-5);
    assert_abs_diff_eq!(converged(&model, Options::new().method(Method::Exact)).log_z(), 4.861068, epsilon = 1e-6);
    for device in all_devices() {
        assert_eq!(
            bethe::solve(&model, &with(Method::Bp, device).max_iterations(300)).unwrap().status(),
            Status::IterationLimit
        );
        assert_abs_diff_eq!(converged(&model, with(Method::Bp, device).damping(0.7)).log_z(), 7.907934, epsilon = 2e-5);
    }
}

#[test]
fn a_ring_has_the_bethe_value() {
    let table = [2.0, 1.0, 1.0, 2.0];
    assert_z(&solved(&[2; 4], &[(&[0, 1], &table), (&[1, 2], &table), (&[2, 3], &table), (&[3, 0], &table)]), 81.0);
    // In a field the start is no fixed point. The value is the transfer matrix's largest eigenvalue, to the fourth.
    let ring = Model::pairwise(
        2,
        [-(3f64.ln()), 0.0].repeat(4),
        &[[0, 1], [1, 2], [2, 3], [3, 0]],
        table.map(|p| -p.ln()).into(),
    );
    let log_z = converged(&ring.unwrap(), Options::new().tolerance(1e-12)).log_z();
    assert_abs_diff_eq!(log_z, 4.0 * (4.0 + 7f64.sqrt()).ln(), epsilon = 1e-9);
}

#[test]
fn the_best_joint_state_is_not_the_best_marginals() {
    let solution = solved(&[2, 2], &[(&[0, 1], &[5.0, 0.0, 4.0, 3.0])]);
    assert_eq!(solution.joint_state().unwrap(), [0, 0]);
    assert_abs_diff_eq!(solution.joint_cost().unwrap(), -(5f64.ln()), epsilon = 1e-12);
}

#[test]
fn tiny_and_huge_potentials_survive_writing() {
    let folder = Folder::new();
    for (shift, name) in [30.0 * 10f64.ln(), 5000.0, -5000.0]
        .into_iter()
        .flat_map(|shift| ["m.uai", "m.fg", "m.npz"].map(|name| (shift, name)))
    {
        let mut builder = ModelBuilder::new();
        let scope = [2, 3].map(|states| builder.add_variable(states).unwrap());
        builder.add_factor(&scope, &ROWS.map(|potential| shift - potential.ln())).unwrap();
        builder.add_factor(&[0], &[0.0, 3000.0]).unwrap();
        builder.build().save(folder.path(name)).unwrap();
        let model = Model::load(folder.path(name)).unwrap();
        assert_relative_eq!(converged(&model, Options::new()).log_z(), 6f64.ln() - shift, max_relative = 1e-14);
        assert_relative_eq!(
            given(&model, Evidence::new().observe(0, 1), Options::new()).log_z(),
            15f64.ln() - shift - 3000.0,
            max_relative = 1e-14
        );
    }
}

#[test]
fn a_sparse_table_costs_what_its_entries_cost() {
    let mut builder = ModelBuilder::new();
    let scope: Vec<usize> = (0..50).map(|_| builder.add_variable(2).unwrap()).collect();
    builder.add_sparse_factor(&scope, &[(0, 0.0), ((1 << 50) - 1, -(3f64.ln()))]).unwrap();
    let solution = converged(&builder.clone().build(), Options::new());
    assert_z(&solution, 4.0);
    assert_abs_diff_eq!(solution.marginal(49), &[0.25, 0.75][..], epsilon = 1e-12);
    scope.windows(2).for_each(|pair| builder.add_factor(pair, &[0.0; 4]).unwrap());
    let model = builder.build();
    for device in all_devices() {
        assert_abs_diff_eq!(
            converged(&model, with(Method::Bp, device).tolerance(1e-9)).marginal(49),
            &[0.25, 0.75][..],
            epsilon = 1e-3
        );
    }
}

#[test]
fn a_weak_periodic_ferromagnet_has_the_closed_form() {
    let solution = run("ising:128x128x128,coupling=0.1,periodic", Options::new());
    assert_eq!(solution.status(), Status::Converged);
    assert_abs_diff_eq!(solution.log_z() / 128f64.powi(3), 0.70812225, epsilon = 1e-8);
    let from_elsewhere =
        converged(&Model::load("ising:24x24x24,coupling=0.1,periodic").unwrap(), Options::new().start(Start::Random));
    assert_abs_diff_eq!(from_elsewhere.log_z() / 24f64.powi(3), 0.70812225, epsilon = 1e-8);
}

#[test]
fn the_exact_solver_refuses_a_wide_model_with_its_need() {
    let folder = Folder::new();
    Model::load("spin-glass:14x14x14,sigma=1").unwrap().save(folder.path("wide.uai")).unwrap();
    for source in ["spin-glass:50x50x50,sigma=1".into(), folder.path("wide.uai")] {
        let error = bethe::solve(&Model::load(source).unwrap(), &Options::new().method(Method::Exact)).unwrap_err();
        assert!(
            error.kind() == ErrorKind::Memory
                && error.to_string().contains("too wide")
                && error.to_string().contains("of memory"),
            "{error}"
        );
    }
}

#[test]
fn a_clique_of_equalities_has_large_multipliers_and_has_not_diverged() {
    let mut unary = vec![0.0; 260];
    unary[1] = 0.5;
    let clique = Model::pairwise(2, unary, &all_pairs(130), EQUAL.map(|potential| -potential.ln()).into()).unwrap();
    for device in all_devices() {
        // Every loop counts the first variable's preference again, until all are sure.
        assert_abs_diff_eq!(
            converged(&clique, with(Method::Bp, device)).marginal(129),
            &[1.0, 0.0][..],
            epsilon = 1e-9
        );
    }
}

#[test]
fn a_table_of_another_builder_is_refused_however_alike() {
    let mut builders = [ModelBuilder::new(), ModelBuilder::new()];
    let [own, foreign] = builders.each_mut().map(|builder| {
        (0..2).for_each(|_| _ = builder.add_variable(2).unwrap());
        builder.add_table(&[2, 2], &[0.0; 4]).unwrap()
    });
    assert!(builders[0].add_shared_factor(&[0, 1], &foreign).unwrap_err().to_string().contains("another builder"));
    builders[0].clone().add_shared_factor(&[0, 1], &own).unwrap();
}

#[test]
fn a_model_that_presolve_solves_has_residuals_that_were_computed() {
    let solution =
        converged(&Model::load("spin-glass:500,sigma=3,states=3").unwrap(), Options::new().tolerance(1e-300));
    let gap = solution.message_gap().unwrap();
    assert!(gap > 0.0 && gap < 1e-14 && solution.dual_residual().unwrap() < 1e-13, "{solution:?}");
}

#[test]
fn the_first_bad_edge_of_a_long_list_is_the_one_that_is_named() {
    let mut edges: Vec<[usize; 2]> = (0..600_000).map(|site| [site, site + 1]).collect();
    edges[200_000] = [7, 7];
    edges[500_000] = [0, 700_000];
    let error = Model::spins(vec![0.0; 600_001], &edges, vec![1.0; edges.len()]).unwrap_err();
    assert!(error.to_string().starts_with("edges[200000]: a self-loop"), "{error}");
}
