//! Wrong kernels and lost devices.

use std::sync::Arc;

use super::{every_gpu, models};
use crate::backends::Backend;
use crate::backends::gpu::{self, Gpu};
use crate::diagnostics::check::compare;
use crate::driver::EngineCache;
use crate::engine::{State, Step, Update};
use crate::{Device, ErrorKind, Kernels, Method, Model, Monitor, Options, Solver, Status};

const MODEL: &str = "spin-glass:50x50,sigma=5";
const WRONG_MESSAGE: (&str, &str) = ("- saturated;", "- 0.99 * saturated;");

fn solver_on(gpu: Arc<Gpu>, options: Options) -> Solver {
    let mut solver = Solver::new(&Model::load(MODEL).unwrap(), &options.method(Method::Badmm)).unwrap();
    solver.engines = EngineCache::with_gpu(gpu);
    solver
}

#[test]
fn check_catches_a_wrong_kernel() {
    let wrong_measure = ("return result;", "return 0.9 * result;");
    for (sabotage, mut gpu) in [WRONG_MESSAGE, wrong_measure]
        .into_iter()
        .flat_map(|sabotage| every_gpu().into_iter().map(move |gpu| (sabotage, gpu)))
    {
        gpu.sabotage = Some(sabotage);
        let comparisons = compare(
            &models::built_in("spin-glass:9x7,sigma=2"),
            &[Backend::Gpu(Arc::new(gpu))],
            crate::engine::Update::Admm,
            30,
        )
        .unwrap();
        assert_eq!(comparisons.len(), 3);
        for comparison in comparisons {
            assert_eq!(
                comparison.passes(1e-4),
                sabotage == WRONG_MESSAGE && comparison.kernels != "binary",
                "{comparison:?}"
            );
        }
    }
}

#[test]
fn the_certificate_refuses_a_wrong_kernels_answer() {
    for mut gpu in every_gpu() {
        gpu.sabotage = Some(WRONG_MESSAGE);
        let solution =
            solver_on(Arc::new(gpu), Options::new().device(Device::Gpu).max_iterations(321)).solve().unwrap();
        assert!(solution.history().last().unwrap().primal_residual < 1e-6, "the engine believes that it has converged");
        assert_eq!(solution.status(), Status::IterationLimit);
    }
}

/// Destroys the device in the middle of the run.
fn saboteur(gpu: &Arc<Gpu>) -> Monitor {
    let gpu = gpu.clone();
    Monitor::with_callback(move |measurement| {
        if measurement.iteration == 101 {
            gpu.device.destroy();
        }
    })
}

#[test]
fn a_lost_device_is_an_error_if_it_was_named() {
    for gpu in every_gpu().into_iter().map(Arc::new) {
        let error =
            solver_on(gpu.clone(), Options::new().device(Device::Gpu).monitor(saboteur(&gpu))).solve().unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Gpu, "{error}");
        assert!(error.to_string().contains(&gpu.adapter.name), "{error}");
    }
}

#[test]
fn after_a_lost_device_auto_goes_on_from_its_checkpoint_on_the_cpu() {
    for gpu in every_gpu().into_iter().map(Arc::new) {
        let folder = tempfile::tempdir().unwrap();
        let destroy = saboteur(&gpu);
        let seen = Arc::new(std::sync::Mutex::new(Vec::new()));
        let log = seen.clone();
        let monitor = Monitor::with_callback(move |measurement| {
            log.lock().unwrap().push(measurement.iteration);
            destroy.report(measurement);
        });
        let options = Options::new()
            .monitor(monitor)
            .checkpoint(folder.path().join("run"))
            .checkpoint_interval(std::time::Duration::ZERO);
        let solution = solver_on(gpu, options).solve().unwrap();
        assert_eq!((solution.status(), solution.device(), solution.iterations()), (Status::Converged, "cpu", 261));
        assert!(solution.notes()[0].contains("went on from its last saved state"), "{:?}", solution.notes());
        assert_eq!(
            seen.lock().unwrap().iter().filter(|&&iteration| iteration == 1).count(),
            1,
            "it did not start again"
        );
    }
}

#[test]
fn the_strong_tables_catch_a_regrouped_sum() {
    for mut gpu in every_gpu() {
        // What a fast-math compiler may make of the sum if nothing fences it.
        gpu.sabotage = Some(("sums.x + max(sums.y - 1.0, 0.0)", "max(sums.x + sums.y, 0.0) - 1.0"));
        let backends = [Backend::Gpu(Arc::new(gpu))];
        let comparisons = compare(&models::repulsive_potts(9), &backends, crate::engine::Update::Sweep, 3).unwrap();
        assert!(!comparisons[0].passes(1e-4), "{comparisons:?}");
    }
}

#[test]
#[ignore = "`tests/platforms/validation --shaders` runs it, and expects the layer to report the fault"]
fn an_unchecked_kernel_reads_beyond_its_buffer() {
    let problem = models::built_in("potts:12x12,states=32,coupling=1,field=0.5");
    let mut gpu = every_gpu().swap_remove(0);
    gpu.sabotage = Some(("params.places, WEIGHTED) + variable]", "params.places, WEIGHTED) + variable + 100000u]"));
    let mut engine = gpu::engine(&gpu.into(), &problem, Update::Sweep, Kernels::Auto).unwrap();
    engine.load(&State::uniform(&problem)).unwrap();
    engine.advance(&Step::PLAIN, 1).unwrap();
    assert_eq!(engine.kernels(), "image");
}
