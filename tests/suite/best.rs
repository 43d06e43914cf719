//! The joint state of least cost, against brute force and closed forms, and through the command.

use std::time::Duration;

use approx::assert_abs_diff_eq;
use bethe::{Band, BestState, Device, Evidence, Method, Model, ModelBuilder, Options, Solver, Status};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::brute_force::{Case, cases};
use crate::support::{Folder, all_devices, all_pairs, colouring, has_note, noise, random_clauses, sample, stopped_in};

const GLASS: &str = "edwards-anderson:12x12x12,coupling=1,periodic";

fn search(model: &Model, evidence: Evidence, options: Options) -> BestState {
    let mut solver = Solver::new(model, &options).unwrap();
    solver.set_evidence(evidence).unwrap();
    solver.best_state().unwrap()
}

/// All that is claimed is true however short the search, and a long one settles it. The model is the case's twin.
pub fn assert_truthful(model: &Model, case: &Case, device: Device) {
    let least = case.truth().least_cost;
    for iterations in [0, 1, 10_000] {
        let best = search(model, case.evidence(), Options::new().device(device).max_iterations(iterations));
        assert!(best.lower_bound() <= least + 1e-12, "{best:?}");
        match best.states() {
            Some(states) => assert_abs_diff_eq!(best.cost(), case.cost(states), epsilon = 1e-9),
            None => assert_eq!(best.cost(), f64::INFINITY),
        }
        match best.status() {
            Status::Optimal => assert!(best.cost() - least <= 1e-6 * least.abs().max(1.0), "{best:?}"),
            Status::Infeasible => assert_eq!(least, f64::INFINITY),
            Status::Feasible => assert!(iterations < 2 && best.cost().is_finite(), "{best:?}"),
            status => assert!(iterations < 2 && status == Status::IterationLimit && best.states().is_none()),
        }
    }
}

