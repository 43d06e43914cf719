//! Bringing each part's copies of other parts' variables up to date, within a device and between ranks.

use std::borrow::Cow;
use std::ops::Range;

use wgpu::Buffer;

use super::buffers::BufferId;
use super::params::Params;
use super::pipeline::Kernel;
use super::recorder::Recorder;
use super::shaders::{KernelId, Variant};
use crate::error::Result;
use crate::partition::{Halo, Part, Subdomain, Transfer, overlap, span_of_first, transfers};

struct Delivery {
    /// Packs scattered words first. A slab's face is in one piece already.
    packer: Option<Kernel>,
    source: Buffer,
    words: Range<usize>,
    destination: (Buffer, usize),
}

/// The copying of one buffer's values between parts.
pub(super) struct Exchange {
    deliveries: Vec<Delivery>,
    /// Each buffer's words that other ranks may need, and where they go in `mirror`.
    exports: Vec<(Buffer, Range<usize>, usize)>,
    imports: Vec<(Buffer, Transfer)>,
    /// The rank's words as if in one piece, of which only the borders are ever touched.
    mirror: Vec<u32>,
    halo: Halo,
    staging: Buffer,
}

impl Delivery {
    fn new(recorder: &Recorder, transfer: Transfer, values: &Buffer, destination: &Buffer) -> Result<Self> {
        let gpu = &recorder.gpu;
        let destination = (destination.clone(), transfer.destination);
        if let [words] = &transfer.words[..] {
            return Ok(Self { packer: None, source: values.clone(), words: words.clone(), destination });
        }
        let words: Vec<u32> = transfer.words.into_iter().flatten().map(|word| word as u32).collect();
        let places = gpu.filled(&words)?;
        let outbox = gpu.zeros(words.len());
        let bound =
            [(BufferId::Places, places), (BufferId::Values, values.clone()), (BufferId::Outbox, outbox.clone())];
        let packer = gpu.kernel(KernelId::Gather, &Variant::default(), &recorder.params, &bound.into())?;
        Ok(Self { packer: Some(packer), source: outbox, words: 0..words.len(), destination })
    }
}

impl Exchange {
    /// Each part comes with its buffer. `span` gives the words of a run of the rank's variables, were they in one piece.
    pub fn new(
        recorder: &Recorder,
        parts: &[(&Part, &Buffer)],
        subdomain: &Subdomain,
        span: impl Fn(Range<usize>) -> Range<usize>,
    ) -> Result<Self> {
        let mut deliveries = Vec::new();
        let mut imports = Vec::new();
        for transfer in transfers(&parts.iter().map(|&(part, _)| part).collect::<Vec<_>>(), &span) {
            let destination = parts[transfer.to].1;
            match transfer.from {
                Some(from) => deliveries.push(Delivery::new(recorder, transfer, parts[from].1, destination)?),
                None => imports.push((destination.clone(), transfer)),
            }
        }
        let mut exports = Vec::new();
        for &(part, buffer) in parts {
            for run in
                subdomain.border().map(|run| overlap(&run, &part.owned)).into_iter().filter(|run| !run.is_empty())
            {
                let start = span_of_first(part, part.owned_locally.start + run.start - part.owned.start, &span);
                let in_one_piece = span(run);
                exports.push((buffer.clone(), start..start + in_one_piece.len(), in_one_piece.start));
            }
        }
        let exported_words: usize = exports.iter().map(|(_, words, _)| words.len()).sum();
        Ok(Self {
            deliveries,
            exports,
            imports,
            mirror: vec![0; if subdomain.is_whole() { 0 } else { span(0..subdomain.variables.count()).len() }],
            halo: subdomain.halo.at(|variable| span(variable..variable + 1)),
            staging: recorder.gpu.staging(exported_words),
        })
    }

    /// It follows the work so far, and comes before all that follows. `record_interior` records the rest of the work,
    /// which the device does while the borders travel.
    pub fn run(
        &mut self,
        recorder: &mut Recorder,
        record_interior: impl FnOnce(&mut Recorder) -> Result<()>,
    ) -> Result<()> {
        if self.exports.is_empty() {
            record_interior(recorder)?;
        } else {
            self.between_ranks(recorder, record_interior)?;
        }
        for Delivery { packer, words, .. } in &self.deliveries {
            if let Some(packer) = packer {
                recorder.dispatch(packer, Params { count: words.len() as u32, ..Params::default() })?;
            }
        }
        for Delivery { source, words, destination, .. } in &self.deliveries {
            recorder.copy(source, words.clone(), &destination.0, destination.1);
        }
        Ok(())
    }

    fn between_ranks(
        &mut self,
        recorder: &mut Recorder,
        record_interior: impl FnOnce(&mut Recorder) -> Result<()>,
    ) -> Result<()> {
        let gpu = recorder.gpu.clone();
        recorder.submit()?;
        let sources: Vec<_> = self.exports.iter().map(|(buffer, words, _)| (buffer, words.clone())).collect();
        let download = gpu.begin_download(&sources, &self.staging);
        record_interior(recorder)?;
        recorder.submit()?;
        gpu.finish_download(download, |mut bytes| {
            for (_, words, start) in &self.exports {
                let own = bytemuck::cast_slice_mut::<u32, u8>(&mut self.mirror[*start..][..words.len()]);
                own.copy_from_slice(bytes.split_off(..own.len()).unwrap_or_default());
            }
        })?;
        self.halo.refresh(&mut self.mirror);
        for (buffer, Transfer { words, destination, .. }) in &self.imports {
            let words: Cow<[u32]> = match &words[..] {
                [face] => self.mirror[face.clone()].into(),
                runs => runs.iter().flat_map(|run| &self.mirror[run.clone()]).copied().collect(),
            };
            gpu.enqueue_write(buffer, *destination, bytemuck::cast_slice(&words));
        }
        Ok(())
    }
}
