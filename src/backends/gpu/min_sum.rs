//! Min-sum on parity checks, with a thread for each check of each shot.

use std::ops::Range;
use std::sync::Arc;

use super::buffers::{BufferId, Buffers};
use super::device_part::LLVMPIPE_TURNS;
use super::{Gpu, KernelId, Params, Recorder, Variant};
use crate::engine::min_sum::{MinSum, Shots, TannerGraph, Visitor};
use crate::error::{Result, fail};
use crate::watch::Watch;

/// The most messages of all the shots that run together: enough to fill a GPU.
const MOST_MESSAGES: usize = 1 << 26;
/// With more messages, the host waits for each iteration, so that it can stop.
const MESSAGES_WORTH_A_WAIT: usize = 1 << 21;
pub(super) const KERNELS: [KernelId; 4] =
    [KernelId::MinSumStart, KernelId::MinSumUpdateChecks, KernelId::MinSumTestChecks, KernelId::MinSumAverage];

pub(crate) struct DeviceMinSum {
    gpu: Arc<Gpu>,
    graph: Arc<TannerGraph>,
    of_graph: Buffers,
    shots_at_once: usize,
    /// What the last run gave: a row of shots for each error, and then the row of the buffer `awake`.
    results: Vec<i32>,
}

impl DeviceMinSum {
    pub fn new(gpu: &Arc<Gpu>, graph: &Arc<TannerGraph>) -> Result<Self> {
        let most_words = gpu.adapter.max_buffer_bytes as usize / 4;
        let words_of_a_shot = graph.members.len().max(2 * graph.bits.len() + 2);
        if words_of_a_shot > most_words || (gpu.adapter.is_software() && 2 * graph.rows.longest() > LLVMPIPE_TURNS) {
            fail!(Unsupported, "one shot of this code is too large for {}; use the device cpu", gpu.adapter);
        }
        let slots = graph.rows.ranges().zip(&graph.bits).map(|(slots, &bit)| [slots.start as u32, bit]);
        let slots: Vec<[u32; 2]> = slots.chain([[graph.members.len() as u32, 0]]).collect();
        let upload = || Ok([(BufferId::Slots, gpu.filled(&slots)?), (BufferId::Links, gpu.filled(&graph.members)?)]);
        Ok(Self {
            gpu: gpu.clone(),
            graph: graph.clone(),
            of_graph: gpu.guard(upload)?.into(),
            shots_at_once: (most_words.min(MOST_MESSAGES) / words_of_a_shot).max(1),
            results: Vec::new(),
        })
    }

    fn buffers(&self, shots: &Shots) -> Result<Buffers> {
        let Self { gpu, graph, .. } = self;
        let count = shots.syndromes.len();
        let mut syndromes = vec![[0u8; 4]; graph.bits.len().div_ceil(32) * count];
        for (shot, syndrome) in shots.syndromes.iter().enumerate() {
            for (word, bytes) in syndrome.chunks(4).enumerate() {
                syndromes[word * count + shot][..bytes.len()].copy_from_slice(bytes);
            }
        }
        let priors: Vec<i32> = shots.priors.iter().map(|&prior| prior.into()).collect();
        let mut buffers = self.of_graph.clone();
        buffers.extend([
            (BufferId::Source, gpu.filled(&syndromes)?),
            (BufferId::Fields, gpu.filled(&priors)?),
            (BufferId::Beliefs, gpu.zeros(graph.errors * count)),
            (BufferId::Destination, gpu.zeros(graph.errors * count)),
            (BufferId::Messages, gpu.zeros(graph.members.len() * count)),
            (BufferId::Awake, gpu.zeros(count)),
        ]);
        Ok(buffers)
    }

    fn run(&self, shots: &Shots, watch: &Watch) -> Result<Vec<i32>> {
        let Self { gpu, graph, .. } = self;
        let count = shots.syndromes.len();
        let buffers = self.buffers(shots)?;
        let mut recorder = Recorder::new(gpu)?;
        let [start, update, test, average] =
            KERNELS.map(|id| gpu.kernel(id, &Variant::default(), &recorder.params, &buffers));
        let [start, update, test, average] = [start?, update?, test?, average?];
        let work_of_a_check = 4.0 * graph.rows.longest() as f64;
        let dispatch = |recorder: &mut Recorder, kernel, items: Range<usize>, iteration: usize, work: f64| {
            let params = Params {
                first: (items.start * count) as u32,
                count: (items.len() * count) as u32,
                groups: count as u32,
                output: iteration as u32,
                places: graph.largest_message as u32,
                ..Params::default()
            };
            recorder.dispatch_in_turns(kernel, params, work)
        };
        dispatch(&mut recorder, &start, 0..graph.errors, 0, 1.0)?;
        for iteration in 0..shots.iterations {
            graph
                .layers
                .iter()
                .try_for_each(|layer| dispatch(&mut recorder, &update, layer.clone(), iteration, work_of_a_check))?;
            dispatch(&mut recorder, &test, 0..graph.bits.len(), iteration, work_of_a_check)?;
            dispatch(&mut recorder, &average, 0..graph.errors, iteration, 1.0)?;
            if count * graph.members.len() > MESSAGES_WORTH_A_WAIT {
                recorder.finish()?;
                watch.check()?;
            }
        }
        recorder.read(&[
            (&buffers[&BufferId::Destination], 0..graph.errors * count),
            (&buffers[&BufferId::Awake], 0..count),
        ])
    }
}

impl MinSum for DeviceMinSum {
    fn shots_at_once(&self) -> usize {
        self.shots_at_once
    }

    fn begin(&mut self, shots: &Shots, watch: &Watch) -> Result<()> {
        self.results = self.gpu.guard(|| self.run(shots, watch))?;
        Ok(())
    }

    fn finish(&self, shots: &Shots, some: Range<usize>, visit: Visitor) -> Result<()> {
        let count = shots.syndromes.len();
        let (beliefs, unmet) = self.results.split_at(self.graph.errors * count);
        let mut own = vec![0; self.graph.errors];
        for shot in some {
            own.iter_mut().zip(beliefs.chunks(count)).for_each(|(own, row)| *own = row[shot] as i16);
            visit(shot, (unmet[shot] as usize) < shots.iterations, &own)?;
        }
        Ok(())
    }
}
