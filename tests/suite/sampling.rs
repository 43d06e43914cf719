//! The sampler, against brute force, elimination, closed forms and published values.

use std::f64::consts::PI;
use std::time::Duration;

use approx::assert_abs_diff_eq;
use bethe::Observable::{AbsMagnetisation, Binder, Energy, LogZ, OverlapSquare, SpecificHeat, Susceptibility};
use bethe::{Device, Evidence, Figure, Method, Model, ModelBuilder, Observable, Options, Solution, Solver, Status};
use proptest::strategy::{Strategy, ValueTree};
use proptest::test_runner::TestRunner;

use crate::brute_force::{Case, cases};
use crate::support::{Folder, all_devices, gpus, has_note, model_of, noise, sample, stopped_in};

/// Options for Markov chains that repeat exactly.
fn chains(sweeps: u64) -> Options {
    Options::new().device(Device::Cpu).exact_draws(false).max_iterations(sweeps)
}

#[track_caller]
fn sampled(model: &Model, options: Options) -> Solution {
    let solution = bethe::sample(model, &options).unwrap();
    assert_eq!(solution.status(), Status::Sampled, "{solution:?}");
    solution
}

/// How many stated errors a figure lies from the truth.
#[track_caller]
fn deviation(solution: &Solution, observable: Observable, truth: f64) -> f64 {
    let Figure { value, error, .. } = solution.figure(observable).unwrap();
    (value - truth) / error
}

#[track_caller]
fn assert_near(solution: &Solution, observable: Observable, truth: f64) {
    let deviation = deviation(solution, observable, truth);
    assert!(deviation.abs() < 4.5, "{observable} is {:?}, and not {truth}", solution.figure(observable));
}

fn root_mean_square(values: &[f64]) -> f64 {
    (values.iter().map(|value| value * value).sum::<f64>() / values.len() as f64).sqrt()
}

fn exactly(model: &Model, temperature: f64) -> Solution {
    bethe::solve(model, &Options::new().method(Method::Exact).temperature(temperature).factor_beliefs(true)).unwrap()
}

#[test]
fn stated_errors_are_as_large_as_the_true_ones() {
    let families = [
        ("edwards-anderson:4x4x4,coupling=1,field=0.3", 1.0),
        ("edwards-anderson:7x7,coupling=1,field=0.2", 0.6),
        ("edwards-anderson:6x6,coupling=0,mean=1,field=0.1,periodic", 2.3),
        ("spin-glass:5x5,sigma=1,states=3", 1.0),
        ("spin-glass:4x3,sigma=1,states=11", 1.0),
    ];
    let [mut of_energies, mut of_log_zs, mut of_marginals, mut of_factors] = [(); 4].map(|()| Vec::new());
    for (seed, (name, temperature)) in (0..40).zip(families.into_iter().cycle()) {
        let model = Model::load(format!("{name},seed={seed}")).unwrap();
        let truth = exactly(&model, temperature);
        let found = sampled(&model, chains(12_000).temperature(temperature).seed(seed).factor_beliefs(true));
        of_energies.push(deviation(&found, Energy, truth.energy()));
        of_log_zs.push(deviation(&found, LogZ, truth.log_z()));
        let marginals = found.marginals().iter().zip(found.marginal_errors()).zip(truth.marginals());
        of_marginals.extend(marginals.map(|((found, error), truth)| (found - truth) / error));
        let beliefs = found.factor_belief(3).unwrap().into_iter().zip(found.factor_belief_errors(3).unwrap());
        let with_truth = beliefs.zip(truth.factor_belief(3).unwrap());
        of_factors.extend(with_truth.map(|((found, error), truth)| (found - truth) / error));
    }
    let ratios = [of_energies, of_log_zs, of_marginals, of_factors].map(|own| root_mean_square(&own));
    assert!(ratios.iter().all(|ratio| (0.5..1.5).contains(ratio)), "{ratios:?}");
}

