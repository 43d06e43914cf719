//! Holding the sampler's kernels against its reference.

use std::sync::Arc;

use super::Comparison;
use crate::backends::Backend;
use crate::driver::Method;
use crate::engine::chains::{CHAINS, Rung, STEPS_PER_PROBABILITY, SampledModel, Sweeps, Totals};
use crate::error::{Result, fail};
use crate::math::worst;
use crate::sampling;
use crate::watch::Watch;

/// Engines have the same random numbers, so they take the same path until rounding changes a draw. That change then
/// spreads, so the sweeps are few.
const SWEEPS: Sweeps = Sweeps { seed: 1, first: 1 << 32, count: 2 };

/// What an engine has after some sweeps of two groups: one at a target, and one that is hotter.
struct Swept {
    kernels: &'static str,
    sums: Vec<u32>,
    totals: Vec<Totals>,
}

impl Swept {
    /// `None` if the device has no kernel for the model.
    fn on(backend: &Backend, model: &Arc<SampledModel>) -> Result<Option<Self>> {
        let Some(mut engine) = backend.chains(model)? else { return Ok(None) };
        let mut groups = [0, 1].map(|seed| sampling::start(&model.graph, &[], seed));
        // The target's penalty is moderate too, since f32 cannot hold a cost beside a huge one that every state pays.
        let hotter = model.rung(0.6, false);
        let rungs = [hotter, Rung { penalty: 2.0 * hotter.penalty, ..model.rung(1.0, true) }];
        let totals = engine.sweep(&mut groups, &rungs, SWEEPS, &Watch::default())?;
        Ok(Some(Self { kernels: engine.kernels(), sums: engine.sums()?[1].clone(), totals }))
    }

    /// The mean difference in a probability with which a variable was drawn.
    fn belief_difference(&self, expected: &Self, model: &SampledModel) -> f64 {
        let differences: f64 =
            self.sums.iter().zip(&expected.sums).map(|(own, other)| f64::from(own.abs_diff(*other))).sum();
        let draws = SWEEPS.count as usize * CHAINS * self.sums.len() / model.units;
        differences / (f64::from(STEPS_PER_PROBABILITY) * draws.max(1) as f64)
    }

    /// The mean difference in a chain's energy and violations, for each unit of the energy's size.
    fn total_difference(&self, expected: &Self, model: &SampledModel) -> f64 {
        let of_group = |(own, other): (&Totals, &Totals)| {
            let of_chain = |chain: usize| {
                let difference = (own.energies[chain] - other.energies[chain]).abs()
                    + (own.violations[chain] - other.violations[chain]).abs();
                difference / (other.energies[chain].abs() + (model.graph.variables() as f64).sqrt() * model.scale)
            };
            (0..CHAINS).map(of_chain).sum::<f64>() / CHAINS as f64
        };
        self.totals.iter().zip(&expected.totals).map(of_group).fold(0.0, worst)
    }
}

/// A comparison for each device that has a tuned kernel for the model.
pub(crate) fn compare(model: &Arc<SampledModel>, backends: &[Backend]) -> Result<Vec<Comparison>> {
    let Some(expected) = Swept::on(&Backend::Reference, model)? else { return Ok(Vec::new()) };
    let comparison = |backend: &Backend| {
        let tuned = Swept::on(backend, model)?.filter(|found| found.kernels != expected.kernels);
        Ok(tuned.map(|found| Comparison {
            device: backend.name(),
            kernels: found.kernels.into(),
            solver: Method::Auto,
            iterations: SWEEPS.count,
            belief_difference: found.belief_difference(&expected, model),
            residual_difference: found.total_difference(&expected, model),
            error: None,
        }))
    };
    backends
        .iter()
        .filter_map(|backend| Comparison::unless_failed(comparison(backend), backend, Method::Auto))
        .collect()
}

/// A device's kernels for a model, and the mean difference of their probabilities from the reference's.
pub(super) fn agreement(backend: &Backend, model: &Arc<SampledModel>) -> Result<(&'static str, f64)> {
    let Some((found, expected)) = Swept::on(backend, model)?.zip(Swept::on(&Backend::Reference, model)?) else {
        fail!(Gpu, "{} has no kernel to sample this model", backend.name());
    };
    Ok((found.kernels, found.belief_difference(&expected, model)))
}
