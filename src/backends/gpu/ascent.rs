//! The dual's ascent on a pairwise model, colour by colour.
//!
//! A model that outgrows a buffer is cut into runs of variables, which take their turns one after another. Each part's
//! values begin with copies of those that it reads from other parts.

use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

use super::buffers::{BufferId, Buffers};
use super::pipeline::Kernel;
use super::{Gpu, KernelId, Params, Recorder, Variant};
use crate::backends::layout::ascent::{self, AscentLayout, Site};
use crate::engine::{Ascent, Duals};
use crate::error::{Result, fail};
use crate::model::Graph;
use crate::watch::Watch;

/// Colours follow each other across the graph as waves do, so that a pass carries costs this many steps at least.
const WAVELENGTH: u32 = 32;
const MOST_THREADS_PER_SITE: usize = 32;
/// The host waits for the device and looks at the watch after about this long,
const SECONDS_BETWEEN_LOOKS: f64 = 0.2;
/// and never after fewer table entries than this, which take under a second even on a software adapter.
const LEAST_WORK_BETWEEN_LOOKS: f64 = 3e7;

/// A part of the ascent. Its variables are consecutive, both in the model and in a pass.
struct Part {
    /// Each colour's sites, counted from the part's first.
    colours: Vec<Range<usize>>,
    /// Where the part's records lie among the layout's, and in its own buffer.
    records: Range<usize>,
    first_record: usize,
    buffers: Buffers,
    /// Backwards, and forwards.
    passes: [Kernel; 2],
    /// For each part that it copies from, the kernel and the copies.
    imports: Vec<(Kernel, Range<usize>)>,
}

pub(crate) struct DeviceAscent {
    recorder: Recorder,
    layout: AscentLayout,
    parts: Vec<Part>,
    threads_per_site: usize,
    work_per_thread: f64,
    looks: Looks,
}

/// Spaces the host's waits by the speed that the device has shown.
struct Looks {
    began: Instant,
    unawaited_work: f64,
    work_between: f64,
}

impl Looks {
    fn wait(&mut self, recorder: &mut Recorder) -> Result<()> {
        recorder.finish()?;
        // A little work takes mostly the round trip, and says nothing about the speed.
        if self.unawaited_work > LEAST_WORK_BETWEEN_LOOKS {
            let speed = self.unawaited_work / self.began.elapsed().as_secs_f64();
            self.work_between = LEAST_WORK_BETWEEN_LOOKS.max(speed * SECONDS_BETWEEN_LOOKS);
        }
        self.unawaited_work = 0.0;
        self.began = Instant::now();
        Ok(())
    }
}

/// Gives each variable the first free colour after that of its latest neighbour.
pub(super) fn waves(graph: &Graph) -> Vec<u32> {
    let mut colours: Vec<u32> = Vec::with_capacity(graph.variables());
    let mut barred = Vec::new();
    for variable in 0..graph.variables() {
        let earlier = || graph.neighbourhood(variable).filter(|&other| other < variable);
        barred.clear();
        barred.extend(earlier().map(|other| colours[other]));
        barred.sort_unstable();
        let first = earlier().max().map_or(0, |latest| colours[latest] + 1);
        let mut candidates = (first..first + WAVELENGTH).map(|colour| colour % WAVELENGTH).chain(WAVELENGTH..);
        colours.extend(candidates.find(|colour| barred.binary_search(colour).is_err()));
    }
    colours
}

/// Runs of variables for which every buffer fits, even if all their neighbours are in other parts.
fn cut(graph: &Graph, gpu: &Gpu) -> Result<Vec<Range<usize>>> {
    let limit = gpu.adapter.max_buffer_bytes.min(u32::MAX.into()) as usize;
    let mut runs: Vec<Range<usize>> = Vec::new();
    let mut load = limit;
    for variable in 0..graph.variables() {
        let values: usize = graph.neighbourhood(variable).map(|other| graph.values.length(other)).sum();
        let arcs = size_of::<ascent::Arc>() * graph.links(variable).len().max(1);
        let bytes = (4 * (values + graph.values.length(variable))).max(arcs);
        if bytes > limit {
            fail!(Gpu, "one variable needs {bytes} bytes in a buffer, and {} allows {limit}", gpu.adapter);
        }
        if load + bytes > limit {
            runs.push(variable..variable);
            load = 0;
        }
        load += bytes;
        runs.last_mut().into_iter().for_each(|run| run.end += 1);
    }
    Ok(runs)
}

