//! `refine`, against brute force and closed forms.

use std::f64::consts::{LN_2, PI};
use std::time::Duration;

use approx::assert_abs_diff_eq;
use bethe::{Device, Evidence, Method, Model, Monitor, Options, Solution, Status};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::brute_force::{Case, cases};
use crate::support::{
    Folder, all_pairs, converged, fast_devices, given, has_note, noise, random_clauses, run, sample, stopped_in, with,
};

const AMPLE: Duration = Duration::from_secs(600);

/// The first answer that is good enough, with twice the time for each, so that a busy machine only takes longer.
#[track_caller]
fn refined_until(model: &Model, options: Options, is_good: impl Fn(&Solution) -> bool) -> Solution {
    let within = |seconds: u64| converged(model, options.clone().refine(Duration::from_secs(seconds)));
    [1, 2, 4, 8, 16, 32].into_iter().map(within).find(is_good).expect("no answer was good enough")
}

#[track_caller]
fn assert_bounded(solution: &Solution, truth: f64) {
    let lower = solution.log_z_lower().unwrap_or(f64::NEG_INFINITY);
    let upper = solution.log_z_upper().unwrap();
    assert!((lower..=upper).contains(&truth) && (lower..=upper).contains(&solution.log_z()), "{truth} {solution:?}");
}

/// Onsager's ln Z for each site of the square lattice.
fn onsager(coupling: f64) -> f64 {
    let steps = 200;
    let cosine = |step: usize| (PI * (step as f64 + 0.5) / steps as f64).cos();
    let term = |at: usize| {
        ((2.0 * coupling).cosh().powi(2) - (2.0 * coupling).sinh() * (cosine(at / steps) + cosine(at % steps))).ln()
    };
    LN_2 + 0.5 * (0..steps * steps).map(term).sum::<f64>() / (steps * steps) as f64
}

/// With some costs made huge.
fn with_huge(mut case: Case, huge: f64) -> Case {
    let costs = case.factors.iter_mut().filter(|(scope, _)| scope.len() > 1).flat_map(|(_, costs)| costs);
    costs.filter(|cost| **cost > 2.2 && cost.is_finite()).for_each(|cost| *cost = huge);
    case
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 300, rng_seed: RngSeed::Fixed(2), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn exact_is_never_wrong_and_bounds_never_exclude_the_truth(
        case in prop_oneof![cases(9, 3.0, 0.0), cases(7, 3.0, 0.25), cases(0, 3.0, 0.1)],
        huge in prop::sample::select(&[2.5, 800.0, 1e6, 1e12, 1e30][..]),
        limit in prop::sample::select(vec![Duration::ZERO, Duration::from_micros(300), AMPLE, AMPLE]),
    ) {
        let case = with_huge(case, huge);
        let truth = case.truth();
        let options = Options::new().max_iterations(500).refine(limit).factor_beliefs(true).joint_state(true);
        let solution = given(&case.model(), case.evidence(), options);
        if truth.least_cost == f64::INFINITY {
            assert!(solution.status() == Status::Infeasible || (limit != AMPLE && !solution.is_exact()));
            assert_eq!(solution.log_z_lower(), None);
            return Ok(());
        }
        assert_ne!(solution.status(), Status::Infeasible);
        assert!(solution.is_exact() || limit != AMPLE || truth.least_cost > 1e9, "{solution:?}");
        assert_bounded(&solution, truth.log_z);
        assert!(!has_note(&solution, "please report"));
        if solution.is_exact() && limit == AMPLE {
            assert_abs_diff_eq!(solution.joint_cost().unwrap(), truth.least_cost, epsilon = 1e-8);
        }
        if solution.is_exact() {
            assert_abs_diff_eq!(solution.marginals(), &truth.marginals.concat()[..], epsilon = 1e-8);
            assert_abs_diff_eq!(solution.log_z(), truth.log_z, epsilon = 1e-8);
            for (factor, expected) in truth.factor_beliefs.iter().enumerate() {
                assert_abs_diff_eq!(solution.factor_belief(factor).unwrap()[..], expected[..], epsilon = 1e-8);
            }
            assert!(solution.warnings().is_empty() && solution.status() == Status::Converged);
        }
    }
}

#[test]
fn costs_that_were_rounded_when_they_were_summed_are_not_called_exact() {
    let factors = [[0.0, 1.0], [1e16, 0.0], [0.0, 1e16]].map(|costs| (vec![0], costs.to_vec())).to_vec();
    let solution = converged(&Case { states: vec![2], factors, observed: vec![] }.model(), Options::new());
    assert!(!solution.is_exact() && has_note(&solution, "rounding"));
}

