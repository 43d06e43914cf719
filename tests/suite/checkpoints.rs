use std::time::Duration;

use approx::assert_abs_diff_eq;
use bethe::Method::{Auto, Badmm, BadmmExact, Bp};
use bethe::{Device, Model, Options, Status};

use crate::support::{Folder, all_devices, converged, fast_devices, has_note, run, with};

const GLASS: &str = "spin-glass:50x50,sigma=5";

#[test]
fn a_resumed_run_ends_as_an_unbroken_one() {
    let folder = Folder::new();
    let path = folder.path("run");
    for name in
        ["spin-glass:14x13,sigma=3", "spin-glass:7x6,sigma=2,states=4", "quantum-ising:5x4,hx=2,hz=0.3,coupling=2"]
    {
        for (device, pause) in all_devices().into_iter().flat_map(|device| [(device, 7), (device, 21)]) {
            let unbroken = run(name, with(Badmm, device));
            assert_eq!(
                run(name, with(Badmm, device).max_iterations(pause).checkpoint(&path)).status(),
                Status::IterationLimit
            );
            assert_eq!(run(name, with(Auto, device).resume(&path).max_iterations(0)).iterations(), pause);
            // The second time there is nothing left to do.
            for _ in 0..2 {
                let resumed = run(name, with(Auto, device).resume(&path).checkpoint(&path));
                assert_eq!(
                    (resumed.status(), resumed.method(), resumed.iterations()),
                    (Status::Converged, Badmm, unbroken.iterations())
                );
                assert_abs_diff_eq!(
                    resumed.free_energy(),
                    unbroken.free_energy(),
                    epsilon = if device == Device::Reference { 1e-10 } else { 0.0 }
                );
            }
        }
    }
}

#[test]
fn a_model_that_presolve_solves_has_a_checkpoint_too() {
    let folder = Folder::new();
    let first = run("ising:5,coupling=1", Options::new().checkpoint(folder.path("run")));
    assert_eq!(run("ising:5,coupling=1", Options::new().resume(folder.path("run"))).log_z(), first.log_z());
    let of_another =
        bethe::solve(&Model::load("ising:5,coupling=2").unwrap(), &Options::new().resume(folder.path("run")));
    assert!(of_another.unwrap_err().to_string().contains("another model"));
}

#[test]
fn a_run_resumes_on_any_device() {
    let folder = Folder::new();
    let model = Model::load(GLASS).unwrap();
    let path = folder.path("run");
    let devices = all_devices();
    for (first, second) in devices.iter().zip(devices.iter().cycle().skip(1)) {
        for (method, pause) in [(Auto, 25), (Badmm, 100)] {
            let paused = run(GLASS, with(method, *first).max_iterations(pause).checkpoint(&path));
            let as_saved = run(GLASS, with(method, *second).resume(&path).max_iterations(0));
            assert_eq!(as_saved.iterations(), pause);
            assert_abs_diff_eq!(as_saved.marginals(), paused.marginals(), epsilon = 1e-5);
            let resumed = converged(&model, with(method, *second).resume(&path));
            assert_abs_diff_eq!(resumed.free_energy(), -15034.679, epsilon = 0.01);
            assert!(method == Auto || resumed.iterations() == 261);
        }
    }
}

#[test]
fn a_bad_checkpoint_is_refused_by_name_and_left_untouched() {
    let folder = Folder::new();
    let path = folder.path("run.ckpt");
    run(GLASS, Options::new().max_iterations(5).checkpoint(&path));
    let good = std::fs::read(&path).unwrap();
    let mut flipped = good.clone();
    flipped[good.len() / 2] ^= 4;
    let cases = [
        (&good[..good.len() - 9], GLASS, 1.0, "damaged or cut short"),
        (&good[..10], GLASS, 1.0, "damaged or cut short"),
        (&flipped, GLASS, 1.0, "damaged or cut short"),
        (&good, "spin-glass:50x50,sigma=5,seed=1", 1.0, "another model"),
        (&good, "ising:5,coupling=1", 1.0, "another model"),
        (&good, GLASS, 2.0, "another temperature"),
        (b"my notes, which I still need", GLASS, 1.0, "not a checkpoint"),
    ];
    for (bytes, model, temperature, cause) in cases {
        folder.write("run.ckpt", bytes);
        let error = bethe::solve(
            &Model::load(model).unwrap(),
            &Options::new().temperature(temperature).resume(&path).checkpoint(&path),
        )
        .unwrap_err();
        assert!(error.to_string().contains("run.ckpt: ") && error.to_string().contains(cause), "{error}");
        assert_eq!(std::fs::read(&path).unwrap(), bytes);
    }
}

/// Starts a run that saves all the time, and returns once it has saved.
fn start_saving(folder: &Folder, arguments: &str) -> std::process::Child {
    let child = folder
        .command(&format!("{arguments} --checkpoint run --checkpoint-every 0"))
        .stdout(std::process::Stdio::piped())
        .spawn()
        .unwrap();
    assert!((0..30_000).any(|_| {
        std::thread::sleep(Duration::from_millis(2));
        folder.path("run").exists()
    }));
    child
}

