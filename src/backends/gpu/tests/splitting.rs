//! With limits so low that small models split many ways, results equal the unsplit ones.

use std::sync::Arc;

use super::{every_gpu, models};
use crate::backends::gpu::{GpuEngine, family};
use crate::backends::{Backend, Kernels};
use crate::diagnostics::check::{Outcome, STEP, families};
use crate::engine::{Engine, State, Update};

#[test]
fn split_models_give_the_unsplit_results() {
    let mut problems = models::assorted();
    problems.extend(
        ["spin-glass:4x4x14,sigma=1,periodic", "spin-glass:61,sigma=1,periodic", "spin-glass:9x9x4,sigma=1"]
            .map(|name| (name, models::built_in(name))),
    );
    problems.push(("pieces", models::random_graph(23, &[17], &[2, 3], &[models::Costs::Normal(1.0)])));
    problems.push(("bundles", models::two_hubs()));
    let gpus = every_gpu();
    let adapters = gpus.len();
    for (turn, (whole, mut cramped)) in gpus.into_iter().zip(every_gpu()).enumerate() {
        cramped.adapter.max_workgroups = 3;
        cramped.most_work = 2e4;
        let whole = Arc::new(whole);
        let mut cramped = Arc::new(cramped);
        let backends = [Backend::Gpu(whole.clone())];
        // Each part compiles kernels of its own, so the adapters take the models in turn.
        for (name, problem) in problems.iter().skip(turn).step_by(adapters) {
            for (update, (_, problem, kernels)) in Update::ALL
                .into_iter()
                .flat_map(|update| families(problem, &backends, update).into_iter().map(move |run| (update, run)))
            {
                let family = || family(&problem, update, kernels);
                let is_cut = |limit: &usize| family().split(&problem, *limit).is_ok_and(|parts| parts.len() >= 3);
                let limit = (0..60).map(|step| (4e6 * 0.8f64.powi(step)) as usize / 32 * 32).find(is_cut).unwrap();
                Arc::get_mut(&mut cramped).unwrap().adapter.max_buffer_bytes = limit as u64;

                let [unsplit, split] = [&whole, &cramped].map(|gpu| {
                    let mut engine = GpuEngine::new(gpu, family(), &problem, update).unwrap();
                    assert!(
                        engine
                            .buffer_sizes()
                            .iter()
                            .flatten()
                            .all(|&bytes| bytes <= gpu.adapter.max_buffer_bytes.max(256)),
                        "{name}"
                    );
                    engine.load(&State::uniform(&problem)).unwrap();
                    engine.advance(&STEP, 6).unwrap();
                    // Lets some variables rest, and goes through the host once.
                    let residual = engine.measure(None).unwrap().worse();
                    let state = engine.state().unwrap().detach(&problem);
                    engine.load(&state).unwrap();
                    engine.measure(Some(4.0 * residual / problem.graph.variables() as f64)).unwrap();
                    (engine.buffer_sizes().len(), Outcome::after(&mut engine, &problem, &STEP, 4).unwrap())
                });
                let context = format!("{name}, {update:?}, {} on {}", split.1.kernels, whole.adapter);
                assert!(unsplit.0 == 1 && split.0 >= 3, "{context}");
                assert!(
                    split.1.belief_difference(&unsplit.1) < 1e-6,
                    "{context}: {:e}",
                    split.1.belief_difference(&unsplit.1)
                );
                let found = split.1.residuals;
                let expected = unsplit.1.residuals;
                approx::assert_relative_eq!(
                    [found.primal, found.dual][..],
                    [expected.primal, expected.dual][..],
                    max_relative = 1e-4,
                    epsilon = 1e-10
                );
            }
        }
    }
}

#[test]
fn a_variable_that_cannot_fit_is_refused_with_both_figures() {
    let problem = models::random_graph(11, &[70], &[2], &[models::Costs::Normal(1.0)]);
    let error = family(&problem, Update::Admm, Kernels::Auto).split(&problem, 1024).err().unwrap();
    assert!(error.to_string().ends_with("KiB, and the limit is 1.0 KiB"), "{error}");
}