/// Kaufman's ln Z of the periodic square Ising model, at a coupling in units of the temperature.
fn kaufman(side: usize, coupling: f64) -> f64 {
    let length = side as f64;
    let gamma = |k: usize| match k {
        0 => 2.0 * coupling + coupling.tanh().ln(),
        _ => ((2.0 * coupling).cosh() / (2.0 * coupling).tanh() - (PI * k as f64 / length).cos()).acosh(),
    };
    let product = |first: usize, function: fn(f64) -> f64| -> f64 {
        (first..2 * side).step_by(2).map(|k| 2.0 * function(length * gamma(k) / 2.0)).product()
    };
    let sum = product(1, f64::cosh) + product(1, f64::sinh) + product(0, f64::cosh) + product(0, f64::sinh);
    (sum / 2.0).ln() + length * length / 2.0 * (2.0 * (2.0 * coupling).sinh()).ln()
}

#[test]
fn one_run_gives_kaufmans_ising_model_through_its_transition() {
    const SIDE: usize = 12;
    const STEP: f64 = 1e-3;
    let model = Model::load(format!("ising:{SIDE}x{SIDE},coupling=1,periodic")).unwrap();
    let mut solver = Solver::new(&model, &chains(20_000)).unwrap();
    let series = solver.sample_temperatures(&[1.8, 3.5, 2.269], |_, _| ()).unwrap();
    assert_eq!(series.runs().map(|run| run.0).collect::<Vec<_>>(), [1.8, 3.5, 2.269]);
    for (temperature, run) in series.runs() {
        assert_eq!(run.status(), Status::Sampled, "{run:?}");
        let [hotter, here, colder] = [-STEP, 0.0, STEP].map(|step| kaufman(SIDE, (1.0 + step) / temperature));
        assert_near(run, LogZ, here);
        assert_near(run, Energy, (hotter - colder) / (2.0 * STEP));
        assert_near(run, SpecificHeat, (hotter - 2.0 * here + colder) / (STEP * SIDE as f64).powi(2));
        assert!(run.figure(Energy).unwrap().error < 0.003 * run.energy().abs());
    }
}

#[test]
fn the_figures_of_spins_are_those_of_brute_force_on_every_device_and_from_exact_draws() {
    const SITES: usize = 12;
    const TEMPERATURE: f64 = 2.5;
    let model = Model::load("ising:4x3,coupling=1,field=0.2,periodic").unwrap();
    let spin = |joint: usize, site: usize| 1.0 - 2.0 * (joint >> site & 1) as f64;
    let mean_spin = |joint: usize| (0..SITES).map(|site| spin(joint, site)).sum::<f64>() / SITES as f64;
    let of_edge = |joint: usize, edge: usize| model.scope(edge).iter().map(|&site| spin(joint, site)).product::<f64>();
    let cost = |joint: usize| {
        -(0..model.factors()).map(|edge| of_edge(joint, edge)).sum::<f64>() - 0.2 * SITES as f64 * mean_spin(joint)
    };
    let weights: Vec<f64> = (0..1 << SITES).map(|joint| (-cost(joint) / TEMPERATURE).exp()).collect();
    let mean = |of: &dyn Fn(usize) -> f64| {
        weights.iter().enumerate().map(|(joint, weight)| weight * of(joint)).sum::<f64>() / weights.iter().sum::<f64>()
    };
    let correlation = |first: usize, second: usize| mean(&|joint| spin(joint, first) * spin(joint, second));
    let [square, fourth] = [2, 4].map(|power| mean(&|joint| mean_spin(joint).powi(power)));
    let variance = mean(&|joint| cost(joint).powi(2)) - mean(&cost).powi(2);
    let truths = [
        (SpecificHeat, variance / (SITES as f64 * TEMPERATURE * TEMPERATURE)),
        (AbsMagnetisation, mean(&|joint| mean_spin(joint).abs())),
        (Susceptibility, SITES as f64 * square / TEMPERATURE),
        (Binder, 1.0 - fourth / (3.0 * square * square)),
        (OverlapSquare, (0..SITES).map(|site| correlation(0, site).powi(2)).sum::<f64>() / SITES as f64),
    ];
    let on_devices = all_devices().into_iter().map(|device| chains(6000).device(device));
    for options in on_devices.chain([chains(1).exact_draws(true)]) {
        let solution = sampled(&model, options.temperature(TEMPERATURE));
        truths.into_iter().for_each(|(observable, truth)| assert_near(&solution, observable, truth));
        assert_eq!(solution.spin_correlations().len(), 3);
        for (distance, found) in solution.spin_correlations().iter().enumerate() {
            assert_abs_diff_eq!(found.value, correlation(0, distance), epsilon = 4.5 * found.error + 1e-12);
            assert!(found.error < 0.02);
        }
    }
}

