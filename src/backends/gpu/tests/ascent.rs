//! The ascent's kernels, against the plain code with the variables in the same order.

use std::sync::Arc;

use approx::assert_abs_diff_eq;

use super::{every_gpu, models};
use crate::backends::Backend;
use crate::backends::reference::PlainAscent;
use crate::certificate;
use crate::engine::Ascent;
use crate::model::TableGraph;
use crate::watch::Watch;

fn bounds(problem: &TableGraph, engine: &mut dyn Ascent) -> Vec<f64> {
    let watch = &Watch::default();
    let after_a_sweep = |over_relaxation| {
        engine.sweep(over_relaxation, watch).unwrap();
        certificate::bound(problem, &engine.duals().unwrap(), watch).unwrap()
    };
    [1.1, 1.0, 1.0, 1.0].map(after_a_sweep).into()
}

#[test]
fn every_kernel_raises_the_bound_as_the_plain_code_does_however_the_model_is_split() {
    const CRAMPED_BYTES: u64 = 1 << 12;
    let mut backends = vec![Backend::Cpu];
    backends.extend(every_gpu().into_iter().map(|gpu| Backend::Gpu(Arc::new(gpu))));
    let cramped = every_gpu().into_iter().map(|mut gpu| {
        gpu.adapter.max_buffer_bytes = CRAMPED_BYTES;
        gpu.adapter.max_workgroups = 3;
        Backend::Gpu(Arc::new(gpu))
    });
    let cramped: Vec<_> = cramped.collect();
    for (name, problem) in models::assorted() {
        if problem.is_quantum() || !problem.is_pairwise() {
            continue;
        }
        let problem = problem.with_stored_weights().unwrap();
        let problem = problem.as_tables().unwrap();
        // Tables are not split.
        let splitting = if name.starts_with("a band") || name.starts_with("ising") { &cramped[..] } else { &[] };
        for backend in backends.iter().chain(splitting) {
            let mut engine = backend.ascent(problem, &Watch::default()).unwrap();
            let found = bounds(problem, engine.as_mut());
            let order = engine.duals().unwrap().order.to_vec();
            let expected = bounds(problem, &mut PlainAscent::new(problem, order).unwrap());
            println!("{name} on {}", backend.name());
            assert_abs_diff_eq!(found[..], expected[..], epsilon = 2e-3 * problem.cost_unit());
            assert!(expected[1..].is_sorted_by(|earlier, later| *earlier <= later + 1e-9), "{expected:?}");
            assert!(expected[1] > certificate::crude_bound(problem).total);
        }
    }
}
