//! Tests that need the engines' insides. They run on the CPU engines too, where those apply.

mod ascent;
mod chains;
mod conformance;
mod failures;
mod host;
pub(crate) mod models;
#[cfg(target_os = "linux")]
mod radeon;
mod shaders;
mod splitting;

use super::{Gpu, adapters};
use crate::Device;

/// Every adapter. It is an error to have none, or to lack a back end listed in `BETHE_TEST_BACKENDS`,
/// unless `BETHE_SKIP_GPU_TESTS` is set.
pub(crate) fn every_gpu() -> Vec<Gpu> {
    if std::env::var_os("BETHE_SKIP_GPU_TESTS").is_some() {
        return Vec::new();
    }
    let wanted = std::env::var("BETHE_TEST_BACKENDS").unwrap_or_default();
    let named: Vec<Device> = wanted.split_terminator(',').map(|backend| backend.parse().unwrap()).collect();
    let devices = if named.is_empty() { (0..adapters().len().max(1)).map(Device::Adapter).collect() } else { named };
    let open =
        |device| Gpu::open(device, None).unwrap_or_else(|error| panic!("{error}; or set BETHE_SKIP_GPU_TESTS=1"));
    devices.into_iter().map(open).collect()
}