#[test]
fn a_killed_run_resumes_to_the_same_answer() {
    for (device, delay) in fast_devices().into_iter().take(2).flat_map(|device| [(device, 0), (device, 23)]) {
        let folder = Folder::new();
        let arguments = format!("solve {GLASS} --solver badmm --device {device} --json");
        let mut child = start_saving(&folder, &arguments);
        std::thread::sleep(Duration::from_millis(delay));
        child.kill().unwrap();
        child.wait().unwrap();
        assert_ne!(folder.bethe(&format!("{arguments} --resume run --max-iter 0")).json()["iterations"], 0);
        let [resumed, unbroken] =
            [format!("{arguments} --resume run"), arguments].map(|arguments| folder.bethe(&arguments).json());
        assert_eq!((&resumed["iterations"], &resumed["free_energy"]), (&261.into(), &unbroken["free_energy"]));
    }
}

#[cfg(unix)]
#[test]
fn a_signal_saves_the_run_and_its_results() {
    for signal in ["INT", "TERM"] {
        let folder = Folder::new();
        let child = start_saving(&folder, &format!("solve {GLASS} --solver bp --max-iter 100000000 --json -o r.MAR"));
        std::process::Command::new("sh").args(["-c", &format!("kill -{signal} {}", child.id())]).status().unwrap();
        let output = child.wait_with_output().unwrap();
        let summary: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
        assert_eq!((output.status.code(), summary["status"].as_str()), (Some(130), Some("interrupted")));
        assert!(folder.read("r.MAR").starts_with("MAR\n2500 2 "));
        assert_eq!(
            folder.bethe(&format!("solve {GLASS} --resume run --max-iter 0 --json")).json()["iterations"],
            summary["iterations"]
        );
    }
}

#[test]
fn coefficients_that_are_given_win_over_saved_ones_but_for_an_adapted_rho() {
    let folder = Folder::new();
    let path = folder.path("run");
    let frustrated =
        Model::pairwise(2, [-0.2, 0.2].repeat(4), &crate::support::all_pairs(4), vec![1.5, -1.5, -1.5, 1.5]).unwrap();
    let solve = |options: Options| bethe::solve(&frustrated, &options.max_iterations(500)).unwrap();
    bethe::solve(&frustrated, &with(Bp, Device::Cpu).max_iterations(5).checkpoint(&path)).unwrap();
    assert_eq!(solve(Options::new().resume(&path)).status(), Status::IterationLimit);
    for method in [Auto, Bp] {
        assert_eq!(solve(Options::new().method(method).resume(&path).damping(0.7)).status(), Status::Converged);
    }
    bethe::solve(&frustrated, &with(Bp, Device::Cpu).damping(0.7).max_iterations(1).checkpoint(&path)).unwrap();
    assert_eq!(solve(Options::new().resume(&path)).status(), Status::Converged);
    assert_eq!(solve(Options::new().resume(&path).damping(0.0)).status(), Status::IterationLimit);

    let glass = "spin-glass:4x4,sigma=5";
    run(glass, with(BadmmExact, Device::Auto).max_iterations(5).checkpoint(&path));
    let floored = run(glass, Options::new().resume(&path).tau(0.05).max_iterations(40));
    assert_abs_diff_eq!(floored.marginals().iter().copied().fold(1.0, f64::min), 0.05, epsilon = 1e-12);

    run(GLASS, with(Badmm, Device::Cpu).max_iterations(50).checkpoint(&path));
    let resumed = run(GLASS, Options::new().resume(&path).rho(30.0));
    assert!(resumed.iterations() == 261 && has_note(&resumed, "saved value"), "{resumed:?}");
    let damped = bethe::solve(&Model::load(GLASS).unwrap(), &Options::new().resume(&path).damping(0.5));
    assert!(damped.unwrap_err().to_string().contains("not to badmm"));
}

#[test]
fn after_a_rejected_nudge_the_checkpoint_holds_the_answer() {
    let folder = Folder::new();
    let first = run("ising:3x3,coupling=0.4", Options::new().checkpoint(folder.path("run")));
    let resumed = run("ising:3x3,coupling=0.4", Options::new().resume(folder.path("run")));
    assert!(first.history().len() > 1, "there was a trial");
    assert_eq!((resumed.marginals(), resumed.iterations()), (&[0.5; 18][..], first.iterations()));
}

#[test]
fn results_may_not_replace_the_checkpoint() {
    let folder = Folder::new();
    for names in ["--checkpoint x.npz -o x.npz", "--checkpoint ./x.json -o x.json", "--checkpoint x.svg --plot x.svg"] {
        let ran = folder.bethe(&format!("solve ising:3x3,coupling=0.4 {names}"));
        assert!(ran.code == 2 && ran.error.contains("the run's checkpoint"), "{}", ran.error);
    }
}

#[cfg(unix)]
#[test]
fn an_answer_is_written_even_if_its_checkpoint_finds_no_room() {
    let folder = Folder::new();
    // No file may grow beyond one block, which holds ln Z and not the checkpoint.
    let script =
        format!("trap '' XFSZ; ulimit -f 1; exec \"$0\" solve {GLASS} --device cpu --checkpoint run -o r.PR --json");
    let mut shell = std::process::Command::new("sh");
    let ran =
        crate::support::finish(shell.args(["-c", &script, env!("CARGO_BIN_EXE_bethe")]).current_dir(folder.path("")));
    assert_eq!((ran.code, ran.json()["status"].as_str()), (1, Some("converged")));
    assert!(ran.json()["notes"].to_string().contains("the checkpoint was not saved"));
    assert!(folder.read("r.PR").starts_with("PR"));
    assert_eq!(std::fs::read_dir(folder.path("")).unwrap().count(), 1);
}
