//! Listing devices, holding them against the reference path, and timing them.

mod bandwidth;
mod benchmark;
pub(crate) mod chains;
pub(crate) mod check;
pub(crate) mod min_sum;
pub(crate) mod report;
mod sweeps;
mod timing;

pub use check::{Comparison, check};
pub use report::Benchmark;
pub use timing::{Timing, time_iterations};

pub use crate::backends::gpu::{Adapter, adapters};
use crate::engine::Problem;
use crate::error::Result;
use crate::model::{Evidence, Model};
use crate::presolve::{Halt, Presolved, Rules};
use crate::queries::{Options, pose};
use crate::watch::Watch;

/// The CPU, and the instruction set and threads that the device `cpu` uses on it.
pub fn cpu_description() -> String {
    let brand = sysinfo::System::new().ok().and_then(|mut system| {
        system.refresh_cpu_list(sysinfo::CpuRefreshKind::nothing());
        system.cpus().first().map(|cpu| cpu.brand().trim().to_owned())
    });
    let name = brand.as_deref().unwrap_or("unknown");
    format!(
        "{name}, {}, {} threads",
        crate::backends::cpu::instruction_set(),
        std::thread::available_parallelism().map_or(1, usize::from)
    )
}

/// The adapters that may be used without being named.
fn own_adapters() -> Vec<Adapter> {
    adapters().into_iter().filter(|adapter| adapter.unclear_allocation.is_none()).collect()
}

/// What the kernels would work on. `None` if presolve leaves them nothing.
pub(crate) fn core_of(model: &Model, evidence: &Evidence, options: &Options) -> Result<Option<Problem>> {
    options.validate()?;
    evidence.check(model)?;
    let presolved = Presolved::new(&pose(model, evidence, options.temperature)?, Rules::USUAL, &Watch::default());
    match presolved {
        Ok(presolved) => Ok((presolved.core.graph.variables() > 0).then(|| Problem::new(presolved.core))),
        Err(Halt::NoStateFor(_) | Halt::NoJointState(_)) => Ok(None),
        Err(Halt::Failed(error)) => Err(error),
    }
}
