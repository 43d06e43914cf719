//! The sampler's kernels follow its reference draw by draw, and a biased one is caught.

use std::sync::Arc;

use super::{every_gpu, models};
use crate::backends::Backend;
use crate::diagnostics::chains::compare;
use crate::engine::chains::SampledModel;
use crate::presolve::Detail;
use crate::sampling::{self, Effort, Figure, Observable, Request};
use crate::watch::Watch;
use crate::{Method, Model, Options};

const TOLERANCE: f64 = 1e-4;

fn prepared(name: &str) -> Arc<SampledModel> {
    sampling::prepare(&Model::load(name).unwrap().factor_graph, &Watch::default()).unwrap()
}

#[test]
fn every_kernel_draws_as_the_reference_does_in_whole_and_split_buffers() {
    let whole = every_gpu().into_iter();
    let split = every_gpu().into_iter().take(1).map(|mut gpu| {
        gpu.adapter.max_buffer_bytes = 7000;
        gpu.adapter.max_workgroups = 3;
        gpu.most_work = 2e4;
        gpu
    });
    let backends: Vec<Backend> = whole.chain(split).map(|gpu| Backend::Gpu(gpu.into())).chain([Backend::Cpu]).collect();
    let mut compared = 0;
    for (name, problem) in models::assorted().into_iter().filter(|(_, problem)| !problem.is_quantum()) {
        let model = sampling::prepare(&problem.factor_graph, &Watch::default()).unwrap();
        for comparison in compare(&model, &backends).unwrap() {
            assert!(comparison.passes(TOLERANCE), "{name}: {comparison:?}");
            compared += 1;
        }
    }
    assert!(compared >= 14 * backends.len(), "{compared}");
}

#[test]
fn a_lattice_too_large_for_lists_of_links_draws_as_the_reference_does() {
    for name in ["edwards-anderson:41x40x41,coupling=0.5,field=0.3,periodic", "potts:400x330,states=3,coupling=0.8"] {
        let comparisons = compare(&prepared(name), &[Backend::Cpu]).unwrap();
        assert!(comparisons[0].passes(TOLERANCE), "{name}: {comparisons:?}");
    }
}

#[test]
fn a_kernel_that_is_too_cold_by_a_hundredth_fails_the_cross_check_and_misses_the_exact_energy() {
    const NAME: &str = "edwards-anderson:4x4x16,coupling=0.4,field=0.3";
    let model = prepared(NAME);
    let truth = crate::solve(&Model::load(NAME).unwrap(), &Options::new().method(Method::Exact)).unwrap().energy();
    for sabotage in [None, Some(("beta = rung.beta;", "beta = 1.01 * rung.beta;"))] {
        for mut gpu in every_gpu().into_iter().take(1) {
            gpu.sabotage = sabotage;
            let backend = Backend::Gpu(gpu.into());
            let comparisons = compare(&model, std::slice::from_ref(&backend)).unwrap();
            assert_eq!(comparisons[0].passes(TOLERANCE), sabotage.is_none(), "{comparisons:?}");
            let most_sweeps = Some(900);
            let request =
                Request { backend, temperatures: vec![1.0], seed: 1, most_sweeps, detail: Detail::Variables, draws: 0 };
            let starts = vec![sampling::start(&model.graph, &[], 1)];
            let findings = sampling::sample(&model, &request, starts, &mut Effort::default(), &Watch::default());
            let energy = findings.unwrap()[0].sampled.figure(Observable::Energy).unwrap();
            assert_eq!(energy.above(Figure::exact(truth)).abs() < 4.0, sabotage.is_none(), "{energy:?}, not {truth}");
        }
    }
}
