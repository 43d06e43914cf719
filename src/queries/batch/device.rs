//! A batch under `--device auto`. It begins on the CPU, and the rest goes to a GPU if that proves quicker.

use std::time::Instant;

use super::Batch;
use crate::backends::Backend;
use crate::driver::{EngineCache, SECONDS_WORTH_A_GPU, quicker_backend};
use crate::engine::Update;
use crate::error::Result;
use crate::queries::Solution;

/// Times the first cases of a batch on a device.
type Trial<'a> = &'a dyn Fn(&Backend) -> Result<f64>;

impl Batch<'_> {
    pub(super) fn on_the_quicker_device(&self, update: Update) -> Result<Vec<Solution>> {
        let choose = |seconds_on_cpu: f64, trial: Trial| match seconds_on_cpu < SECONDS_WORTH_A_GPU {
            true => Backend::Cpu,
            // A case's `device` says where it ran, so the notes are not needed.
            false => quicker_backend(&self.options.settings, &mut Vec::new(), trial),
        };
        self.in_two_parts(update, self.cases_per_wave(), choose)
    }

    /// Solves the first `count` cases on the CPU, and the rest where `choose` says. That is told how long the CPU would
    /// take for them.
    fn in_two_parts(
        &self,
        update: Update,
        count: usize,
        choose: impl FnOnce(f64, Trial) -> Backend,
    ) -> Result<Vec<Solution>> {
        let (first, rest) = self.cases.split_at(count);
        let part = |cases| Batch { cases, options: self.options.clone(), monitor: self.monitor.clone() };
        let on_cpu = |part: Batch| part.on_threads(part.in_lanes(update)?);
        let started = Instant::now();
        let mut solutions = on_cpu(part(first))?;
        let time_on_cpu = started.elapsed();
        let trial = |backend: &Backend| {
            let Backend::Gpu(gpu) = backend else { return Ok(time_on_cpu.as_secs_f64()) };
            let again = Batch {
                cases: first,
                options: self.options.clone().time_limit(time_on_cpu),
                monitor: self.monitor.silenced(),
            };
            let timed = || {
                let started = Instant::now();
                again.in_waves(&mut EngineCache::with_gpu(gpu.clone())).map(|_| started.elapsed().as_secs_f64())
            };
            // The first run compiles the kernels.
            timed().and_then(|_| timed())
        };
        solutions.extend(match choose(time_on_cpu.as_secs_f64() * rest.len() as f64 / count as f64, &trial) {
            Backend::Gpu(gpu) => part(rest).in_waves(&mut EngineCache::with_gpu(gpu))?,
            Backend::Cpu | Backend::Reference => on_cpu(part(rest))?,
        });
        Ok(solutions)
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_abs_diff_eq;

    use super::*;
    use crate::backends::gpu::tests::every_gpu;
    use crate::{Evidence, Model, Options, Status};

    #[test]
    fn the_rest_of_a_batch_runs_on_the_gpu_that_was_chosen_and_keeps_its_order() {
        let model = Model::load("spin-glass:6x6,sigma=1").unwrap();
        let cases: Vec<_> = (0..36).map(|site| (model.clone(), Evidence::new().weigh(site, &[1.0, 9.0]))).collect();
        let batch = Batch::new(&cases, &Options::new());
        let expected = batch.in_two_parts(Update::Sweep, 16, |_, _| Backend::Cpu).unwrap();
        for gpu in every_gpu().into_iter().map(|gpu| Backend::Gpu(gpu.into())) {
            let choose = |_, trial: Trial| {
                assert!(trial(&gpu).unwrap() > 0.0);
                gpu.clone()
            };
            let found = batch.in_two_parts(Update::Sweep, 16, choose).unwrap();
            assert_eq!(found.len(), cases.len());
            for (number, (found, expected)) in found.iter().zip(&expected).enumerate() {
                assert_eq!((found.status(), found.device() == "cpu"), (Status::Converged, number < 16));
                assert_abs_diff_eq!(found.marginals(), expected.marginals(), epsilon = 2e-3);
            }
        }
    }
}
