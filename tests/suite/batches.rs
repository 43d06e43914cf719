//! Each case of a batch has the answer of a solve of its own.

use approx::assert_abs_diff_eq;
use bethe::{Device, Evidence, Method, Model, ModelBuilder, Monitor, Options, Solution, Solver, Status};

use crate::support::{Folder, fast_devices, given, gpus, noise, with};

/// Two packs and a bit, so that lanes are used again.
const CASES: usize = 37;
const BITS: usize = 60;

type Case = (Model, Evidence);

fn solve(cases: &[Case], options: &Options) -> Vec<Solution> {
    Solver::new(&cases[0].0, options).unwrap().solve_batch(cases).unwrap()
}

fn with_other_unary(model: &Model, size: f64) -> Vec<Case> {
    let mut next = noise(5);
    let values: usize = (0..model.variables()).map(|variable| model.states(variable)).sum();
    let case = |_| (model.with_unary((0..values).map(|_| size * next()).collect()).unwrap(), Evidence::new());
    (0..CASES).map(case).collect()
}

/// Mixed states, larger and sparse tables, zeros, a leaf, a lone variable and soft gates.
fn medley() -> Model {
    let mut next = noise(6);
    let mut builder = ModelBuilder::new();
    let states = [2, 3, 2, 4, 2, 2, 3, 2];
    states.iter().for_each(|&count| _ = builder.add_variable(count).unwrap());
    for scope in [&[0, 1][..], &[1, 2, 3], &[3, 0], &[4, 1], &[5, 6]] {
        let size = scope.iter().map(|&variable| states[variable]).product();
        let costs = (0..size).map(|entry| if entry % 5 == 3 { f64::INFINITY } else { next() });
        builder.add_factor(scope, &Vec::from_iter(costs)).unwrap();
    }
    builder.add_sparse_factor(&[3, 5], &[(0, 0.3), (1, 0.0), (2, -0.4), (5, 0.2), (6, 0.0), (7, 0.6)]).unwrap();
    builder.add_noisy_or(&[(0, 0.6), (2, 0.3), (4, 0.8)], 0.1, 5).unwrap();
    builder.add_clause(&[(0, true), (4, false), (5, true)], 0.7).unwrap();
    builder.build()
}

/// Each bit is in three checks of six bits.
fn code() -> (Model, Vec<Vec<usize>>) {
    let layer =
        |step: usize| (0..BITS).step_by(6).map(move |first| (first..first + 6).map(|at| at * step % BITS).collect());
    let checks: Vec<Vec<usize>> = [1, 7, 13].into_iter().flat_map(layer).collect();
    let mut builder = ModelBuilder::new();
    (0..BITS).for_each(|_| _ = builder.add_variable(2).unwrap());
    checks.iter().for_each(|scope| builder.add_parity(scope, false).unwrap());
    (builder.build(), checks)
}

/// The word of zeros, of which a few bits are misheard.
fn noisy_words(code: &Model) -> Vec<Case> {
    let mut next = noise(7);
    let mut costs = || (0..BITS).flat_map(|_| [0.0, 2.2 + 2.6 * next()]).collect();
    (0..CASES).map(|_| (code.with_unary(costs()).unwrap(), Evidence::new())).collect()
}

fn batches() -> Vec<Vec<Case>> {
    let mut next = noise(8);
    let grid = Model::load("spin-glass:5x4,sigma=0.5").unwrap();
    let colours = Model::load("spin-glass:3x4,sigma=0.5,states=3,periodic").unwrap();
    let mut draw = |count: usize| Vec::from_iter((0..count).map(|_| 0.8 * next()));
    let tables = (0..CASES).map(|_| (colours.with_pairwise(draw(9 * colours.factors())).unwrap(), Evidence::new()));
    let tables = tables.collect();
    let weights = (0..CASES).map(|_| (grid.with_weights(draw(grid.factors())).unwrap(), Evidence::new())).collect();
    let evidence =
        |number: usize| Evidence::new().observe(number % 20, number % 2).weigh(7, &[1.0, 1.0 + number as f64]);
    let observed = (0..CASES).map(|number| (grid.clone(), evidence(number))).collect();
    // A hub, whose messages are too many for one product, and a leaf.
    let spokes = (1..14).flat_map(|rim| [[0, rim], [rim, rim % 13 + 1]]).chain([[14, 3]]);
    let wheel = Model::pairwise(2, vec![0.0; 32], &Vec::from_iter(spokes), vec![9.0, 9.2, 9.3, 8.9]).unwrap();
    vec![
        with_other_unary(&grid, 1.0),
        tables,
        weights,
        with_other_unary(&wheel, 1.0),
        observed,
        with_other_unary(&medley(), 1.0),
    ]
}

