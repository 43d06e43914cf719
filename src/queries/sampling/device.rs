//! Where chains run.

use std::sync::Arc;

use crate::backends::gpu::Gpu;
use crate::backends::{Backend, Device};
use crate::driver::{SECONDS_WORTH_A_GPU, Settings, quicker_backend};
use crate::engine::chains::SampledModel;
use crate::error::Result;
use crate::note::Note;
use crate::sampling;
use crate::watch::Watch;

pub(super) fn choose(
    model: &Arc<SampledModel>,
    settings: &Settings,
    notes: &mut Vec<Note>,
    watch: &Watch,
) -> Result<Backend> {
    // A run that is limited by its sweeps must repeat, so no clock may choose its device.
    let may_move = settings.max_iterations.is_none() && watch.seconds_left() >= SECONDS_WORTH_A_GPU;
    match settings.device {
        Device::Reference => Ok(Backend::Reference),
        Device::Auto if may_move => {
            Ok(quicker_backend(settings, notes, |backend| Ok(sampling::speed(backend, model, watch)?.recip())))
        }
        Device::Auto | Device::Cpu => Ok(Backend::Cpu),
        device => {
            let gpu = Backend::Gpu(Arc::new(Gpu::open(device, settings.gpu_buffer_limit)?));
            let has_kernel = gpu.chains(model)?.is_some();
            notes.extend((!has_kernel).then_some(Note::ChainsOnCpu));
            Ok(if has_kernel { gpu } else { Backend::Cpu })
        }
    }
}