fn seeded_cases(count: usize, zeros: f64) -> Vec<Case> {
    let mut runner = TestRunner::deterministic();
    (0..count).map(|_| cases(4, 1.5, zeros).new_tree(&mut runner).unwrap().current()).collect()
}

fn sample_case(case: &Case, options: Options) -> Solution {
    let mut solver = Solver::new(&case.model(), &options).unwrap();
    solver.set_evidence(case.evidence()).unwrap();
    solver.sample().unwrap()
}

#[test]
fn exact_draws_follow_the_joint_distribution() {
    const DRAWS: usize = 20_000;
    let [mut chi_square, mut freedom] = [0.0; 2];
    for case in seeded_cases(100, 0.15) {
        let (truth, solution) = (case.truth(), sample_case(&case, Options::new().max_iterations(1).draws(DRAWS)));
        if truth.z == 0.0 {
            assert_eq!(solution.status(), Status::Infeasible);
            continue;
        }
        assert!(solution.is_exact() && solution.status() == Status::Sampled, "{solution:?}");
        assert_abs_diff_eq!(solution.log_z(), truth.log_z, epsilon = 1e-9);
        assert_abs_diff_eq!(solution.marginals(), &truth.marginals.concat()[..], epsilon = 1e-9);
        let everything: Vec<usize> = (0..case.states.len()).collect();
        let mut counts = vec![0.0; case.states.iter().product()];
        solution.draws().for_each(|joint| counts[case.position(&everything, &joint)] += 1.0);
        assert_eq!(counts.iter().sum::<f64>(), DRAWS as f64);
        for (joint, count) in case.joint_states().iter().zip(counts) {
            let expected = DRAWS as f64 * (-case.cost(joint) - truth.log_z).exp();
            assert!(expected > 0.0 || count == 0.0, "a forbidden state was drawn");
            if expected > 10.0 && expected < 0.1 * DRAWS as f64 {
                chi_square += (count - expected).powi(2) / expected;
                freedom += 1.0;
            }
        }
    }
    assert!(freedom > 500.0, "{freedom}");
    assert_abs_diff_eq!(chi_square, freedom, epsilon = 4.0 * (2.0f64 * freedom).sqrt());
}

#[test]
fn chains_under_hard_constraints_are_right_or_say_that_they_have_not_mixed() {
    let mut mixed = 0;
    for case in seeded_cases(60, 0.3) {
        let (truth, solution) = (case.truth(), sample_case(&case, chains(6000).draws(20)));
        assert_eq!(solution.status() == Status::Infeasible, truth.z == 0.0, "{case:?}");
        assert!(solution.draws().all(|joint| case.cost(&joint).is_finite()));
        if solution.status() == Status::Sampled {
            mixed += 1;
            let found = solution.marginals().iter().zip(solution.marginal_errors());
            for ((found, error), truth) in found.zip(truth.marginals.concat()) {
                assert_abs_diff_eq!(*found, truth, epsilon = 7.0 * error + 1e-9);
            }
        }
    }
    assert!(mixed >= 30, "only {mixed} have mixed");
}

#[test]
fn constraints_that_no_single_update_crosses_never_give_one_corner_as_the_answer() {
    const EQUAL: &[f64] = &[1.0, 0.0, 0.0, 1.0];
    let edges: Vec<[usize; 2]> = (0..12).map(|variable| [variable, (variable + 1) % 12]).collect();
    let mut factors: Vec<(&[usize], &[f64])> = edges.iter().map(|edge| (&edge[..], EQUAL)).collect();
    factors.push((&[0], &[0.8, 0.2]));
    let ring = model_of(&[2; 12], &factors);
    let solution = sampled(&ring, chains(100_000));
    assert_abs_diff_eq!(solution.marginal(6)[1], 0.2, epsilon = 4.5 * solution.marginal_errors()[13]);
    assert_near(&solution, LogZ, 0.0);
    assert_eq!(bethe::sample(&ring, &chains(300)).unwrap().status(), Status::Unmixed);

    let mut code = ModelBuilder::new();
    let mut draw = noise(2);
    (0..120).for_each(|_| _ = code.add_variable(2).unwrap());
    (0..120).for_each(|bit| code.add_factor(&[bit], &[0.0, draw()]).unwrap());
    for check in 0..60 {
        code.add_parity(&[0, 1, 7, 31, 64, 101].map(|offset| (2 * check + offset) % 120), false).unwrap();
    }
    assert_eq!(bethe::sample(&code.build(), &chains(3000)).unwrap().status(), Status::Unmixed);
}