#[track_caller]
fn assert_as_alone(cases: &[Case], solutions: &[Solution], options: &Options) {
    assert_eq!(cases.len(), solutions.len());
    for ((model, evidence), found) in cases.iter().zip(solutions) {
        let expected = given(model, evidence.clone(), options.clone().device(Device::Reference).tolerance(1e-12));
        assert_eq!(found.status(), Status::Converged);
        assert!(found.primal_residual().unwrap().max(found.dual_residual().unwrap()) < 1e-9);
        assert_abs_diff_eq!(found.log_z(), expected.log_z(), epsilon = 1e-7);
        assert_abs_diff_eq!(
            [found.energy(), found.entropy()][..],
            [expected.energy(), expected.entropy()][..],
            epsilon = 1e-3
        );
        assert_abs_diff_eq!(found.marginals(), expected.marginals(), epsilon = 1e-4);
        for factor in 0..model.factors() {
            let [found, expected] = [found, &expected].map(|solution| solution.factor_belief(factor).unwrap());
            assert_abs_diff_eq!(found[..], expected[..], epsilon = 1e-4);
        }
    }
}

#[test]
fn lanes_give_each_case_its_own_answer_on_any_number_of_threads() {
    for cases in batches() {
        for (method, temperature) in [(Method::Auto, 1.0), (Method::Bp, 1.0), (Method::RelaxedBp, 1.5)] {
            let options = with(method, Device::Cpu).tolerance(1e-9).temperature(temperature).factor_beliefs(true);
            let [one, two] = [1, 2].map(|threads| solve(&cases, &options.clone().threads(threads)));
            // A case with tied beliefs goes on alone.
            assert!(one.iter().filter(|solution| solution.kernels() == "batch").count() > CASES / 2);
            assert_as_alone(&cases, &one, &options);
            assert!(one.iter().zip(&two).all(|(one, two)| one.marginals() == two.marginals()));
        }
    }
}

#[test]
fn what_lanes_cannot_run_is_solved_alone_or_in_a_wave() {
    let on_gpus = gpus().into_iter().flat_map(|device| [(Method::Auto, device), (Method::Badmm, device)]);
    for (method, device) in on_gpus.chain([(Method::Badmm, Device::Cpu)]) {
        let options = with(method, device).tolerance(1e-9).factor_beliefs(true);
        for cases in batches().into_iter().skip(4) {
            assert_as_alone(&cases, &solve(&cases, &options), &options);
        }
    }
}

#[test]
fn a_certificate_in_lanes_is_that_of_the_plain_code_far_from_convergence_too() {
    for cases in batches().into_iter().take(3) {
        let options = with(Method::RelaxedBp, Device::Cpu).max_iterations(3);
        for ((model, _), found) in cases.iter().zip(solve(&cases, &options)) {
            let expected = bethe::solve(model, &options.clone().device(Device::Reference)).unwrap();
            let figures = |of: &Solution| {
                let certified = [of.primal_residual(), of.dual_residual(), of.message_gap()].map(Option::unwrap);
                [&certified[..], &[of.log_z(), of.energy(), of.entropy()], of.marginals()].concat()
            };
            assert_eq!((found.kernels(), found.status(), found.iterations()), ("batch", Status::IterationLimit, 3));
            assert_abs_diff_eq!(figures(&found)[..], figures(&expected)[..], epsilon = 1e-5);
        }
    }
}

#[test]
fn each_word_stops_once_it_is_a_codeword() {
    let (code, checks) = code();
    let cases = noisy_words(&code);
    for device in fast_devices() {
        let solutions = solve(&cases, &Options::new().device(device).until_feasible(true));
        for solution in &solutions {
            let ones = |scope: &Vec<usize>| scope.iter().filter(|&&bit| solution.marginal(bit)[1] > 0.5).count();
            assert_eq!(solution.status() == Status::Feasible, checks.iter().all(|scope| ones(scope) % 2 == 0));
        }
        let iterations = solutions.iter().filter(|word| word.status() == Status::Feasible).map(Solution::iterations);
        assert!(iterations.clone().count() > CASES / 2);
        assert!(iterations.clone().min() < iterations.max());
    }
}

