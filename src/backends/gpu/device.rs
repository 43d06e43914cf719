//! An open device: its buffers and failures.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock};

use wgpu::{Buffer, BufferUsages};

use super::adapters::{self, Adapter};
use super::disk_cache::{self, DiskCache};
use super::pipeline::SharedPipeline;
use super::shaders::Shader;
use crate::backends::Device;
use crate::error::{Error, ErrorKind, Result, fail};
use crate::tasks::locked;

/// In table entries: what a slow integrated GPU does in about a tenth of a second.
const MOST_WORK: f64 = 1e9;
/// A state comes to the host in pieces of 2 to the power of this many words.
const PIECE_BITS: u32 = 21;

/// What has passed between the host and a device.
#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Traffic {
    pub bytes_uploaded: u64,
    pub bytes_downloaded: u64,
    /// How often the host has waited for the device.
    pub waits: u64,
}

pub(crate) struct Gpu {
    /// The adapter, with the limits that are in force. Those may be lower than the hardware's.
    pub adapter: Adapter,
    pub(super) device: wgpu::Device,
    pub(super) queue: wgpu::Queue,
    /// The estimated work of one submission.
    pub(super) most_work: f64,
    pub(super) piece_bits: u32,
    /// The least number of threads in a subgroup, or 0 if shaders have no subgroup operations.
    pub(super) subgroup_size: usize,
    pub(super) pipelines: Mutex<HashMap<Shader, SharedPipeline>>,
    pub(super) cache: Option<DiskCache>,
    traffic: Mutex<Traffic>,
    /// The first error. After one, nothing that the device returns is trusted.
    failure: Arc<OnceLock<String>>,
    /// A text to replace in every shader, to show that the checks catch a wrong kernel.
    #[cfg(test)]
    pub sabotage: Option<(&'static str, &'static str)>,
}

/// A GPU that `Device::prepare` has opened, and no solver has taken yet.
static PREPARED: Mutex<Option<(Device, Gpu)>> = Mutex::new(None);

impl Device {
    /// Opens a named GPU for the next solver that wants it, which the command does while it builds the model.
    pub(crate) fn prepare(self) {
        if !matches!(self, Self::Auto | Self::Cpu | Self::Reference)
            && let Ok(mut prepared) = PREPARED.lock()
        {
            *prepared = Gpu::find(self).ok().flatten().map(|gpu| (self, gpu));
        }
    }
}

impl Gpu {
    pub fn open(device: Device, buffer_limit: Option<u64>) -> Result<Self> {
        Self::open_if_any(device, buffer_limit)?.ok_or_else(|| Error::new(ErrorKind::Gpu, "there is no hardware GPU"))
    }

    /// Opens the GPU that `device` names. There is none if that is `Auto` and the machine has no hardware GPU.
    pub fn open_if_any(device: Device, buffer_limit: Option<u64>) -> Result<Option<Self>> {
        let prepared = PREPARED.lock().ok().and_then(|mut prepared| prepared.take_if(|(named, _)| *named == device));
        let mut found = prepared.map_or_else(|| Self::find(device), |(_, gpu)| Ok(Some(gpu)))?;
        if let Some(Self { adapter, .. }) = &mut found {
            adapter.max_buffer_bytes = adapter.max_buffer_bytes.min(buffer_limit.unwrap_or(u64::MAX));
        }
        Ok(found)
    }

    fn find(device: Device) -> Result<Option<Self>> {
        adapters::choose(device)?.map(|(description, adapter)| Self::on(description, &adapter)).transpose()
    }

