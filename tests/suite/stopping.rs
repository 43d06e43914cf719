//! Every phase heeds the time limit and requests to stop. Left alone, each of these would go on for many seconds.

use bethe::{ErrorKind, Method, Model, Options, Status};

use crate::support::{Folder, colouring, has_note, random_clauses, stopped_in};

#[test]
fn a_search_for_a_joint_state_gives_up() {
    let options = Options::new().method(Method::Bp).joint_state(true);
    let solution =
        stopped_in("decoding", |monitor| bethe::solve(&colouring(), &options.monitor(monitor.clone())).unwrap());
    assert_eq!(solution.status(), Status::Converged);
    assert!(solution.joint_state().is_some() && has_note(&solution, "was stopped"), "{solution:?}");
}

#[test]
fn presolve_and_the_exact_solvers_end_with_no_answer() {
    let runs = [
        ("ising:3000000,coupling=1", Method::Auto, "presolving"),
        ("spin-glass:24x24,sigma=1", Method::Exact, "eliminating"),
        ("quantum-ising:11,hx=1,hz=0.3,coupling=1", Method::Exact, "diagonalising"),
    ];
    for (name, method, phase) in runs {
        let model = Model::load(name).unwrap();
        let solution = stopped_in(phase, |monitor| {
            bethe::solve(&model, &Options::new().method(method).monitor(monitor.clone())).unwrap()
        });
        assert_eq!(solution.status(), Status::Interrupted, "{name}");
        assert!(solution.marginals().is_empty() && has_note(&solution, "was stopped while"), "{solution:?}");
    }
}

#[test]
fn building_and_reading_fail_as_stopped() {
    let folder = Folder::new();
    let long = folder.write("m.uai", format!("MARKOV 1 9000000 1 1 0 9000000 {}", "0.5 ".repeat(9_000_000)));
    for (source, phase) in [
        (long, "parsing"),
        ("spin-glass:200x200x200,sigma=1".into(), "building"),
        ("sensors:sigma=0.1,reach=0.3,count=200".into(), "building"),
    ] {
        let error = stopped_in(phase, |monitor| Model::load_watched(&source, monitor)).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Stopped, "{error}");
    }
}

#[test]
fn the_commands_time_limit_counts_the_reading() {
    let folder = Folder::new();
    let ran = folder.bethe("solve spin-glass:200x200x200,sigma=1 --time-limit 0.01 --json -o r.json -o r.MAR");
    assert_eq!((ran.code, ran.json()["status"].as_str()), (3, Some("time-limit")));
    assert!(folder.read("r.json").contains("while the model was being read") && !folder.path("r.MAR").exists());
}

#[cfg(unix)]
#[test]
fn a_pipe_that_never_ends_does_not_outlast_the_time_limit() {
    use std::process::Stdio;

    let folder = Folder::new();
    let mut child =
        folder.command("solve /dev/stdin --time-limit 0").stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap();
    let _held_open = child.stdin.take();
    assert_eq!(child.wait().unwrap().code(), Some(3));
}

#[test]
fn an_exact_run_on_clauses_that_runs_out_of_time_has_no_joint_state() {
    let folder = Folder::new();
    folder.write("m.cnf", random_clauses(70, 190));
    let ran = folder.bethe("solve m.cnf --solver exact --time-limit 0.3 -o x.MAP --json");
    assert_eq!((ran.code, ran.json()["status"].as_str()), (3, Some("time-limit")), "{}", ran.error);
    assert!(!folder.path("x.MAP").exists());
}