#[test]
fn a_cold_glass_is_unmixed_and_still_has_its_figures() {
    let model = Model::load("edwards-anderson:12x12x12,coupling=1,periodic").unwrap();
    let solution = bethe::sample(&model, &chains(3000).temperature(0.3)).unwrap();
    assert_eq!(solution.status(), Status::Unmixed);
    assert!(has_note(&solution, "understated") && solution.figure(Energy).is_some());
}

/// The values, with their errors, are from a separate program with Wolff's algorithm.
#[test]
fn the_cubic_ising_model_has_its_known_figures_at_the_transition() {
    const SITES: f64 = 4096.0;
    let model = Model::load("ising:16x16x16,coupling=1,periodic").unwrap();
    let solution = sampled(&model, chains(16_000).temperature(4.5115));
    let known = [
        (Energy, -1.0345 * SITES / 4.5115, 0.0009 * SITES / 4.5115),
        (AbsMagnetisation, 0.2632, 0.0011),
        (SpecificHeat, 1.805, 0.013),
        (Susceptibility, 77.5, 0.46),
        (Binder, 0.4732, 0.0023),
    ];
    for (observable, value, error) in known {
        let found = solution.figure(observable).unwrap();
        assert_abs_diff_eq!(found.value, value, epsilon = 4.0 * found.error.hypot(error));
        assert!(found.error < 0.03 * value.abs());
    }
}

/// Such a lattice has no lists of links on the CPU, and its chains share their sums in pairs.
#[test]
fn a_large_hot_lattice_has_the_energy_of_onsagers_solution() {
    const COUPLING: f64 = 0.25;
    let model = Model::load(format!("ising:512x300,coupling={COUPLING},periodic")).unwrap();
    let [below, above] = [-1e-4, 1e-4].map(|step| kaufman(16, COUPLING * (1.0 + step)) / 256.0);
    let solution = sampled(&model, chains(400));
    assert_near(&solution, Energy, (below - above) / 2e-4 * model.variables() as f64);
    assert!(solution.log_z().is_nan() && has_note(&solution, "no ln Z"));
    let deviations =
        solution.marginals().iter().zip(solution.marginal_errors()).map(|(own, error)| (own - 0.5) / error);
    assert!((0.8..1.5).contains(&root_mean_square(&Vec::from_iter(deviations))));
}

#[test]
fn a_run_repeats_with_any_number_of_threads_and_follows_its_seed() {
    for (name, sweeps) in [("ising:9x9,coupling=0.44,periodic", 3000), ("potts:30x30x20,states=3,coupling=0.5", 60)] {
        let model = Model::load(name).unwrap();
        let run = |threads, seed| {
            let solution = bethe::sample(&model, &chains(sweeps).threads(threads).seed(seed).draws(3)).unwrap();
            assert_eq!(solution.iterations(), sweeps);
            (solution.marginals().to_vec(), solution.figure(Energy), solution.draws().collect::<Vec<_>>())
        };
        assert!(run(1, 1) == run(3, 1) && run(1, 1) != run(1, 2));
    }
}

#[test]
fn a_gpu_samples_few_states_with_evidence_in_split_buffers() {
    let model = Model::load("spin-glass:4x3x9,sigma=1,states=3").unwrap();
    let evidence = Evidence::new().observe(5, 2).weigh(40, &[1.0, 4.0, 0.0]);
    let truth = crate::support::given(&model, evidence.clone(), Options::new().method(Method::Exact));
    for device in gpus() {
        let mut solver = Solver::new(&model, &chains(1200).device(device).gpu_buffer_limit(16_000)).unwrap();
        solver.set_evidence(evidence.clone()).unwrap();
        let solution = solver.sample().unwrap();
        assert_eq!((solution.status(), solution.kernels()), (Status::Sampled, "table-chains"));
        assert!(solution.device().starts_with("gpu:"));
        assert_near(&solution, Energy, truth.energy());
        assert_abs_diff_eq!(solution.marginals(), truth.marginals(), epsilon = 0.03);
    }
}

