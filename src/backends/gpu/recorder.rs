//! Recording dispatches and copies, and submitting them in batches that the device counts.

use std::ops::Range;
use std::sync::Arc;

use bytemuck::Pod;
use wgpu::{Buffer, BufferUsages};

use super::Gpu;
use super::buffers::BufferId;
use super::params::Params;
use super::pipeline::Kernel;
use super::shaders::{Entry, KernelId, Variant};
use crate::error::Result;
use crate::model::chunks;

/// The coarsest alignment of uniform bindings that an adapter may ask for.
const PARAMS_STRIDE: usize = 256;
const MAX_DISPATCHES: usize = 1024;

/// Times submissions on the device itself.
struct Stopwatch {
    queries: wgpu::QuerySet,
    readings: Buffer,
    seconds: f64,
}

pub(super) struct Recorder {
    // The pass must be dropped before its encoder.
    pass: Option<wgpu::ComputePass<'static>>,
    encoder: Option<wgpu::CommandEncoder>,
    pub gpu: Arc<Gpu>,
    pub params: Buffer,
    /// The parameters of the dispatches recorded so far.
    pending: Vec<u8>,
    /// The work of the recorded dispatches, as far as it was estimated.
    work: f64,
    tick: Arc<Kernel>,
    ticks: Buffer,
    submissions: u32,
    stopwatch: Option<Stopwatch>,
}

impl Recorder {
    pub fn new(gpu: &Arc<Gpu>) -> Result<Self> {
        let params = gpu.buffer((MAX_DISPATCHES + 1) * PARAMS_STRIDE, BufferUsages::UNIFORM | BufferUsages::COPY_DST);
        let ticks = gpu.zeros(1);
        let tick = Arc::new(gpu.kernel(
            KernelId::Tick,
            &Variant::default(),
            &params,
            &[(BufferId::Ticks, ticks.clone())].into(),
        )?);
        Ok(Self {
            pass: None,
            encoder: None,
            gpu: gpu.clone(),
            params,
            pending: Vec::new(),
            work: 0.0,
            tick,
            ticks,
            submissions: 0,
            stopwatch: None,
        })
    }

    fn encoder(&mut self) -> &mut wgpu::CommandEncoder {
        self.pass = None;
        self.encoder.get_or_insert_with(|| self.gpu.device.create_command_encoder(&Default::default()))
    }

    /// Starts a pass, which takes the timestamp with this number if the stopwatch runs.
    fn begin_pass(&mut self, timestamp: Option<u32>) {
        let queries =
            self.stopwatch.as_ref().filter(|_| timestamp.is_some()).map(|stopwatch| stopwatch.queries.clone());
        let timestamp_writes = queries.as_ref().map(|query_set| wgpu::ComputePassTimestampWrites {
            query_set,
            beginning_of_pass_write_index: timestamp.filter(|&number| number == 0),
            end_of_pass_write_index: timestamp.filter(|&number| number == 1),
        });
        self.pass = Some(
            self.encoder()
                .begin_compute_pass(&wgpu::ComputePassDescriptor { label: None, timestamp_writes })
                .forget_lifetime(),
        );
    }

    /// Runs `kernel` on the items that `params` names.
    pub fn dispatch(&mut self, kernel: &Kernel, params: Params) -> Result<()> {
        if params.count == 0 {
            return Ok(());
        }
        if self.pending.len() >= MAX_DISPATCHES * PARAMS_STRIDE {
            self.submit()?;
        }
        if self.pass.is_none() {
            self.begin_pass(self.pending.is_empty().then_some(0));
        }
        self.record(kernel, params);
        Ok(())
    }

    /// Dispatches a kernel in as many dispatches and submissions as keep each within the device's `most_work`.
    pub fn dispatch_in_turns(&mut self, kernel: &Kernel, params: Params, work_per_item: f64) -> Result<()> {
        let group = kernel.items_per_workgroup;
        let groups_at_once = (self.gpu.most_work / (work_per_item * group as f64)).clamp(1.0, f64::from(u32::MAX));
        for items in chunks(0..params.count as usize, groups_at_once as usize * group) {
            let work = work_per_item * items.len() as f64;
            if self.work + work > self.gpu.most_work {
                self.submit()?;
            }
            let results_so_far = if kernel.entry == Entry::Reduce { items.start / group } else { 0 };
            let first = params.first + items.start as u32;
            let output = params.output + results_so_far as u32;
            self.dispatch(kernel, Params { first, count: items.len() as u32, output, ..params })?;
            self.work += work;
        }
        Ok(())
    }