/// Every pair has a table, of whose entries a share is forbidden.
fn complete(variables: usize, states: usize, seed: u64, forbidden: f64) -> Case {
    let mut next = noise(seed);
    let mut cost = |_| if next().abs() < forbidden { f64::INFINITY } else { next() };
    let table = |pair: [usize; 2]| (pair.to_vec(), (0..states * states).map(&mut cost).collect());
    Case {
        states: vec![states; variables],
        factors: all_pairs(variables).into_iter().map(table).collect(),
        observed: vec![],
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 150, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn on_any_model_the_claims_are_true(case in prop_oneof![cases(9, 3.0, 0.15), cases(14, 1e4, 0.0)]) {
        assert_truthful(&case.model(), &case, Device::Cpu);
    }

    #[test]
    fn on_tight_constraints_the_claims_are_true(seed in any::<u64>(), forbidden in 0.1..0.4) {
        let case = complete(7, 3, seed, forbidden);
        assert_truthful(&case.model(), &case, Device::Cpu);
    }
}

#[test]
fn on_every_device_the_claims_are_true() {
    for device in all_devices() {
        for case in [complete(13, 2, 1, 0.0), complete(6, 5, 2, 0.2)] {
            assert_truthful(&case.model(), &case, device);
        }
    }
}

#[test]
fn an_image_that_is_too_wide_to_eliminate_is_proved_on_every_device() {
    const SIDE: usize = 40;
    const LABELS: usize = 9;
    // No pixel gains as much from a lone label as one differing neighbour costs, so the two halves are flat.
    let truth: Vec<usize> = (0..SIDE * SIDE).map(|pixel| if pixel % SIDE < SIDE / 2 { 2 } else { 6 }).collect();
    let cost = |pixel: usize, label: usize| match label {
        _ if label == truth[pixel] => 0.0,
        _ if pixel.is_multiple_of(7) && label == pixel % LABELS => -0.5,
        _ => 5.0,
    };
    let unary = (0..truth.len() * LABELS).map(|value| cost(value / LABELS, value % LABELS)).collect();
    let model = Model::banded_lattice(&[SIDE, SIDE], false, LABELS, unary, Band::potts(1.0)).unwrap();
    for device in all_devices() {
        let best = bethe::best_state(&model, &Options::new().device(device).max_iterations(1000)).unwrap();
        assert_eq!((best.status(), best.cost(), best.states()), (Status::Optimal, SIDE as f64, Some(&truth[..])));
        assert_eq!(best.device() == "cpu", device == Device::Cpu);
    }
}

#[test]
fn annealing_finds_a_planted_state_in_a_dense_graph() {
    const SPINS: usize = 120;
    let mut next = noise(5);
    let planted: Vec<f64> = (0..SPINS).map(|_| next().signum()).collect();
    let edges = all_pairs(SPINS);
    let strengths: Vec<f64> = edges.iter().map(|_| next() + 0.1).collect();
    let couplings = edges.iter().zip(&strengths).map(|(&[i, j], strength)| strength * planted[i] * planted[j]);
    let model = Model::spins(vec![0.0; SPINS], &edges, couplings.collect()).unwrap();
    let best = bethe::best_state(&model, &Options::new().max_iterations(100)).unwrap();
    assert!(best.cost() <= 1e-9 - strengths.iter().sum::<f64>(), "{best:?}");
    assert_eq!(best.status(), Status::Feasible);
}

#[test]
fn a_noisy_or_that_is_too_wide_for_a_table_has_its_likeliest_cause() {
    const CAUSES: usize = 60;
    let chance = |cause: usize| if cause == 17 { 0.9 } else { 0.3 };
    let mut builder = ModelBuilder::new();
    for cause in 0..CAUSES {
        builder.add_variable(2).unwrap();
        builder.add_factor(&[cause], &[0.0, 3.0]).unwrap();
    }
    let effect = builder.add_variable(2).unwrap();
    builder.add_noisy_or(&Vec::from_iter((0..CAUSES).map(|cause| (cause, chance(cause)))), 0.0, effect).unwrap();
    let best = search(&builder.build(), Evidence::new().observe(effect, 1), Options::new().max_iterations(100));
    assert_abs_diff_eq!(best.cost(), 3.0 - chance(17).ln(), epsilon = 1e-9);
    assert!((3.0 - 1e-6..=best.cost()).contains(&best.lower_bound()), "{best:?}");
}

#[test]
fn a_huge_cost_that_every_state_pays_does_not_hide_the_others() {
    let mut case = complete(9, 3, 7, 0.0);
    case.factors.push((vec![0], vec![1e8; 3]));
    let best = bethe::best_state(&case.model(), &Options::new()).unwrap();
    assert_abs_diff_eq!(best.cost(), case.truth().least_cost, epsilon = 0.05);
}

#[test]
fn a_limit_on_work_repeats_exactly_on_any_number_of_threads() {
    let model = Model::load(GLASS).unwrap();
    let found = |seed, threads| {
        let best = bethe::best_state(&model, &Options::new().max_iterations(40).seed(seed).threads(threads)).unwrap();
        (best.states().unwrap().to_vec(), best.cost(), best.lower_bound(), best.iterations())
    };
    assert_eq!(found(1, 1), found(1, 2));
    assert_ne!(found(1, 1).0, found(2, 1).0);
}

#[test]
fn a_search_that_is_stopped_keeps_what_it_has() {
    let model = Model::load(GLASS).unwrap();
    let endless = Options::new().time_limit(Duration::MAX);
    let best = stopped_in("searching", |monitor| bethe::best_state(&model, &endless.monitor(monitor.clone())).unwrap());
    assert!(best.status() == Status::Interrupted && best.states().is_some() && best.lower_bound() < best.cost());
}

#[test]
fn solve_decodes_the_best_state_of_a_small_model_with_loops() {
    for seed in 0..10 {
        let case = complete(7, 3, seed, 0.1);
        let options = Options::new().method(Method::Bp).max_iterations(20).joint_state(true);
        let solution = bethe::solve(&case.model(), &options).unwrap();
        assert_abs_diff_eq!(case.cost(solution.joint_state().unwrap()), case.truth().least_cost, epsilon = 1e-9);
        assert!(has_note(&solution, "proved to be the best"));
    }
}

#[test]
fn the_command_writes_every_format() {
    let folder = Folder::new();
    let lawn = sample("formats/lawn.bif");
    let outputs = "-o b.MAP -o b.MPE -o b.json -o b.csv -o b.npz --plot b.svg";
    let ran = folder.bethe(&format!("best {} --observe grass=wet --json {outputs}", lawn.display()));
    assert_eq!((ran.code, ran.json()["status"].as_str()), (0, Some("optimal")));
    let written: serde_json::Value = serde_json::from_str(&folder.read("b.json")).unwrap();
    assert_eq!(written["map_cost"], ran.json()["map_cost"]);
    let states: Vec<String> = written["map"].as_array().unwrap().iter().map(ToString::to_string).collect();
    assert_eq!(folder.read("b.MAP"), format!("MAP\n{} {}\n", states.len(), states.join(" ")));
    assert_eq!(folder.read("b.MPE"), folder.read("b.MAP").replace("MAP", "MPE"));
    assert!(folder.read("b.csv").contains(",grass,wet\n") && folder.read("b.svg").contains("cost and bound"));
    assert!(folder.bethe(&format!("best {} --show grass --observe grass=wet", lawn.display())).out.contains("wet"));
}

#[test]
fn the_command_has_a_status_and_an_exit_code_for_each_ending() {
    let folder = Folder::new();
    colouring().save(folder.path("hard.npz")).unwrap();
    folder.write("none.cnf", "p cnf 2 4\n1 2 0\n-1 2 0\n1 -2 0\n-1 -2 0\n");
    for (arguments, status, code) in [
        (format!("{GLASS} --time-limit 0.2").as_str(), "feasible", 0),
        ("hard.npz --time-limit 0.2", "time-limit", 3),
        ("hard.npz --max-iter 5", "iteration-limit", 3),
        ("none.cnf", "infeasible", 4),
    ] {
        let ran = folder.bethe(&format!("best {arguments} --json -o {status}.MAP"));
        assert_eq!((ran.json()["status"].as_str(), ran.code), (Some(status), code));
        assert_eq!(folder.path(&format!("{status}.MAP")).exists(), code == 0);
        assert_eq!(ran.json()["map_cost"].is_null(), code != 0);
    }
    for (arguments, words) in [("heisenberg:4,coupling=1", "quantum"), ("none.cnf -o x.MAR", ".MPE")] {
        let ran = folder.bethe(&format!("best {arguments}"));
        assert!(ran.code != 0 && ran.error.contains(words), "{}", ran.error);
    }
}

#[test]
fn the_scale_of_the_costs_does_not_change_the_best_state() {
    let best = |coupling: f64| {
        let model = Model::load(format!("edwards-anderson:12x12,coupling={coupling},periodic")).unwrap();
        search(&model, Evidence::new(), Options::new().time_limit(Duration::from_secs(600)))
    };
    let (plain, tiny) = (best(1.0), best(1e-9));
    assert_eq!((plain.status(), tiny.status()), (Status::Optimal, Status::Optimal));
    assert_abs_diff_eq!(tiny.cost() * 1e9, plain.cost(), epsilon = 1e-6);
    let printed = Folder::new().bethe("best edwards-anderson:12x12,coupling=1e-9,periodic").out;
    assert!(printed.contains(&format!("{:.6e}", plain.cost() * 1e-9)), "{printed}");
}

#[test]
fn whole_costs_are_optimal_only_within_a_gap_below_one() {
    // Each variable must pay 1e8, beside which the weights of the clauses are below a millionth.
    let mut text =
        String::from_iter((1..=200).map(|variable| format!("100000000 {variable} 0\n100000000 -{variable} 0\n")));
    text.extend(random_clauses(200, 2000).lines().skip(1).map(|clause| format!("1 {clause}\n")));
    let model = Model::load(Folder::new().write("m.wcnf", text)).unwrap();
    let best = search(&model, Evidence::new(), Options::new().max_iterations(20));
    assert!((1.0..1e-6 * best.cost()).contains(&(best.cost() - best.lower_bound())), "{best:?}");
    assert_eq!(best.status(), Status::Feasible);
}
