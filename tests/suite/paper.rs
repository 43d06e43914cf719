//! Figures from the paper's tables.

use approx::{assert_abs_diff_eq, assert_relative_eq};
use bethe::Method::{Badmm, BadmmExact, BadmmLinear, Bp, BpSequential, Cccp};
use bethe::{Device, Kernels, Model, Options, Status};

use crate::support::{all_devices, converged, fast_devices, gpus, run, with};

/// The paper prints eight digits.
#[track_caller]
fn assert_row(name: &str, options: Options, iterations: u64, free_energy: f64) {
    let solution = run(name, options);
    assert_eq!((solution.status(), solution.iterations()), (Status::Converged, iterations), "{name}: {solution:?}");
    assert_abs_diff_eq!(
        solution.free_energy(),
        free_energy,
        epsilon = 0.6 * 10f64.powf(free_energy.abs().log10().floor() - 7.0)
    );
}

#[test]
fn badmm_gives_the_spin_glass_rows_on_every_device_and_family() {
    let rows = [
        ("50x50,sigma=1", 161, -3410.5249),
        ("50x50,sigma=2", 181, -6186.2513),
        ("50x50,sigma=5", 261, -15034.679),
        ("20x20x20,sigma=1", 321, -12344.498),
    ];
    let dense = gpus().into_iter().take(1).map(|gpu| with(Badmm, gpu).kernels(Kernels::Dense));
    for options in all_devices().into_iter().map(|device| with(Badmm, device)).chain(dense) {
        for (name, iterations, free_energy) in rows {
            assert_row(&format!("spin-glass:{name}"), options.clone(), iterations, free_energy);
        }
    }
}

#[test]
fn the_main_job_gives_the_papers_row() {
    assert_row("spin-glass:50x50x50,sigma=5", with(Badmm, Device::Cpu), 3681, -903939.10);
}

#[test]
fn the_certificate_has_the_papers_residuals() {
    let solution = run("spin-glass:50x50,sigma=5", with(Badmm, Device::Cpu));
    assert_abs_diff_eq!(
        [solution.primal_residual().unwrap(), solution.dual_residual().unwrap()][..],
        [2.54e-7, 7.19e-7][..],
        epsilon = 1e-9
    );
}

#[test]
fn the_other_solvers_give_their_rows() {
    for device in all_devices() {
        assert_row("spin-glass:50x50,sigma=2", with(Bp, device), 49, -6186.2453);
    }
    assert_row("spin-glass:50x50,sigma=2", with(BpSequential, Device::Auto), 26, -6186.2436);
    assert_row("spin-glass:50x50,sigma=1", with(Cccp, Device::Auto), 450, -3410.5192);
}

#[test]
fn belief_propagation_fails_where_the_papers_does() {
    assert_eq!(run("spin-glass:50x50,sigma=5", with(Bp, Device::Cpu)).status(), Status::IterationLimit);
    assert_eq!(
        run("spin-glass:50x50,sigma=5", with(BpSequential, Device::Auto).max_iterations(200)).status(),
        Status::IterationLimit
    );
}

#[test]
fn a_sensor_network_gives_its_row_and_its_positions() {
    let model = Model::load("sensors:sigma=0.02,reach=0.2").unwrap();
    assert_eq!((model.factors(), Model::load("sensors:sigma=0.02,reach=0.1").unwrap().factors()), (860, 266));
    let solution = converged(&model, with(Badmm, Device::Cpu).tolerance(1e-4));
    assert_eq!(solution.iterations(), 301);
    assert_relative_eq!(solution.free_energy(), 7386.1696, max_relative = 1e-6);
    assert_abs_diff_eq!(solution.rmsd().unwrap(), 0.0526, epsilon = 5e-5);
    let with_outliers = run("sensors:sigma=0.01,reach=0.1,outliers=0.05", with(Badmm, Device::Cpu).tolerance(1e-4));
    assert_relative_eq!(with_outliers.free_energy(), 2195.4595, max_relative = 2e-3);
}

#[test]
fn badmm_exact_reaches_the_same_optimum() {
    for states in [2, 4] {
        let model = Model::load(format!("spin-glass:5x5,sigma=1,states={states}")).unwrap();
        let [exact, linearised] =
            [BadmmExact, Badmm].map(|method| converged(&model, with(method, Device::Reference).tolerance(1e-12)));
        assert_abs_diff_eq!(exact.log_z(), linearised.log_z(), epsilon = 1e-9);
        assert_abs_diff_eq!(exact.marginals(), linearised.marginals(), epsilon = 1e-5);
        assert!(exact.marginals().iter().all(|belief| belief.ln() > model.log_belief_bound().unwrap()));
    }
}

#[test]
fn badmm_exact_keeps_beliefs_above_tau() {
    let solution = run("spin-glass:4x4,sigma=5", with(BadmmExact, Device::Auto).tau(0.05).max_iterations(40));
    assert_abs_diff_eq!(solution.marginals().iter().copied().fold(1.0, f64::min), 0.05, epsilon = 1e-12);
}

#[test]
fn the_theorems_bound_follows_its_formula() {
    // Degree 4, two states, and costs up to 0.5.
    let bound = Model::load("ising:3x3,coupling=0.5").unwrap().log_belief_bound().unwrap();
    assert_abs_diff_eq!(bound, -16.0 * (2f64.ln() + 0.75) - 2.0 - 2.0 * 2f64.ln(), epsilon = 1e-12);
}

#[test]
fn the_linear_dual_step_does_not_converge_where_the_log_ratio_does() {
    assert_ne!(
        run("spin-glass:50x50,sigma=5", with(BadmmLinear, Device::Auto).max_iterations(1000)).status(),
        Status::Converged
    );
}

#[test]
fn a_run_that_blows_up_is_never_converged_and_holds_no_nan() {
    let runs = all_devices().into_iter().map(|device| ("spin-glass:20x20,sigma=2", with(Badmm, device).rho(0.001)));
    for (name, options) in runs.chain([("sensors:sigma=0.05,reach=0.5,count=40,steps=3", with(Cccp, Device::Auto))]) {
        let solution = run(name, options);
        assert_eq!(solution.status(), Status::Diverged, "{solution:?}");
        assert!(solution.marginals().iter().all(|p| (0.0..=1.0).contains(p)));
    }
}

#[test]
fn results_do_not_depend_on_the_thread_count() {
    for name in
        ["spin-glass:30x30x30,sigma=3", "spin-glass:40x40,sigma=2,states=5", "heisenberg:20x20,coupling=1,hz=0.5"]
    {
        for method in [bethe::Method::Auto, Badmm] {
            let [one, three] =
                [1, 3].map(|threads| run(name, with(method, fast_devices()[0]).threads(threads).max_iterations(200)));
            assert_eq!(
                (one.iterations(), one.free_energy(), one.marginals()),
                (three.iterations(), three.free_energy(), three.marginals()),
                "{name}"
            );
        }
    }
}
