//! One solver, asked again as costs and evidence change.

use approx::assert_abs_diff_eq;
use bethe::Method::{Auto, Badmm};
use bethe::{Evidence, Model, Monitor, Options, Solver, Status};

use crate::support::{all_devices, converged, fast_devices, given, with};

fn fields(count: usize, phase: f64) -> Vec<f64> {
    (0..count).map(|at| (at as f64 * 1.7 + phase).sin()).collect()
}

#[test]
fn new_costs_give_what_a_new_solver_gives_and_a_warm_start_is_shorter() {
    for (device, method, states) in all_devices()
        .into_iter()
        .flat_map(|device| [(device, Auto, 2), (device, Badmm, 2), (device, Auto, 3), (device, Badmm, 3)])
    {
        let options = with(method, device).tolerance(1e-9);
        let base = Model::load(format!("spin-glass:12x11,sigma=1,states={states}")).unwrap();
        let [first, second] = [0.0, 0.001].map(|phase| base.with_unary(fields(132 * states, phase)).unwrap());
        let mut solver = Solver::new(&first, &options).unwrap();
        let fresh = converged(&second, options.clone());
        solver.solve().unwrap();
        solver.set_model(&second).unwrap();
        let warm = solver.solve_warm().unwrap();
        assert!(warm.iterations() < fresh.iterations(), "{warm:?} {fresh:?}");
        assert_abs_diff_eq!(warm.marginals(), fresh.marginals(), epsilon = 1e-4);
        assert_eq!(solver.solve().unwrap().marginals(), fresh.marginals());
    }
}

#[test]
fn a_warm_start_survives_a_change_of_evidence() {
    let model = Model::load("spin-glass:8x8,sigma=1,states=3").unwrap();
    let options = Options::new().tolerance(1e-10);
    let mut solver = Solver::new(&model, &options).unwrap();
    for evidence in
        [Evidence::new().observe(9, 0), Evidence::new().observe(9, 2), Evidence::new().observe(1, 1), Evidence::new()]
    {
        solver.set_evidence(evidence.clone()).unwrap();
        assert_abs_diff_eq!(
            solver.solve_warm().unwrap().marginals(),
            given(&model, evidence, options.clone()).marginals(),
            epsilon = 1e-4
        );
    }
}

/// A large model keeps its observed variables, pinned. One more variable, in no factor, makes presolve remove them.
#[test]
fn pinning_gives_what_removing_gives() {
    let lattice = Model::lattice(&[50, 50], false, 2, fields(5000, 0.0), vec![-0.3, 0.3, 0.2, -0.4]).unwrap();
    let edges: Vec<[usize; 2]> = (0..lattice.factors()).map(|edge| lattice.scope(edge).try_into().unwrap()).collect();
    let listed =
        Model::pairwise(2, [fields(5000, 0.0), vec![0.0, f64::INFINITY]].concat(), &edges, vec![-0.3, 0.3, 0.2, -0.4])
            .unwrap();
    let evidence = (0..2500).step_by(7).fold(Evidence::new(), |evidence, site| evidence.observe(site, site % 2));
    for (device, method) in fast_devices().into_iter().flat_map(|device| [(device, Auto), (device, Badmm)]) {
        let [pinned, removed] = [&lattice, &listed]
            .map(|model| given(model, evidence.clone(), with(method, device).tolerance(1e-9).factor_beliefs(true)));
        assert_eq!((pinned.status(), pinned.marginal(7)), (Status::Converged, &[0.0, 1.0][..]));
        assert_abs_diff_eq!(pinned.log_z(), removed.log_z(), epsilon = 1e-6);
        assert_abs_diff_eq!(pinned.marginals(), &removed.marginals()[..5000], epsilon = 1e-4);
        assert_abs_diff_eq!(
            pinned.factor_belief(6).unwrap()[..],
            removed.factor_belief(6).unwrap()[..],
            epsilon = 1e-4
        );
    }
}

#[test]
fn a_stopped_monitor_interrupts_and_a_new_one_lets_the_run_go_on() {
    let monitor = Monitor::new();
    monitor.stop();
    let mut solver =
        Solver::new(&Model::load("spin-glass:8x8,sigma=1").unwrap(), &Options::new().monitor(monitor)).unwrap();
    assert_eq!(solver.solve().unwrap().status(), Status::Interrupted);
    solver.set_monitor(Monitor::new());
    assert_eq!(solver.solve_warm().unwrap().status(), Status::Converged);
}