#[test]
fn windows_get_near_onsagers_solution_from_any_device() {
    let coupling = 0.3;
    let sites = 60.0 * 60.0;
    let model = Model::load(format!("ising:60x60,coupling={coupling},periodic")).unwrap();
    let log_z = sites * onsager(coupling);
    let correlation = (onsager(coupling + 1e-5) - onsager(coupling - 1e-5)) / 4e-5;
    for device in fast_devices() {
        let bethe = converged(&model, with(Method::Auto, device));
        let energy = -2.0 * sites * coupling * correlation;
        let solution = refined_until(&model, Options::new().device(device).factor_beliefs(true), |solution| {
            (solution.log_z() - log_z).abs() < (bethe.log_z() - log_z).abs() / 10.0
                && (solution.energy() - energy).abs() < (bethe.energy() - energy).abs() / 5.0
        });
        assert!(!solution.is_exact() && solution.last_change().is_some() && solution.log_z_lower().is_some());
        assert_bounded(&solution, log_z);
        let pair = solution.factor_belief(1234).unwrap();
        assert_abs_diff_eq!(pair[0] + pair[3] - pair[1] - pair[2], correlation, epsilon = 0.03);
    }
}

/// Many glasses of 5 x 5 spins, each solved exactly, hang on a clique too wide for that, which ties nothing.
#[test]
fn windows_correct_the_marginals_of_a_model_that_is_too_wide() {
    let square = Model::load("ising:5x5,coupling=1").unwrap();
    let mut draw = noise(3);
    let grid: Vec<[usize; 2]> = (0..square.factors()).map(|edge| square.scope(edge).try_into().unwrap()).collect();
    let mut edges = all_pairs(100);
    let mut tables = vec![0.0; 4 * edges.len()];
    let mut unary = vec![0.0; 200];
    let mut truth = vec![0.5; 200];
    for first in (100..600).step_by(25) {
        let own_unary: Vec<f64> = (0..50).map(|_| draw()).collect();
        let own_tables: Vec<f64> = (0..4 * grid.len()).map(|_| 3.0 * draw()).collect();
        let glass = Model::pairwise(2, own_unary.clone(), &grid, own_tables.clone()).unwrap();
        truth.extend(converged(&glass, with(Method::Exact, Device::Reference)).marginals());
        edges.extend(grid.iter().map(|edge| edge.map(|end| first + end)).chain([[0, first]]));
        tables.extend(own_tables.into_iter().chain([0.0; 4]));
        unary.extend(own_unary);
    }
    let model = Model::pairwise(2, unary, &edges, tables).unwrap();
    let error = |solution: &Solution| solution.marginals().iter().zip(&truth).map(|(a, b)| (a - b).abs()).sum::<f64>();
    let of_bethe = error(&converged(&model, Options::new()));
    assert!(!refined_until(&model, Options::new(), |solution| error(solution) < of_bethe / 20.0).is_exact());
}

#[test]
fn mini_buckets_average_over_the_modes_of_a_symmetric_model() {
    let model = Model::load("ising:8x8x8,coupling=0.5,periodic").unwrap();
    let bethe = converged(&model, Options::new());
    assert!((bethe.marginal(0)[0] - 0.5).abs() > 0.4 && has_note(&bethe, "symmetry"));
    let solution = refined_until(&model, Options::new(), |solution| !has_note(solution, "symmetry"));
    assert!(!solution.is_exact());
    assert_abs_diff_eq!(solution.marginals(), &[0.5; 1024][..], epsilon = 1e-6);
}

#[test]
fn evidence_that_cuts_a_large_lattice_into_pieces_makes_it_exact() {
    let model = Model::load("spin-glass:70x70,sigma=1").unwrap();
    let cuts = (0..4900).filter(|site| site % 7 == 0 || site / 70 % 7 == 0);
    let evidence = cuts.fold(Evidence::new(), |evidence, site| evidence.observe(site, site % 2));
    let expected = given(&model, evidence.clone(), with(Method::Exact, Device::Reference));
    let solution = given(&model, evidence, Options::new().refine(AMPLE));
    assert!(solution.is_exact());
    assert_abs_diff_eq!(solution.marginals(), expected.marginals(), epsilon = 1e-10);
    assert_bounded(&solution, expected.log_z());
}

