//! One suite for every engine: each follows the reference step by step, and hands its state on.

use std::sync::Arc;

use super::{every_gpu, models};
use crate::backends::{Backend, Kernels};
use crate::diagnostics::check::{Outcome, STEP, compare, families};
use crate::engine::{Engine, Problem, Residuals, State, Step, Update};

fn backends() -> Vec<Backend> {
    every_gpu().into_iter().map(|gpu| Backend::Gpu(Arc::new(gpu))).chain([Backend::Cpu]).collect()
}

fn started(backend: &Backend, problem: &Problem, update: Update, kernels: Kernels) -> Box<dyn Engine> {
    let mut engine = backend.engine(problem, crate::engine::Algorithm::Common(update), kernels).unwrap();
    engine.load(&State::uniform(problem)).unwrap();
    engine
}

fn assert_close(found: &Outcome, expected: &Outcome, context: &str) {
    let difference = found.belief_difference(expected);
    assert!(difference < 3e-5, "{context}: beliefs differ by {difference:e}");
    for (found, expected) in
        [(found.residuals.primal, expected.residuals.primal), (found.residuals.dual, expected.residuals.dual)]
    {
        assert!((found - expected).abs() < 1e-3 * expected + 1e-8, "{context}: residual {found:e}, not {expected:e}");
    }
}

/// One test, so that both checks use the same compiled kernels.
#[test]
fn every_family_follows_the_reference_and_shares_its_states() {
    let backends = backends();
    assert_that_each_follows_the_reference_step_by_step(&backends);
    assert_that_a_state_means_the_same_to_each(&backends);
}

fn assert_that_each_follows_the_reference_step_by_step(backends: &[Backend]) {
    // Single steps with a changing ρ, and then enough for α to reach 1.
    let schedule = |update| [(1, 1.0), (1, 1.2), (1, 2.0), (if update == Update::Admm { 50 } else { 2 }, 1.0)];
    for (name, problem) in models::assorted() {
        for update in Update::ALL.into_iter().filter(|&update| update == Update::Admm || !problem.is_quantum()) {
            let trace = |backend: &Backend, problem: &Problem, kernels| {
                let mut engine = started(backend, problem, update, kernels);
                schedule(update).map(|(iterations, penalty)| {
                    Outcome::after(
                        engine.as_mut(),
                        problem,
                        &Step { penalty, relaxation: 1.0 / penalty, least_strength: 5.0 * (penalty - 1.0), ..STEP },
                        iterations,
                    )
                    .unwrap()
                })
            };
            let expected = trace(&Backend::Reference, &problem, Kernels::Auto);
            for (backend, problem, kernels) in families(&problem, backends, update) {
                for (stage, (found, expected)) in trace(backend, &problem, kernels).iter().zip(&expected).enumerate() {
                    assert_close(
                        found,
                        expected,
                        &format!("{name}, {update:?}, {} on {}, stage {stage}", found.kernels, backend.name()),
                    );
                }
            }
        }
    }
}

fn assert_that_a_state_means_the_same_to_each(backends: &[Backend]) {
    for (name, problem) in models::assorted() {
        for update in [Update::Admm, Update::Sweep] {
            for (backend, problem, kernels) in families(&problem, backends, update) {
                let context = format!("{name}, {update:?} on {}", backend.name());
                let mut reference = started(&Backend::Reference, &problem, update, kernels);
                let mut fast = started(backend, &problem, update, kernels);
                reference.advance(&STEP.fitted_to(&problem), 3).unwrap();
                fast.load(&reference.state().unwrap()).unwrap();
                fast.advance(&STEP.fitted_to(&problem), 2).unwrap();
                let mut back = started(&Backend::Reference, &problem, update, kernels);
                back.load(&fast.state().unwrap()).unwrap();
                let expected = Outcome::after(reference.as_mut(), &problem, &STEP, 3).unwrap();
                assert_close(&Outcome::after(back.as_mut(), &problem, &STEP, 1).unwrap(), &expected, &context);
            }
        }
    }
}