#[test]
fn a_case_that_fails_leaves_the_others_alone() {
    let (code, checks) = code();
    let mut cases = noisy_words(&code);
    cases[3].1 = checks[0].iter().fold(Evidence::new(), |evidence, &bit| evidence.observe(bit, usize::from(bit == 0)));
    cases[20].1 = Evidence::new().observe(0, 0).observe(0, 1);
    for device in fast_devices() {
        for (number, solution) in solve(&cases, &Options::new().device(device)).iter().enumerate() {
            let expected = if [3, 20].contains(&number) { Status::Infeasible } else { Status::Converged };
            assert_eq!(solution.status(), expected, "case {number} on {device}");
        }
    }
    cases[5].1 = Evidence::new().observe(BITS, 0);
    let error = Solver::new(&code, &Options::new()).unwrap().solve_batch(&cases).unwrap_err();
    assert!(error.to_string().starts_with("case 5"), "{error}");
}

#[test]
fn a_symmetric_case_leaves_its_saddle_as_it_would_alone() {
    let magnet = Model::load("ising:4x4,coupling=0.8,periodic").unwrap();
    let mut cases = with_other_unary(&magnet, 1.0);
    cases[9].0 = magnet;
    for device in fast_devices() {
        assert!(solve(&cases, &Options::new().device(device))[9].mean_square_spin() > Some(0.9));
    }
}

#[test]
fn a_batch_heeds_a_stop_and_writes_its_cases() {
    let cases = &batches()[0];
    let monitor = Monitor::new();
    monitor.stop();
    assert!(solve(cases, &Options::new().monitor(monitor)).iter().all(|case| case.status() == Status::Interrupted));
    let folder = Folder::new();
    solve(cases, &Options::new())[1].save(folder.path("case.json")).unwrap();
    assert!(folder.read("case.json").contains("\"batch\""));
}

#[test]
fn a_case_beyond_the_range_of_a_lane_converges_alone() {
    let strong = Model::lattice(&[4, 4], false, 2, vec![0.0; 32], vec![0.0, 45.0, 45.0, 0.0]).unwrap();
    let cases = with_other_unary(&strong, 170.0);
    for method in [Method::Bp, Method::RelaxedBp] {
        let options = with(method, Device::Cpu).max_iterations(2000);
        for ((model, _), found) in cases.iter().zip(solve(&cases, &options)) {
            assert_eq!(found.status(), bethe::solve(model, &options).unwrap().status());
        }
    }
}

#[test]
fn trees_go_side_by_side_and_have_the_exact_answers() {
    let mut draw = noise(11);
    let states = [3, 2, 4, 3, 1, 2, 5, 2];
    let mut builder = ModelBuilder::new();
    states.iter().for_each(|&count| _ = builder.add_variable(count).unwrap());
    for scope in [[0, 1], [2, 1], [1, 3], [4, 3], [6, 5]] {
        let cost = |entry| if entry == 3 { f64::INFINITY } else { 5.0 * draw() };
        builder.add_factor(&scope, &Vec::from_iter((0..states[scope[0]] * states[scope[1]]).map(cost))).unwrap();
    }
    let model = builder.build();
    let case = |number: usize| {
        // The last cases have costs too far apart for weights.
        let size = if number < 20 { 3.0 } else { 900.0 };
        let own = model.with_unary((0..states.iter().sum()).map(|_| size * draw()).collect()).unwrap();
        (own, Evidence::new().observe(0, number % 3).observe(1, number % 2))
    };
    let cases: Vec<_> = (0..24).map(case).collect();
    let options = Options::new().temperature(0.7).factor_beliefs(true);
    let found = Solver::new(&model, &options).unwrap().solve_batch(&cases).unwrap();
    assert!(found.iter().any(|own| own.status() == Status::Infeasible));
    for (number, (found, (model, evidence))) in found.iter().zip(cases).enumerate() {
        let expected = given(&model, evidence, options.clone().method(Method::Exact));
        assert_eq!((found.status(), found.is_exact()), (expected.status(), true));
        if found.status() == Status::Infeasible {
            continue;
        }
        assert_eq!(found.kernels() == "batch", number < 20);
        assert_abs_diff_eq!(found.marginals(), expected.marginals(), epsilon = 1e-11);
        assert_abs_diff_eq!(found.log_z(), expected.log_z(), epsilon = 1e-10);
        assert_abs_diff_eq!(found.energy(), expected.energy(), epsilon = 1e-9);
        for factor in 0..model.factors() {
            let [found, expected] = [found, &expected].map(|own| own.factor_belief(factor).unwrap());
            assert_abs_diff_eq!(found[..], expected[..], epsilon = 1e-11);
        }
    }
}
