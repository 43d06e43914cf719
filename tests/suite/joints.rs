//! Joint distributions, against brute force.

use std::time::Duration;

use approx::assert_abs_diff_eq;
use bethe::{Device, ErrorKind, Method, Model, Options, Status};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

use crate::brute_force::{Case, cases};
use crate::support::{Folder, converged, given, has_note, stopped_in, with};

/// The belief of one more factor, which costs nothing.
fn by_enumeration(case: &Case, scope: &[usize]) -> Vec<f64> {
    let mut case = case.clone();
    case.factors.push((scope.to_vec(), vec![0.0; scope.iter().map(|&variable| case.states[variable]).product()]));
    case.truth().factor_beliefs.pop().unwrap()
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 150, rng_seed: RngSeed::Fixed(3), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_joint_is_exact_when_the_run_is(case in prop_oneof![cases(0, 3.0, 0.1), cases(7, 2.0, 0.1)]) {
        let last = case.states.len() - 1;
        let scope = if last > 2 { vec![last, 0, 2] } else { vec![last, 0] };
        for options in [Options::new(), Options::new().method(Method::Exact), Options::new().refine(Duration::from_secs(600))] {
            let solution = given(&case.model(), case.evidence(), options.joint(&scope).joint(&[1]));
            if solution.status() == Status::Infeasible {
                assert!(solution.joints().is_empty());
                continue;
            }
            let [joint, single] = solution.joints() else { panic!("{solution:?}") };
            assert_eq!((joint.scope(), joint.is_exact()), (&scope[..], solution.is_exact()));
            assert_abs_diff_eq!(joint.beliefs().iter().sum::<f64>(), 1.0, epsilon = 1e-9);
            assert_abs_diff_eq!(single.beliefs(), solution.marginal(1), epsilon = 1e-6);
            if joint.is_exact() {
                assert_abs_diff_eq!(joint.beliefs(), &by_enumeration(&case, &scope)[..], epsilon = 1e-10);
            }
        }
    }
}

#[test]
fn an_approximate_joint_has_the_runs_marginals_and_nearly_the_true_correlation() {
    let model = Model::load("ising:14x14,coupling=0.25,field=0.05").unwrap();
    let scope = [90, 105, 92];
    let exact = converged(&model, with(Method::Exact, Device::Auto).joint(&scope));
    let solution = converged(&model, Options::new().joint(&scope));
    let joint = &solution.joints()[0];
    assert!(!joint.is_exact());
    assert_abs_diff_eq!(joint.beliefs()[..4].iter().sum::<f64>(), solution.marginal(90)[0], epsilon = 1e-8);
    assert_abs_diff_eq!(joint.beliefs(), exact.joints()[0].beliefs(), epsilon = 0.01);
    let if_independent: f64 = scope.iter().map(|&variable| exact.marginal(variable)[0]).product();
    assert!(joint.beliefs()[0] > if_independent + 0.05);
}

#[test]
fn the_command_writes_joints_by_the_models_labels() {
    let folder = Folder::new();
    folder.write("m.fg", "1\n\n2\n7 30\n2 2\n4\n0 1\n1 2\n2 3\n3 4\n");
    let ran = folder.bethe("solve m.fg --joint 30,7 --joint 7 -o r.json -o r.npz");
    assert!(ran.out.contains("1,0  0.300000"), "{}", ran.out);
    let joints = serde_json::from_str::<Value>(&folder.read("r.json")).unwrap()["joints"].take();
    assert_eq!((&joints[0]["scope"], &joints[1]["scope"]), (&json!([30, 7]), &json!([7])));
    let beliefs: Vec<f64> = serde_json::from_value(joints[0]["beliefs"].clone()).unwrap();
    assert_abs_diff_eq!(beliefs[..], [0.1, 0.2, 0.3, 0.4][..], epsilon = 1e-12);
    for wrong in ["7,7", "7,8", "7;30", "7,"] {
        let ran = folder.bethe(&format!("solve m.fg --joint {wrong}"));
        assert!(ran.code == 2 && ran.error.contains("joint"), "{wrong}: {}", ran.error);
    }
}

#[test]
fn a_joint_that_is_too_large_or_quantum_is_refused_before_the_run() {
    let many: Vec<usize> = (0..30).collect();
    for (name, scope) in [("ising:6x6,coupling=1", &many[..]), ("heisenberg:4,coupling=1", &[0, 1][..])] {
        let error = bethe::Solver::new(&Model::load(name).unwrap(), &Options::new().joint(scope)).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Usage);
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 300, rng_seed: RngSeed::Fixed(4), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_cold_joint_still_has_the_runs_marginals(case in cases(9, 300.0, 0.1)) {
        let last = case.states.len() - 1;
        let solution = given(&case.model(), case.evidence(), Options::new().max_iterations(50).joint(&[0, last]));
        assert_eq!(solution.joints().len(), usize::from(solution.status() != Status::Infeasible));
        for joint in solution.joints() {
            let rows: Vec<f64> = joint.beliefs().chunks(case.states[last]).map(|row| row.iter().sum()).collect();
            assert_abs_diff_eq!(&rows[..], solution.marginal(0), epsilon = 1e-3);
            assert_abs_diff_eq!(rows.iter().sum::<f64>(), 1.0, epsilon = 1e-6);
        }
    }
}

#[test]
fn a_stop_during_a_joint_is_reported() {
    let model = Model::load("spin-glass:6x6,sigma=0.1,states=200").unwrap();
    let options = Options::new().joint(&[0, 7]);
    let solution = stopped_in("joining", |monitor| bethe::solve(&model, &options.monitor(monitor.clone())).unwrap());
    assert!(solution.status() == Status::Interrupted && has_note(&solution, "as independent"));
}

#[test]
fn a_joint_on_clauses_is_of_the_variables_that_the_file_numbers() {
    let folder = Folder::new();
    folder.write("m.cnf", "p cnf 3 2\n1 2 3 0\n1 0\n");
    let joint = folder.bethe("solve m.cnf --joint 1,2 --json").json()["joints"][0].take();
    let beliefs: Vec<f64> = serde_json::from_value(joint["beliefs"].clone()).unwrap();
    assert_abs_diff_eq!(beliefs[..], [0.0, 0.0, 0.5, 0.5][..], epsilon = 1e-12);
    assert_eq!((&joint["scope"], &joint["exact"]), (&json!([1, 2]), &json!(true)));
}