#[test]
fn a_focused_sweep_moves_hot_variables_and_leaves_the_others_alone() {
    let backends = backends();
    let problems = [
        models::built_in("spin-glass:21x19,sigma=1"),
        models::random_graph(401, &[2], &[2], &[models::Costs::Normal(1.0)]),
    ];
    for mut problem in problems {
        for (backend, changed, kernels) in families(&problem, &backends, Update::Sweep).into_iter().chain([(
            &Backend::Reference,
            problem.clone(),
            Kernels::Auto,
        )]) {
            problem.form = changed.form;
            let mut engine = started(backend, &problem, Update::Sweep, kernels);
            let before = Outcome::after(engine.as_mut(), &problem, &STEP, 200).unwrap().beliefs;
            let mut changed = changed;
            changed.factor_graph.unary.make_mut()[2 * 200] += 1.0;
            engine.set_unary(&changed).unwrap();
            engine.measure(Some(1e-6)).unwrap();
            assert!(engine.active_fraction() < 0.03, "{}: {}", backend.name(), engine.active_fraction());
            let after = Outcome::after(engine.as_mut(), &changed, &STEP, 5).unwrap().beliefs;
            let moved: Vec<usize> = (0..problem.graph.variables())
                .filter(|&variable| before[2 * variable] != after[2 * variable])
                .collect();
            let mut near: Vec<usize> = problem.graph.neighbourhood(200).collect();
            near.sort_unstable();
            near.dedup();
            assert_eq!(moved, near, "{}", backend.name());
            assert_eq!(engine.active_fraction(), 1.0);
        }
    }
}

#[test]
fn strong_tables_hubs_and_large_factors_pass_the_cross_check() {
    let backends = backends();
    for (name, problem) in models::extreme() {
        for update in Update::ALL {
            for comparison in compare(&problem, &backends, update, 3).unwrap() {
                assert!(comparison.passes(1e-4), "{name}: {comparison:?}");
            }
        }
    }
}

#[test]
fn a_loop_that_a_driver_would_cut_short_is_refused() {
    let mut star = crate::PauliBuilder::new(70_001).unwrap();
    for leaf in 1..=70_000 {
        star.add_coupling(1e-3, (0, crate::Pauli::Z), (leaf, crate::Pauli::X)).unwrap();
    }
    let problem = models::problem_of(star.build());
    for gpu in every_gpu().into_iter().map(Arc::new) {
        let engine =
            Backend::Gpu(gpu.clone()).engine(&problem, crate::engine::Algorithm::Common(Update::Admm), Kernels::Auto);
        let is_refused = engine.is_err_and(|error| error.to_string().contains("turns through its loops"));
        assert_eq!(is_refused, gpu.adapter.name.contains("llvmpipe"));
    }
}

fn assert_is_the_measure_of(found: Residuals, engine: &mut dyn Engine, problem: &Problem) {
    let mut reference = started(&Backend::Reference, problem, Update::Sweep, Kernels::Auto);
    reference.load(&engine.state().unwrap()).unwrap();
    let expected = reference.measure(None).unwrap();
    approx::assert_relative_eq!(
        [found.primal, found.dual][..],
        [expected.primal, expected.dual][..],
        max_relative = 1e-3
    );
}

/// Engines measure again only where a focused sweep has been, and list the sites that are awake in tiles.
#[test]
fn a_measurement_after_focused_sweeps_is_that_of_the_whole_state() {
    let backends = backends();
    let lattices = ["20x18x16,periodic", "19x17x15,periodic", "70x61", "64x50,periodic"];
    let lattices = lattices.map(|shape| models::built_in(&format!("spin-glass:{shape},sigma=3")));
    let graph = models::random_graph(3000, &[2], &[2], &[models::Costs::Normal(3.0)]);
    for problem in lattices.iter().chain([&graph]) {
        for (backend, problem, kernels) in families(problem, &backends, Update::Sweep) {
            let mut engine = started(backend, &problem, Update::Sweep, kernels);
            engine.advance(&STEP, 8).unwrap();
            let mut found = engine.measure(None).unwrap();
            for _ in 0..3 {
                engine.measure(Some(found.worse() / 200.0)).unwrap();
                assert!((1e-3..0.4).contains(&engine.active_fraction()), "{}", engine.active_fraction());
                engine.advance(&STEP, 3).unwrap();
                found = engine.measure(Some(found.worse() / 200.0)).unwrap();
            }
            assert_is_the_measure_of(found, engine.as_mut(), &problem);
        }
    }
}

#[test]
fn an_image_measures_only_what_has_moved_and_misses_nothing() {
    let problem = models::banded(19, crate::Band::truncated_linear(0.5, 3.0), 0.2);
    for backend in backends() {
        let mut engine = started(&backend, &problem, Update::Sweep, Kernels::Auto);
        engine.advance(&STEP, 4).unwrap();
        let all = engine.measure(None).unwrap();
        // A GPU lists the sites that are awake only if they are under half of all.
        let (share, most_awake) = if matches!(backend, Backend::Cpu) { (0.5, 0.8) } else { (4.0, 0.5) };
        engine.measure(Some(share * all.worse() / problem.graph.variables() as f64)).unwrap();
        assert!((0.01..most_awake).contains(&engine.active_fraction()), "{}", engine.active_fraction());
        engine.advance(&STEP, 3).unwrap();
        let found = engine.measure(None).unwrap();
        assert_is_the_measure_of(found, engine.as_mut(), &problem);
    }
}
