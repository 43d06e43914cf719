//! One run of the driver from its origin, as a single process and each rank make it.

use std::sync::Arc;
use std::time::Duration;

use super::Checks;
use crate::certificate::Certificate;
use crate::driver::checkpoint::RunRecord;
use crate::driver::{Driver, Ending, HeadStart, NO_KERNELS, Status};
use crate::engine::State;
use crate::error::Result;
use crate::presolve::{Beliefs, FactorBeliefs};
use crate::refine;
use crate::refine::windows::Sample;

/// What a run starts from.
pub(super) enum Origin {
    /// What the options say.
    Fresh,
    /// The last run, which had these marginals.
    Warm(Arc<Vec<f64>>),
    Wave(HeadStart),
}

/// What the driver has done on a core, or on one rank's part of it.
pub(super) struct Iterated {
    pub ending: Ending,
    pub record: RunRecord,
    /// The watch's time when the engine was ready.
    pub ready_after: Option<Duration>,
    pub known_cost: Option<f64>,
    pub sample: Option<Sample>,
    /// The most messages and bytes that a rank has sent across its borders.
    pub traffic: [u64; 2],
}

/// `lower` turns the marginals of a warm start into those of the driver's problem.
pub(super) fn iterate(
    mut driver: Driver,
    origin: Origin,
    lower: impl FnOnce(Vec<f64>) -> Vec<f64>,
    checks: Checks,
) -> Result<Iterated> {
    let problem = driver.problem;
    let ranks = problem.subdomain.ranks();
    let mut ending = match origin {
        _ if problem.subdomain.whole.variables == 0 => driver.run_on_nothing().map(|device| Ending {
            status: Status::Converged,
            certificate: Certificate::of_constant(problem.constant),
            beliefs: Beliefs { variables: Vec::new(), factors: Some(FactorBeliefs::default()) },
            device,
            kernels: NO_KERNELS,
        }),
        Origin::Warm(_) if ranks.all(driver.engines.can_continue(problem)) => driver.run(None),
        Origin::Warm(marginals) => driver.run(Some(State::from_marginals(problem, &lower(marginals.to_vec())))),
        Origin::Fresh => driver.run(Some(driver.settings.first_state(problem))),
        Origin::Wave(head) => driver.run_from(head),
    }?;
    let iterations = driver.record.controller.iteration;
    // The windows share the marginals, since a copy would add a fifth to a rank's memory.
    let marginals = Arc::new(std::mem::take(&mut ending.beliefs.variables));
    let sample = (ranks.are_many() && ending.status == Status::Converged)
        .then(|| refine::sample_on_ranks(problem, &marginals, iterations, checks, driver.engines, driver.watch))
        .transpose()?;
    ending.beliefs.variables = Arc::unwrap_or_clone(marginals);
    let traffic = problem.subdomain.halo.traffic().map(|own| ranks.reduce(own, u64::max));
    Ok(Iterated {
        ending,
        ready_after: driver.ready_after,
        record: driver.record,
        known_cost: driver.known_cost,
        sample,
        traffic,
    })
}
