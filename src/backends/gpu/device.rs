//! An open device: its buffers, transfers and failures.

use std::collections::HashMap;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, OnceLock, mpsc};

use bytemuck::Pod;
use wgpu::{Buffer, BufferUsages};

use super::adapters::{self, Adapter};
use super::pipeline::Pipeline;
use crate::backends::Device;
use crate::error::{Error, ErrorKind, Result, fail};

/// Transfers go in pieces of this size, since running out of staging memory loses the device.
const STAGING_BYTES: usize = 8 << 20;

pub(crate) struct Gpu {
    /// Its limits are the ones in force, which may be lower than the hardware's.
    pub adapter: Adapter,
    pub(super) device: wgpu::Device,
    pub(super) queue: wgpu::Queue,
    /// By their source.
    pub(super) pipelines: Mutex<HashMap<String, Arc<Pipeline>>>,
    /// The first error. After one, nothing that the device returns is trusted.
    failure: Arc<OnceLock<String>>,
    /// A text to replace in every shader, to show that the checks catch a wrong kernel.
    #[cfg(test)]
    pub sabotage: Option<(&'static str, &'static str)>,
}

impl Gpu {
    pub fn open(device: Device, buffer_limit: Option<u64>) -> Result<Self> {
        Self::open_if_any(device, buffer_limit)?.ok_or_else(|| Error::new(ErrorKind::Gpu, "there is no hardware GPU"))
    }

    /// `None` if `device` is `Auto` and there is no hardware GPU.
    pub fn open_if_any(device: Device, buffer_limit: Option<u64>) -> Result<Option<Self>> {
        adapters::choose(device)?
            .map(|(description, adapter)| Self::on(description, &adapter, buffer_limit))
            .transpose()
    }

    fn on(mut description: Adapter, adapter: &wgpu::Adapter, buffer_limit: Option<u64>) -> Result<Self> {
        description.max_buffer_bytes = description.max_buffer_bytes.min(buffer_limit.unwrap_or(u64::MAX));
        let wanted = wgpu::DeviceDescriptor {
            required_features: adapter.features() & wgpu::Features::TIMESTAMP_QUERY,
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
        Ok(Self {
            adapter: description,
            device,
            queue,
            pipelines: Mutex::default(),
            failure,
            #[cfg(test)]
            sabotage: None,
        })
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
        self.guard(|| {
            self.device
                .poll(wgpu::PollType::wait_indefinitely())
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

    pub(super) fn filled<T: Pod>(&self, values: &[T]) -> Result<Buffer> {
        let buffer = self.zeros(size_of_val(values) / 4);
        self.write(&buffer, values).map(|()| buffer)
    }

    pub(super) fn write<T: Pod>(&self, buffer: &Buffer, values: &[T]) -> Result<()> {
        for (number, piece) in bytemuck::cast_slice::<T, u8>(values).chunks(STAGING_BYTES).enumerate() {
            self.queue.write_buffer(buffer, (number * STAGING_BYTES) as u64, piece);
            if piece.len() > STAGING_BYTES / 8 {
                self.queue.submit([]);
                self.wait()?;
            }
        }
        Ok(())
    }

    /// Reads these ranges of words, one after another, once all submitted work is done.
    pub(super) fn read<T: Pod>(&self, sources: &[(&Buffer, Range<usize>)]) -> Result<Vec<T>> {
        const WORDS: usize = STAGING_BYTES / 4;
        let pieces: Vec<_> = sources
            .iter()
            .flat_map(|(buffer, words)| crate::model::chunks(words.clone(), WORDS).map(move |words| (*buffer, words)))
            .collect();
        let total: usize = pieces.iter().map(|piece| piece.1.len()).sum();
        let staging = self.buffer(4 * total.min(WORDS), BufferUsages::MAP_READ | BufferUsages::COPY_DST);
        let mut values = Vec::with_capacity(total);
        for batch in pieces.chunks(if total <= WORDS { usize::MAX } else { 1 }) {
            let mut encoder = self.device.create_command_encoder(&Default::default());
            let mut bytes = 0;
            for (buffer, words) in batch {
                encoder.copy_buffer_to_buffer(buffer, 4 * words.start as u64, &staging, bytes, 4 * words.len() as u64);
                bytes += 4 * words.len() as u64;
            }
            self.queue.submit([encoder.finish()]);
            let (sender, mapped) = mpsc::channel();
            staging.map_async(wgpu::MapMode::Read, .., move |outcome| drop(sender.send(outcome)));
            self.wait()?;
            let view =
                mapped.recv().ok().and_then(|outcome| outcome.ok()).and_then(|()| staging.get_mapped_range(..).ok());
            let Some(view) = view else { fail!(Gpu, "{} failed: its results cannot be read", self.adapter) };
            values.extend(view[..bytes as usize].chunks_exact(size_of::<T>()).map(bytemuck::pod_read_unaligned::<T>));
            drop(view);
            staging.unmap();
        }
        Ok(values)
    }
}
