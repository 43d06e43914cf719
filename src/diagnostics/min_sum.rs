//! Running the decoder's kernels on seeded syndromes, to compare and to time them.

use std::sync::Arc;
use std::time::Instant;

use super::Comparison;
use crate::backends::Backend;
use crate::driver::Method;
use crate::engine::min_sum::{Shots, TannerGraph, flip, in_units};
use crate::error::{ErrorKind, Result};
use crate::model::{Graph, Model};
use crate::random::Random;
use crate::tasks;
use crate::watch::Watch;

pub(crate) const KERNELS: &str = "min-sum";
/// The lattice whose code `check` decodes, whatever its own model is.
const CHECKED_LATTICE: &str = "ising:5x4x3,coupling=1";
const SHOTS: usize = 256;
const ITERATIONS: usize = 8;

/// Whether a shot's beliefs meet its syndrome, and those beliefs.
type Outcome = (bool, Vec<i16>);

/// The outcome of each shot on one device.
pub(crate) fn outcomes(backend: &Backend, graph: &Arc<TannerGraph>, shots: &Shots) -> Result<Vec<Outcome>> {
    let count = shots.syndromes.len();
    let mut engine = backend.min_sum(graph)?;
    let mut all = Vec::with_capacity(count);
    for syndromes in shots.syndromes.chunks(engine.shots_at_once()) {
        let shots = Shots { syndromes, ..*shots };
        engine.begin(&shots, &Watch::default())?;
        let pieces = tasks::in_pieces(syndromes.len(), count.div_ceil(tasks::cores()), |some| -> Result<_> {
            let mut own = vec![Outcome::default(); some.len()];
            engine.finish(&shots, some.clone(), &mut |shot, is_met, beliefs| {
                own[shot - some.start] = (is_met, beliefs.to_vec());
                Ok(())
            })?;
            Ok(own)
        });
        for piece in pieces {
            all.extend(piece?);
        }
    }
    Ok(all)
}

/// A code with a check for each variable of a graph, and an error for each factor, which flips that factor's variables.
/// On a 3D lattice that is the toric code with noisy measurements.
pub(super) struct Trial {
    graph: Arc<TannerGraph>,
    priors: Vec<i16>,
    syndromes: Vec<Vec<u8>>,
}

impl Trial {
    /// The first `easy_shots` have one error each. The others' syndromes are random bits, which take every iteration.
    pub fn on(graph: &Graph, easy_shots: usize) -> Self {
        let mut random = Random::new(0);
        let scopes: Vec<&[u32]> = (0..graph.factors()).map(|factor| graph.scope(factor)).collect();
        let priors = scopes.iter().map(|_| in_units(2.0 + 4.0 * random.uniform())).collect();
        let mut syndromes = vec![vec![0; graph.variables().div_ceil(8)]; SHOTS];
        let (easy, hard) = syndromes.split_at_mut(easy_shots);
        easy.iter_mut().zip(&scopes).for_each(|(syndrome, scope)| flip(syndrome, scope));
        hard.iter_mut().flatten().for_each(|byte| *byte = random.word() as u8);
        Self { graph: Arc::new(TannerGraph::new(graph.variables(), &scopes)), priors, syndromes }
    }

    /// The messages that a run computes, if no shot is easy.
    pub fn updates(&self) -> usize {
        SHOTS * ITERATIONS * self.graph.members.len()
    }

    /// The outcomes on one device, and the seconds that they took, the transfers included.
    pub fn run(&self, backend: &Backend) -> Result<(Vec<Outcome>, f64)> {
        let syndromes: Vec<&[u8]> = self.syndromes.iter().map(Vec::as_slice).collect();
        let shots = Shots { priors: &self.priors, iterations: ITERATIONS, syndromes: &syndromes };
        let started = Instant::now();
        let found = outcomes(backend, &self.graph, &shots)?;
        Ok((found, started.elapsed().as_secs_f64()))
    }
}

/// The share of the shots whose outcomes differ at all. The kernels work in whole numbers, so it should be 0.
pub(super) fn share_that_differs(found: &[Outcome], expected: &[Outcome]) -> f64 {
    found.iter().zip(expected).filter(|(own, other)| own != other).count() as f64 / expected.len() as f64
}

/// A comparison for each device whose buffers can hold a shot.
pub(crate) fn compare(backends: &[Backend]) -> Result<Vec<Comparison>> {
    let trial = Trial::on(&Model::load(CHECKED_LATTICE)?.factor_graph.graph, SHOTS / 2);
    let (expected, _) = trial.run(&Backend::Reference)?;
    let comparison = |backend: &Backend| {
        let (found, _) = match trial.run(backend) {
            Err(error) if error.kind() == ErrorKind::Unsupported => return Ok(None),
            outcome => outcome?,
        };
        Ok(Some(Comparison {
            device: backend.name(),
            kernels: KERNELS.into(),
            solver: Method::Auto,
            iterations: ITERATIONS as u64,
            belief_difference: share_that_differs(&found, &expected),
            residual_difference: 0.0,
            error: None,
        }))
    };
    backends
        .iter()
        .filter_map(|backend| Comparison::unless_failed(comparison(backend), backend, Method::Auto))
        .collect()
}