pub(super) fn variant(threads_per_site: usize, is_forwards: bool) -> Variant {
    let constants = format!("const THREADS_PER_SITE = {threads_per_site}u;\nconst IS_FORWARDS = {is_forwards};");
    Variant { constants, ..Variant::default() }
}

impl DeviceAscent {
    pub fn new(gpu: &Arc<Gpu>, factor_graph: &crate::model::TableGraph, watch: &Watch) -> Result<Self> {
        let graph = &factor_graph.graph;
        let colours = waves(graph);
        let runs = cut(graph, gpu)?;
        let mut order: Vec<u32> = (0..graph.variables() as u32).collect();
        runs.iter().for_each(|run| order[run.clone()].sort_by_key(|&variable| colours[variable as usize]));
        let colours: Vec<u32> = order.iter().map(|&variable| colours[variable as usize]).collect();
        let layout = AscentLayout::new(factor_graph, order, 1, watch)?;
        if 4 * layout.tables.len() as u64 > gpu.adapter.max_buffer_bytes {
            fail!(Gpu, "the model's tables do not fit in one buffer of {}; use the device cpu", gpu.adapter);
        }
        crate::memory::require(12.0 * layout.records.len() as f64, "the bound on a GPU")?;
        let threads_per_site = graph.values.longest().min(MOST_THREADS_PER_SITE);
        let work_per_thread = factor_graph.entries() as f64 / (threads_per_site * graph.variables()) as f64;
        gpu.guard(|| {
            let recorder = Recorder::new(gpu)?;
            let looks = Looks { began: Instant::now(), unawaited_work: 0.0, work_between: LEAST_WORK_BETWEEN_LOOKS };
            let mut this = Self { recorder, layout, parts: Vec::new(), threads_per_site, work_per_thread, looks };
            let tables = gpu.filled(&this.layout.tables)?;
            let mut copied = Vec::new();
            for run in runs {
                copied.push(this.add_part(run.clone(), &colours[run], &tables)?);
                watch.check_after_grace()?;
            }
            copied.iter().enumerate().try_for_each(|(part, places)| this.connect(part, places))?;
            Ok(this)
        })
    }

    /// Adds a part, and returns where each value that it copies lies among the layout's records, in rising order.
    fn add_part(&mut self, turns: Range<usize>, colours: &[u32], tables: &wgpu::Buffer) -> Result<Vec<usize>> {
        let AscentLayout { sites, arcs, records, .. } = &self.layout;
        let first = sites[turns.start];
        let next = sites.get(turns.end);
        let own = first.record as usize..next.map_or(records.len(), |site| site.record as usize);
        let mut arcs = arcs[first.first_arc as usize..next.map_or(arcs.len(), |site| site.first_arc as usize)].to_vec();
        let (inner, mut outer): (Vec<_>, Vec<_>) =
            arcs.iter_mut().partition(|arc| own.contains(&(arc.theirs as usize)));
        outer.sort_unstable_by_key(|arc| arc.theirs);
        let mut copied = Vec::new();
        for arc in outer {
            let theirs = std::mem::replace(&mut arc.theirs, copied.len() as u32) as usize;
            copied.extend(theirs..theirs + arc.states as usize);
        }
        let moved = |at: u32| at - first.record + copied.len() as u32;
        inner.into_iter().for_each(|arc| arc.theirs = moved(arc.theirs));
        let local =
            |site: &Site| Site { record: moved(site.record), first_arc: site.first_arc - first.first_arc, ..*site };

        let gpu = &self.recorder.gpu;
        let buffers = Buffers::from([
            (BufferId::Neighbourhoods, gpu.filled(&sites[turns].iter().map(local).collect::<Vec<_>>())?),
            (BufferId::Links, gpu.filled(&arcs)?),
            (BufferId::Tables, tables.clone()),
            (BufferId::Values, gpu.filled(&[&vec![0.0; copied.len()], &records[own.clone()]].concat())?),
        ]);
        let pass = |is_forwards| {
            let variant = variant(self.threads_per_site, is_forwards);
            gpu.kernel(KernelId::AscentPass, &variant, &self.recorder.params, &buffers)
        };
        let passes = [pass(false)?, pass(true)?];
        let lengths: crate::model::Offsets = colours.chunk_by(|a, b| a == b).map(<[u32]>::len).collect();
        let colours = lengths.ranges().collect();
        self.parts.push(Part {
            colours,
            records: own,
            first_record: copied.len(),
            buffers,
            passes,
            imports: Vec::new(),
        });
        Ok(copied)
    }