    fn record(&mut self, kernel: &Kernel, params: Params) {
        let groups = (params.count as usize).div_ceil(kernel.items_per_workgroup) as u32;
        let rows = groups.div_ceil(self.gpu.adapter.max_workgroups);
        if let Some(pass) = &mut self.pass {
            kernel.set(pass, self.pending.len() as u32);
            pass.dispatch_workgroups(groups.div_ceil(rows), rows, 1);
        }
        self.pending.extend(bytemuck::bytes_of(&params));
        self.pending.resize(self.pending.len().next_multiple_of(PARAMS_STRIDE), 0);
    }

    /// Copies a range of words to the word `to` of another buffer.
    pub fn copy(&mut self, source: &Buffer, words: Range<usize>, destination: &Buffer, to: usize) {
        self.encoder().copy_buffer_to_buffer(
            source,
            4 * words.start as u64,
            destination,
            4 * to as u64,
            4 * words.len() as u64,
        );
    }

    pub fn clear(&mut self, buffer: &Buffer) {
        self.encoder().clear_buffer(buffer, 0, None);
    }

    /// Sends what has been recorded, and does not wait for it.
    pub fn submit(&mut self) -> Result<()> {
        if self.encoder.is_none() {
            return Ok(());
        }
        let is_timed = !self.pending.is_empty() && self.stopwatch.is_some();
        if self.pass.is_none() || is_timed {
            self.begin_pass(is_timed.then_some(1));
        }
        self.record(&self.tick.clone(), Params { count: 1, ..Params::default() });
        self.pass = None;
        self.gpu.enqueue_write(&self.params, 0, &self.pending);
        self.pending.clear();
        self.work = 0.0;
        self.gpu.queue.submit(self.encoder.take().map(wgpu::CommandEncoder::finish));
        self.submissions = self.submissions.wrapping_add(1);
        if let Some(stopwatch) = self.stopwatch.as_mut().filter(|_| is_timed) {
            self.gpu.wait()?;
            let mut encoder = self.gpu.device.create_command_encoder(&Default::default());
            encoder.resolve_query_set(&stopwatch.queries, 0..2, &stopwatch.readings, 0);
            self.gpu.queue.submit([encoder.finish()]);
            let readings: Vec<u64> = self.gpu.read(&[(&stopwatch.readings, 0..4)])?;
            stopwatch.seconds += readings[1].saturating_sub(readings[0]) as f64
                * f64::from(self.gpu.queue.get_timestamp_period())
                * 1e-9;
        }
        Ok(())
    }

    pub fn finish(&mut self) -> Result<()> {
        self.submit().and_then(|()| self.gpu.wait())
    }

    /// Finishes all work, makes sure that the device did it all, and reads these ranges of words.
    pub fn read<T: Pod>(&mut self, sources: &[(&Buffer, Range<usize>)]) -> Result<Vec<T>> {
        self.submit()?;
        let mut values: Vec<T> = self.gpu.read(&[sources, &[(&self.ticks, 0..1)]].concat())?;
        if values.pop().map(bytemuck::cast::<T, u32>) != Some(self.submissions) {
            self.gpu.fail("it dropped some work, perhaps for taking too long");
        }
        self.gpu.guard(|| Ok(values))
    }

    /// The device's own measure of its work since the last call, if it has timestamps. The first call starts it.
    pub fn lap(&mut self) -> Result<Option<f64>> {
        self.finish()?;
        if self.stopwatch.is_none() && self.gpu.adapter.timestamps {
            let queries = self.gpu.device.create_query_set(&wgpu::QuerySetDescriptor {
                label: None,
                ty: wgpu::QueryType::Timestamp,
                count: 2,
            });
            self.stopwatch = Some(Stopwatch {
                queries,
                readings: self.gpu.buffer(16, BufferUsages::QUERY_RESOLVE | BufferUsages::COPY_SRC),
                seconds: 0.0,
            });
        }
        Ok(self
            .stopwatch
            .as_mut()
            .map(|stopwatch| std::mem::take(&mut stopwatch.seconds))
            .filter(|&seconds| seconds > 0.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dropped_work_is_an_error() {
        for gpu in crate::backends::gpu::tests::every_gpu() {
            let mut recorder = Recorder::new(&Arc::new(gpu)).unwrap();
            assert!(recorder.read::<u32>(&[]).is_ok());
            // As if a submission had been sent and never run.
            recorder.submissions += 1;
            assert!(recorder.read::<u32>(&[]).unwrap_err().to_string().contains("dropped some work"));
        }
    }
}
