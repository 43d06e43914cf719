//! Bringing each part's copies of other parts' variables up to date.
//!
//! `plan` says who sends what to whom, in plain numbers. An `Exchange` carries that out: the one
//! here within a device, and another could between processes.

use std::ops::Range;

use wgpu::Buffer;

use super::buffers::BufferId;
use super::params::Params;
use super::pipeline::Kernel;
use super::recorder::Recorder;
use super::shaders::{KernelId, Variant};
use crate::error::Result;
use crate::partition::Part;

/// Words of one part's buffer that become consecutive words of another's.
pub(super) struct Transfer {
    pub from: usize,
    pub to: usize,
    pub words: Vec<Range<usize>>,
    pub destination: usize,
}

/// `span` gives the words of a run of the model's variables, were the model in one piece.
pub(super) fn plan(parts: &[&Part], span: impl Fn(Range<usize>) -> Range<usize>) -> Vec<Transfer> {
    let words_before_owned = |part: &&Part| span_of_first(part, part.owned_locally.start, &span);
    let owned_starts: Vec<usize> = parts.iter().map(words_before_owned).collect();
    let mut transfers: Vec<Transfer> = Vec::new();
    for (to, part) in parts.iter().enumerate() {
        let mut destination = 0;
        let mut last_owner = to;
        for mut run in part.variables.iter().cloned() {
            while !run.is_empty() {
                let from = parts.partition_point(|other| other.owned.end <= run.start);
                let owned = &parts[from].owned;
                let end = run.end.min(parts[from].owned.end);
                let start = owned_starts[from] + span(owned.start..run.start).len();
                let length = span(run.start..end).len();
                let words = start..start + length;
                match transfers.last_mut() {
                    _ if from == to => {}
                    Some(last) if from == last_owner => last.words.push(words),
                    _ => transfers.push(Transfer { from, to, words: vec![words], destination }),
                }
                destination += length;
                last_owner = from;
                run.start = end;
            }
        }
    }
    transfers
}

/// The words of a part's first `count` variables.
pub(super) fn span_of_first(part: &Part, mut count: usize, span: impl Fn(Range<usize>) -> Range<usize>) -> usize {
    let words = |run: &Range<usize>| {
        let taken = run.len().min(count);
        count -= taken;
        span(run.start..run.start + taken).len()
    };
    part.variables.iter().map(words).sum()
}

pub(super) trait Exchange: Send {
    /// Records the exchange, after the work so far and before all that follows.
    fn record(&self, recorder: &mut Recorder) -> Result<()>;
}

struct Delivery {
    /// Packs scattered words first. A slab's face is in one piece already.
    packer: Option<Kernel>,
    source: Buffer,
    words: Range<usize>,
    destination: (Buffer, usize),
}

pub(super) struct WithinDevice(Vec<Delivery>);

impl WithinDevice {
    /// `buffers` has one for each part.
    pub fn new(recorder: &Recorder, transfers: Vec<Transfer>, buffers: &[&Buffer]) -> Result<Self> {
        let gpu = &recorder.gpu;
        let delivery = |transfer: Transfer| {
            let values = buffers[transfer.from];
            let destination = (buffers[transfer.to].clone(), transfer.destination);
            if let [words] = &transfer.words[..] {
                return Ok(Delivery { packer: None, source: values.clone(), words: words.clone(), destination });
            }
            let words: Vec<u32> = transfer.words.into_iter().flatten().map(|word| word as u32).collect();
            let places = gpu.filled(&words)?;
            let outbox = gpu.zeros(words.len());
            let bound =
                [(BufferId::Places, places), (BufferId::Values, values.clone()), (BufferId::Outbox, outbox.clone())];
            let packer = gpu.kernel(KernelId::Gather, &Variant::default(), &recorder.params, &bound.into())?;
            Ok(Delivery { packer: Some(packer), source: outbox, words: 0..words.len(), destination })
        };
        transfers.into_iter().map(delivery).collect::<Result<_>>().map(Self)
    }
}

impl Exchange for WithinDevice {
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        for Delivery { packer, words, .. } in &self.0 {
            if let Some(packer) = packer {
                recorder.dispatch(packer, Params { count: words.len() as u32, ..Params::default() })?;
            }
        }
        for Delivery { source, words, destination, .. } in &self.0 {
            recorder.copy(source, words.clone(), &destination.0, destination.1);
        }
        Ok(())
    }
}