    fn connect(&mut self, part: usize, copied: &[usize]) -> Result<()> {
        let gpu = &self.recorder.gpu;
        let owner_of = |at: usize| &self.parts[self.parts.partition_point(|part| part.records.end <= at)];
        let place_of = |&at: &usize| (at - owner_of(at).records.start + owner_of(at).first_record) as u32;
        let places = gpu.filled(&copied.iter().map(place_of).collect::<Vec<_>>())?;
        let mut imports = Vec::new();
        let mut start = 0;
        while let Some(&at) = copied.get(start) {
            let owner = owner_of(at);
            let end = copied.partition_point(|&at| at < owner.records.end);
            let buffers = Buffers::from([
                (BufferId::Places, places.clone()),
                (BufferId::Values, owner.buffers[&BufferId::Values].clone()),
                (BufferId::Outbox, self.parts[part].buffers[&BufferId::Values].clone()),
            ]);
            imports.push((
                gpu.kernel(KernelId::Gather, &Variant::default(), &self.recorder.params, &buffers)?,
                start..end,
            ));
            start = end;
        }
        self.parts[part].imports = imports;
        Ok(())
    }

    fn pass(&mut self, part: usize, is_forwards: bool, over_relaxation: f64, watch: &Watch) -> Result<()> {
        let Part { colours, passes, imports, .. } = &self.parts[part];
        let params = |items: &Range<usize>, threads: usize| Params {
            first: (items.start * threads) as u32,
            count: (items.len() * threads) as u32,
            relaxation: over_relaxation as f32,
            ..Params::default()
        };
        imports.iter().try_for_each(|(kernel, copies)| self.recorder.dispatch(kernel, params(copies, 1)))?;
        for step in 0..colours.len() {
            let sites = &colours[if is_forwards { step } else { colours.len() - 1 - step }];
            let kernel = &passes[usize::from(is_forwards)];
            self.recorder.dispatch_in_turns(kernel, params(sites, self.threads_per_site), self.work_per_thread)?;
            self.looks.unawaited_work += self.work_per_thread * (sites.len() * self.threads_per_site) as f64;
            if self.looks.unawaited_work > self.looks.work_between {
                self.looks.wait(&mut self.recorder)?;
                watch.check_after_grace()?;
            }
        }
        Ok(())
    }
}

impl Ascent for DeviceAscent {
    fn sweep(&mut self, over_relaxation: f64, watch: &Watch) -> Result<()> {
        self.recorder.gpu.clone().guard(|| {
            self.looks.began = Instant::now();
            let parts = 0..self.parts.len();
            for (part, is_forwards) in
                parts.clone().map(|part| (part, true)).chain(parts.rev().map(|part| (part, false)))
            {
                self.pass(part, is_forwards, over_relaxation, watch)?;
            }
            self.looks.wait(&mut self.recorder)
        })
    }

    fn duals(&mut self) -> Result<Duals<'_>> {
        self.recorder.gpu.clone().guard(|| {
            for Part { records, first_record, buffers, .. } in &self.parts {
                let own = (&buffers[&BufferId::Values], *first_record..first_record + records.len());
                self.layout.records[records.clone()].copy_from_slice(&self.recorder.read::<f32>(&[own])?);
            }
            Ok(())
        })?;
        Ok(self.layout.duals())
    }
}