    fn on(description: Adapter, adapter: &wgpu::Adapter) -> Result<Self> {
        let wanted = wgpu::DeviceDescriptor {
            required_features: adapter.features()
                & (wgpu::Features::TIMESTAMP_QUERY | wgpu::Features::SUBGROUP | wgpu::Features::PIPELINE_CACHE),
            required_limits: adapter.limits(),
            memory_hints: wgpu::MemoryHints::MemoryUsage,
            ..Default::default()
        };
        let (device, queue) = pollster::block_on(adapter.request_device(&wanted))
            .or_else(|cause| fail!(Gpu, "cannot open {description}: {cause}"))?;
        let failure = Arc::new(OnceLock::new());
        let on_error = failure.clone();
        let on_loss = failure.clone();
        device.on_uncaptured_error(Arc::new(move |error| {
            on_error.get_or_init(|| {
                if matches!(error, wgpu::Error::OutOfMemory { .. }) {
                    "it ran out of memory".into()
                } else {
                    error.to_string()
                }
            });
        }));
        device.set_device_lost_callback(move |_, cause| {
            on_loss.get_or_init(|| format!("the device was lost {cause}"));
        });
        let has_subgroups = device.features().contains(wgpu::Features::SUBGROUP);
        Ok(Self {
            adapter: description,
            subgroup_size: if has_subgroups { adapter.get_info().subgroup_min_size as usize } else { 0 },
            cache: disk_cache::folder().and_then(|folder| DiskCache::open(&device, &folder)),
            piece_bits: PIECE_BITS,
            traffic: Mutex::default(),
            device,
            queue,
            most_work: MOST_WORK,
            pipelines: Mutex::default(),
            failure,
            #[cfg(test)]
            sabotage: None,
        })
    }

    /// All the traffic since the device was opened.
    pub fn traffic(&self) -> Traffic {
        *locked(&self.traffic)
    }

    pub(super) fn count(&self, add: impl FnOnce(&mut Traffic)) {
        add(&mut locked(&self.traffic));
    }

    /// Whether several threads may use the device at once. OpenGL has one context, and wgpu panics if a thread must wait
    /// long for it.
    pub(super) fn allows_threads(&self) -> bool {
        self.adapter.backend != "gl"
    }

    /// Makes threads take turns, if they must.
    pub(super) fn context_lock(&self) -> Option<MutexGuard<'static, ()>> {
        static CONTEXT: Mutex<()> = Mutex::new(());
        (!self.allows_threads()).then(|| locked(&CONTEXT))
    }

    pub(super) fn fail(&self, cause: impl ToString) {
        self.failure.get_or_init(|| cause.to_string());
    }

    /// Runs device calls, and turns any failure so far into an error. wgpu panics on some.
    pub(super) fn guard<T>(&self, calls: impl FnOnce() -> Result<T>) -> Result<T> {
        let outcome = if self.failure.get().is_none() { catch_unwind(AssertUnwindSafe(calls)).ok() } else { None };
        match (outcome, self.failure.get()) {
            (Some(outcome), None) => outcome,
            (_, cause) => {
                let cause =
                    cause.map_or("its driver stopped", String::as_str).split_whitespace().collect::<Vec<_>>().join(" ");
                fail!(Gpu, "{} failed: {cause}", self.adapter)
            }
        }
    }

    /// Waits for all submitted work.
    pub(super) fn wait(&self) -> Result<()> {
        self.wait_for(None)
    }

    pub(super) fn wait_for(&self, submission_index: Option<wgpu::SubmissionIndex>) -> Result<()> {
        self.count(|traffic| traffic.waits += 1);
        self.guard(|| {
            self.device
                .poll(wgpu::PollType::Wait { submission_index, timeout: None })
                .map(drop)
                .or_else(|cause| fail!(Gpu, "{} failed: {cause}", self.adapter))
        })
    }

    pub(super) fn buffer(&self, bytes: usize, usage: BufferUsages) -> Buffer {
        // A binding must hold at least one element of its array.
        self.device.create_buffer(&wgpu::BufferDescriptor {
            label: None,
            size: bytes.max(32).next_multiple_of(32) as u64,
            usage,
            mapped_at_creation: false,
        })
    }

    /// A storage buffer of zeros.
    pub(super) fn zeros(&self, words: usize) -> Buffer {
        self.buffer(4 * words, BufferUsages::STORAGE | BufferUsages::COPY_SRC | BufferUsages::COPY_DST)
    }
}

impl Drop for Gpu {
    fn drop(&mut self) {
        if let Some(cache) = self.cache.as_ref().filter(|_| !adapters::is_forked()) {
            _ = self.guard(|| {
                cache.save();
                Ok(())
            });
        }
    }
}