#[test]
fn an_interrupted_run_says_so() {
    let model = Model::load("ising:20x20x20,coupling=0.2").unwrap();
    let options = Options::new().time_limit(Duration::from_secs(600));
    let solution = stopped_in("sampling", |monitor| bethe::sample(&model, &options.monitor(monitor.clone())).unwrap());
    assert_eq!(solution.status(), Status::Interrupted);
}

#[test]
fn refining_samples_where_windows_are_far_off() {
    let model = Model::load("ising:10x10x10,coupling=1,periodic").unwrap();
    let truth = sampled(&model, chains(8000).temperature(4.7)).figure(Energy).unwrap();
    let refined = bethe::solve(&model, &Options::new().temperature(4.7).refine(Duration::from_secs(3))).unwrap();
    let found = refined.figure(Energy).unwrap();
    assert_abs_diff_eq!(found.value, truth.value, epsilon = 5.0 * found.error.hypot(truth.error));
    assert!(found.value == refined.energy() && refined.marginal_errors().len() == refined.marginals().len());
    assert!((refined.log_z_lower().unwrap()..=refined.log_z_upper().unwrap()).contains(&refined.log_z()));
}

#[test]
fn the_command_writes_errors_and_draws_by_name() {
    let folder = Folder::new();
    let lawn = sample("formats/lawn.bif");
    let ran = folder.bethe(&format!("sample {} --observe grass=wet --draws 50 -o d.csv -o r.json", lawn.display()));
    assert_eq!(ran.code, 0, "{}", ran.error);
    let rows = folder.read("d.csv");
    let grass = rows.lines().next().unwrap().split(',').position(|name| name == "grass").unwrap();
    assert_eq!(rows.lines().skip(1).filter(|row| row.split(',').nth(grass) == Some("wet")).count(), 50);
    let result: serde_json::Value = serde_json::from_str(&folder.read("r.json")).unwrap();
    assert!(result["exact"] == true && result["status"] == "sampled" && result["errors"]["log_z"] == 0.0);
    assert_eq!(result["draws"].as_array().unwrap().len(), 50);

    let ran = folder.bethe("sample edwards-anderson:12x12x12,coupling=4,periodic --max-iter 200 --json");
    assert_eq!((ran.code, &ran.json()["status"]), (3, &"unmixed".into()));
    assert!(ran.json()["updates"].as_u64().unwrap() >= 200 * 16 * 1728);
    assert_eq!(ran.json()["errors"]["correlation"].as_array().unwrap().len(), 7);

    folder.write("none.cnf", "p cnf 2 4\n1 2 0\n-1 2 0\n1 -2 0\n-1 -2 0\n");
    assert_eq!(folder.bethe("sample none.cnf").code, 4);
    let ran = folder.bethe("sample heisenberg:4,coupling=1");
    assert!(ran.code == 1 && ran.error.contains("quantum"), "{}", ran.error);
}

#[test]
fn the_command_gives_a_series_with_error_bars_beside_bethes_curve() {
    let folder = Folder::new();
    let model = "ising:8x8,coupling=1,periodic";
    let options = "--temperatures 3:2:3 --no-exact --max-iter 5000 --json -o s.csv --plot s.svg";
    let ran = folder.bethe(&format!("sample {model} {options}"));
    assert_eq!(ran.code, 0, "{}", ran.error);
    let coldest = &ran.json()["runs"][2];
    let [log_z, error] = [&coldest["log_z"], &coldest["errors"]["log_z"]].map(|own| own.as_f64().unwrap());
    assert_abs_diff_eq!(log_z, kaufman(8, 0.5), epsilon = 4.5 * error);
    assert!(folder.read("s.csv").starts_with("temperature,status,exact,energy,energy_error,"));
    assert!([model, "Bethe", "specific heat"].iter().all(|words| folder.read("s.svg").contains(words)));
}
