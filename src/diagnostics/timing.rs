//! Timing iterations alone, without set-up, measurements or the certificate.

use std::time::Instant;

use crate::driver::{Controller, EngineCache, Method};
use crate::engine::State;
use crate::error::{Result, fail};
use crate::model::{Evidence, Model};
use crate::queries::{Options, Threads};

/// Past the first iterations of the ADMM, α is 1 and the kernels take their lasting form.
const WARM_UP_ITERATIONS: u64 = 50;
const WARM_UP_SECONDS: f64 = 1.0;
const SECONDS_PER_REPEAT: f64 = 0.15;

/// The time of one iteration on the whole model, over some repeats.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Timing {
    /// Where it ran.
    pub device: String,
    /// The kernel family.
    pub kernels: String,
    /// The factors that presolve left.
    pub factors: usize,
    /// The least, the median and the most.
    pub seconds: [f64; 3],
    /// Whether the times are the GPU's own timestamps, and not the host's clock.
    pub timestamps: bool,
}

impl Timing {
    /// The median time for each factor and iteration.
    pub fn nanoseconds_per_factor(&self) -> f64 {
        1e9 * self.seconds[1] / self.factors as f64
    }
}

/// Warms up, and then times `repeats` runs of iterations with the solver, device and threads of `options`.
///
/// # Errors
/// If nothing iterates on the model, or the device cannot run it.
pub fn time_iterations(model: &Model, options: &Options, repeats: usize) -> Result<Timing> {
    let Some(problem) =
        super::core_of(model, &Evidence::new(), options)?.filter(|_| options.settings.method != Method::Exact)
    else {
        fail!(Unsupported, "nothing iterates: the model has no loops, or the solver is exact");
    };
    Threads::new(options, &problem)?.install(|| {
        let mut engines = EngineCache::default();
        let controller = Controller::new(&options.settings, &problem, 0)?;
        options.settings.check_support(&problem)?;
        engines.mount(&problem, &controller, &options.settings, &options.monitor, Some(&State::uniform(&problem)))?;
        let device = engines.backend().name();
        let engine = engines.engine();
        let kernels = engine.kernels().into();
        let mut time = |iterations: u64| {
            let started = Instant::now();
            engine.advance(&controller.step(), iterations)?;
            let own = engine.lap()?;
            Ok((own.unwrap_or(started.elapsed().as_secs_f64()) / iterations as f64, own.is_some()))
        };
        let started = Instant::now();
        let mut pace = time(1)?.0;
        for _ in (1..WARM_UP_ITERATIONS).take_while(|_| started.elapsed().as_secs_f64() < WARM_UP_SECONDS) {
            pace = time(1)?.0;
        }
        let iterations = (SECONDS_PER_REPEAT / pace).clamp(1.0, 1e4) as u64;
        let mut laps = (0..repeats.max(1)).map(|_| time(iterations)).collect::<Result<Vec<_>>>()?;
        laps.sort_by(|a, b| a.0.total_cmp(&b.0));
        let seconds = [0, laps.len() / 2, laps.len() - 1].map(|at| laps[at].0);
        Ok(Timing {
            device,
            kernels,
            factors: problem.graph.factors(),
            seconds,
            timestamps: laps.iter().all(|lap| lap.1),
        })
    })
}