#[test]
fn a_stop_leaves_the_best_so_far_and_both_bounds() {
    let model = Model::load("ising:60x60,coupling=0.3,periodic").unwrap();
    let solve =
        |monitor: &Monitor| bethe::solve(&model, &Options::new().refine(AMPLE).monitor(monitor.clone())).unwrap();
    let stopped = stopped_in("refining", solve);
    assert_eq!(stopped.status(), Status::Interrupted);
    let hurried = converged(&model, Options::new().refine(Duration::ZERO));
    assert!(hurried.last_change().is_none() && has_note(&hurried, "before a round"));
    for solution in [stopped, hurried] {
        assert!(solution.log_z_lower().is_some() && solution.marginals().len() == 7200);
        assert_bounded(&solution, 3600.0 * onsager(0.3));
    }
}

#[test]
fn a_small_quantum_model_is_refined_exactly() {
    let ring = run("heisenberg:3,coupling=1,periodic", Options::new().refine(AMPLE));
    // Three spins on a ring have four states of energy -3 and four of 3.
    assert_abs_diff_eq!(ring.log_z(), (8.0 * 3f64.cosh()).ln(), epsilon = 1e-10);
    assert!(ring.is_exact());
}

#[test]
fn the_command_says_what_kind_of_answer_it_gives() {
    let folder = Folder::new();
    let answer = |arguments: &str| {
        let out = folder.bethe(&format!("solve {arguments}")).out;
        out.lines().find_map(|line| Some(line.strip_prefix("answer")?.trim().to_owned())).unwrap()
    };
    assert_eq!([answer("ising:9,coupling=1"), answer("spin-glass:9x9,sigma=1 --refine 60")], ["exact"; 2]);
    for model in ["spin-glass:9x9,sigma=1", "spin-glass:12x12x12,sigma=1", "heisenberg:4x4,coupling=0.1"] {
        assert!(answer(model).starts_with("approximate") && answer(model).contains("--refine"), "{model}");
    }
    let json = folder.bethe("solve spin-glass:12x12x12,sigma=1 --refine 0 --json").json();
    assert!(json["log_z_lower"].as_f64() < json["log_z_upper"].as_f64() && json["last_change"].is_null());
    assert_eq!(folder.bethe("solve ising:9,coupling=1 --refine -1").code, 2);
}

#[test]
fn clauses_get_both_bounds_and_lose_the_note_on_symmetry_once_they_are_exact() {
    let soft = random_clauses(200, 900).lines().skip(1).map(|clause| format!("4 {clause}\n")).collect::<String>();
    let model = Model::load(Folder::new().write("m.wcnf", soft)).unwrap();
    let options = Options::new().max_iterations(20).refine(Duration::from_millis(200)).joint(&[1, 2]);
    let bounded = bethe::solve(&model, &options).unwrap();
    assert!(bounded.log_z_lower().unwrap() < bounded.log_z_upper().unwrap() && bounded.joints().len() == 1);

    let symmetric = Model::load(sample("formats/symmetric.wcnf")).unwrap();
    assert!(has_note(&converged(&symmetric, Options::new()), "broke a symmetry"));
    let exact = converged(&symmetric, Options::new().refine(AMPLE));
    assert!(exact.is_exact() && !has_note(&exact, "symmetry"));
    assert_abs_diff_eq!(exact.marginals(), &[0.5; 50][..], epsilon = 1e-9);
}

#[test]
fn edges_that_are_alike_are_refined_alike_and_agree_with_their_joint() {
    let model = Model::load("ising:8x8x8,coupling=1,periodic").unwrap();
    let options = Options::new().temperature(4.8).factor_beliefs(true).joint(&[0, 1]);
    let solution = refined_until(&model, options, |solution| !has_note(solution, "before a round"));
    let correlation = |pair: &[f64]| pair[0] - pair[1] - pair[2] + pair[3];
    let of_edges = (0..model.factors()).map(|edge| correlation(&solution.factor_belief(edge).unwrap()));
    // Monte Carlo gives 0.28.
    for found in of_edges.chain([correlation(solution.joints()[0].beliefs())]) {
        assert_abs_diff_eq!(found, 0.28, epsilon = 0.05);
    }
}

/// The errors of a Bayesian network sum to 1 whatever their detectors, so ln Z is 0 but for rounding in many terms.
#[test]
fn bounds_allow_for_the_rounding_of_a_long_sum() {
    let error = |at: usize| format!("error(0.003) D{} D{} D{}\n", at % 4999, (at + 1) % 4999, (at * 17 + 5) % 4999);
    let model = Model::load(Folder::new().write("m.dem", String::from_iter((0..60_000).map(error)))).unwrap();
    let solution = converged(&model, Options::new().refine(Duration::from_millis(100)));
    assert!(solution.log_z_lower().is_some());
    assert_bounded(&solution, 0.0);
}
