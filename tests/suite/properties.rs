//! Seeded property tests against brute force.

use approx::assert_abs_diff_eq;
use bethe::{Device, Method, Model, Options, Solution, Status};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::brute_force::{Case, cases};
use crate::support::{Folder, given, with};

fn solve(case: &Case, options: Options) -> Solution {
    given(&case.model(), case.evidence(), options.factor_beliefs(true).joint_state(true))
}

fn assert_exact(case: &Case, solution: &Solution) {
    let truth = case.truth();
    if truth.z == 0.0 {
        return assert_eq!(solution.status(), Status::Infeasible);
    }
    assert_eq!(solution.status(), Status::Converged);
    assert_abs_diff_eq!(
        [solution.log_z(), -solution.free_energy(), solution.energy()][..],
        [truth.z.ln(), truth.z.ln(), truth.energy][..],
        epsilon = 1e-9
    );
    assert_abs_diff_eq!(solution.marginals(), &truth.marginals.concat()[..], epsilon = 1e-10);
    for (factor, expected) in truth.factor_beliefs.iter().enumerate() {
        assert_abs_diff_eq!(solution.factor_belief(factor).unwrap()[..], expected[..], epsilon = 1e-10);
    }
    assert_abs_diff_eq!(
        [solution.joint_cost().unwrap(), case.cost(solution.joint_state().unwrap())][..],
        [truth.least_cost; 2][..],
        epsilon = 1e-9
    );
}

/// Variables, factors and scopes all in reverse order.
fn mirrored(case: &Case) -> Case {
    let last = case.states.len() - 1;
    let observed = case.observed.iter().map(|&(variable, state)| (last - variable, state)).collect();
    let mut mirror = Case { states: case.states.iter().rev().copied().collect(), factors: vec![], observed };
    for (scope, costs) in case.factors.iter().rev() {
        let (new_scope, mut new_costs): (Vec<usize>, _) =
            (scope.iter().rev().map(|variable| last - variable).collect(), costs.clone());
        for joint in case.joint_states() {
            new_costs[mirror.position(&new_scope, &joint.iter().rev().copied().collect::<Vec<_>>())] =
                costs[case.position(scope, &joint)];
        }
        mirror.factors.push((new_scope, new_costs));
    }
    mirror
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 200, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn hypertrees_with_zeros_and_evidence_are_exact(case in prop_oneof![cases(0, 3.0, 0.0), cases(0, 3.0, 0.3), cases(0, 3.0, 0.8)]) {
        assert_exact(&case, &solve(&case, Options::new()));
    }

    #[test]
    fn the_exact_solver_is_exact_with_loops(case in prop_oneof![cases(9, 3.0, 0.0), cases(7, 3.0, 0.25)]) {
        assert_exact(&case, &solve(&case, Options::new().method(Method::Exact)));
        assert_exact(&case, &solve(&case, with(Method::Exact, Device::Reference)));
    }

    #[test]
    fn weak_loops_have_one_answer_in_any_order_and_from_any_solver(case in cases(6, 0.3, 0.0)) {
        let expected = solve(&case, with(Method::BpSequential, Device::Reference).tolerance(1e-13));
        prop_assume!(expected.status() == Status::Converged);
        for method in [Method::Auto, Method::Badmm, Method::Bp, Method::RelaxedBp, Method::Cccp] {
            let found = solve(&mirrored(&case), with(method, Device::Auto).tolerance(1e-11));
            assert_eq!(found.status(), Status::Converged, "{method}");
            assert_abs_diff_eq!(found.log_z(), expected.log_z(), epsilon = 1e-7);
            for variable in 0..case.states.len() {
                assert_abs_diff_eq!(found.marginal(case.states.len() - 1 - variable), expected.marginal(variable), epsilon = 1e-4);
            }
        }
    }

    #[test]
    fn with_loops_and_zeros_auto_converges_and_decodes_an_allowed_state(case in cases(7, 2.0, 0.15)) {
        let solution = solve(&case, Options::new());
        assert_eq!(solution.status() == Status::Infeasible, case.truth().z == 0.0);
        prop_assume!(solution.status() != Status::Infeasible);
        assert_eq!(solution.status(), Status::Converged);
        assert!(case.cost(solution.joint_state().unwrap()).is_finite());
        assert_abs_diff_eq!(solution.marginals().iter().sum::<f64>(), case.states.len() as f64, epsilon = 1e-9);
    }

    #[test]
    fn a_model_survives_every_text_format(case in cases(3, 3.0, 0.4), name in prop::sample::select(&["m.uai", "m.uai.gz", "m.fg", "m.fg.gz"][..])) {
        let folder = Folder::new();
        case.model().save(folder.path(name)).unwrap();
        let options = Options::new().method(Method::Exact).factor_beliefs(true).joint_state(true);
        assert_exact(&case, &given(&Model::load(folder.path(name)).unwrap(), case.evidence(), options));
    }

    #[test]
    fn mutated_files_never_panic(case in cases(3, 3.0, 0.2), name in prop::sample::select(&["m.uai", "m.fg", "m.uai.gz", "m.npz"][..]), edits in prop::collection::vec(any::<(u16, u8)>(), 1..4)) {
        let folder = Folder::new();
        let model = if name == "m.npz" { Model::load("spin-glass:3x3,sigma=1").unwrap() } else { case.model() };
        model.save(folder.path(name)).unwrap();
        let mut bytes = std::fs::read(folder.path(name)).unwrap();
        for (at, choice) in edits {
            let at = usize::from(at) % bytes.len();
            let insert: &[&[u8]] = &[b"", b" ", b"-", b"9999999999999", b"e999", b"0", b"\n", b"#", b"nan", &[choice]];
            bytes.splice(at..at + usize::from(choice % 2), insert[usize::from(choice / 2) % insert.len()].iter().copied());
        }
        match Model::load(folder.write(name, bytes)) {
            Ok(model) => assert!(bethe::solve(&model, &Options::new().max_iterations(20)).unwrap().marginals().iter().all(|p| p.is_finite())),
            Err(error) => assert!(error.to_string().contains(name) && !error.to_string().contains('\n'), "{error}"),
        }
    }
}
