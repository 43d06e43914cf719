//! Series of temperatures, and the spins' means.

use approx::assert_abs_diff_eq;
use bethe::{Model, Options, Solver};

use crate::support::{Folder, run};

/// On the Bethe lattice of degree 4 with a coupling of 1 and no field.
fn spontaneous_spin(temperature: f64) -> f64 {
    let message = |field: f64| ((1.0 / temperature).tanh() * field.tanh()).atanh();
    (4.0 * message((0..10_000).fold(1.0, |field, _| 3.0 * message(field)))).tanh()
}

#[test]
fn a_ferromagnet_orders_as_it_cools() {
    let folder = Folder::new();
    let ran = folder.bethe(
        "solve ising:12x12,coupling=1,periodic --temperatures 4:2:5 --tol 1e-10 --json -o r.csv -o r.json --plot r.svg",
    );
    let json = ran.json();
    let runs = json["runs"].as_array().unwrap();
    assert_eq!((ran.code, runs.len()), (0, 5));
    for (run, temperature) in runs.iter().zip([4.0, 3.5, 3.0, 2.5, 2.0]) {
        let spin = spontaneous_spin(temperature);
        assert_eq!(run["temperature"], temperature);
        assert_abs_diff_eq!(run["mean_spin"].as_f64().unwrap().abs(), spin, epsilon = 1e-3);
        assert_abs_diff_eq!(run["mean_square_spin"].as_f64().unwrap(), spin * spin, epsilon = 1e-3);
    }
    assert_eq!(folder.read("r.json"), ran.out);
    assert!(folder.read("r.csv").lines().nth(5).unwrap().starts_with("2.0,converged,"));
    assert!(folder.read("r.svg").contains("mean square spin"));
}

#[test]
fn later_runs_are_warm_and_the_solver_keeps_its_own_temperature() {
    let model = Model::load("spin-glass:20x20,sigma=2").unwrap();
    let mut solver = Solver::new(&model, &Options::new()).unwrap();
    let before = solver.solve().unwrap();
    let mut iterations = Vec::new();
    solver.solve_temperatures(&[0.5, 0.5], |_, run| iterations.push(run.iterations())).unwrap();
    assert!(iterations[1] < iterations[0], "{iterations:?}");
    assert_eq!(solver.solve().unwrap().log_z(), before.log_z());
}

#[test]
fn state_0_is_up_and_only_two_state_models_have_spins() {
    assert_abs_diff_eq!(
        run("ising:5,coupling=0,field=0.3", Options::new()).mean_spin().unwrap(),
        0.3f64.tanh(),
        epsilon = 1e-12
    );
    for name in ["spin-glass:3x3,sigma=1,states=3", "heisenberg:2,coupling=1"] {
        assert_eq!(run(name, Options::new()).mean_spin(), None);
    }
}

#[test]
fn the_table_ends_at_the_time_limit_and_bad_lists_are_refused() {
    let folder = Folder::new();
    let ran = folder.bethe("solve spin-glass:9x9,sigma=1,states=3 --temperatures 1,2,3 --time-limit 0");
    assert!(ran.code == 3 && ran.out.matches("time-limit").count() == 1 && !ran.out.contains("spin"), "{}", ran.out);
    for wrong in ["1,0", "1:2", "1:2:1", "1,nan", "1,2 --temperature 3", "1,2 -o r.MAR", "1,2 --checkpoint c"] {
        assert_eq!(folder.bethe(&format!("solve ising:3,coupling=1 --temperatures {wrong}")).code, 2, "{wrong}");
    }
}

#[test]
fn a_series_has_the_warnings_of_single_solves() {
    let model = Model::load("edwards-anderson:4x4x4,coupling=1,field=0.1,periodic").unwrap();
    let options = Options::new().checks(bethe::Checks::Thorough).max_iterations(2000);
    let series = Solver::new(&model, &options).unwrap().solve_temperatures(&[20.0, 1.0], |_, _| ()).unwrap();
    let warned = Vec::from_iter(series.runs().map(|(_, run)| run.warnings().contains(&bethe::Warning::LoopsMatter)));
    assert_eq!(warned, [false, true]);
}
