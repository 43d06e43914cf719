//! One part of a model on the device: its buffers and its kernels.

use std::collections::HashMap;
use std::ops::Range;

use wgpu::Buffer;

use super::buffers::{BufferId, Buffers};
use super::exchange::span_of_first;
use super::family::{Family, Items, Op, Program};
use super::pipeline::Kernel;
use super::recorder::{Params, Recorder};
use super::shaders::{Entry, KernelId, Variant};
use crate::engine::{Form, Problem};
use crate::error::{Result, fail};
use crate::model::Graph;
use crate::partition::{Part, Shape};

/// The partial results that a measurement reads back from each part.
const TOTALS: usize = 4;
/// Mesa's software driver silently leaves a thread's loops after 65,535 turns in all. This leaves room for the short ones.
const LLVMPIPE_TURNS: usize = 60_000;

/// The words of a run of variables in `fields` or `beliefs`, were the model in one piece.
pub(super) fn belief_span(graph: &Graph, form: Form, variables: Range<usize>) -> Range<usize> {
    if form == Form::Full { graph.values.span(variables) } else { variables }
}

pub(super) struct DevicePart {
    pub part: Part,
    pub buffers: Buffers,
    /// The words of its own variables in `beliefs`.
    pub owned_words: Range<usize>,
    items: HashMap<Items, Range<usize>>,
    kernels: HashMap<KernelId, Kernel>,
    total: Kernel,
    /// The partial results of one measurement, and those written so far.
    partials: usize,
    written: usize,
    /// Where the cursors start: at each colour's stretch of the worklist, if there is one.
    cursor_starts: Vec<u32>,
    compacts: bool,
}

impl DevicePart {
    pub fn new(
        recorder: &Recorder,
        family: &dyn Family,
        program: &Program,
        problem: &Problem,
        part: Part,
    ) -> Result<Self> {
        let gpu = &recorder.gpu;
        let mut plan = family.plan(problem, &part);
        if gpu.adapter.name.contains("llvmpipe") && plan.longest_thread > LLVMPIPE_TURNS {
            fail!(
                Gpu,
                "{} ends a thread after {LLVMPIPE_TURNS} turns through its loops, and this model needs {}; use the device cpu",
                gpu.adapter,
                plan.longest_thread
            );
        }
        plan.items.extend([
            (Items::OwnedVariables, part.owned_locally.clone()),
            (Items::AllVariables, 0..part.variable_count()),
        ]);
        let workgroups = |op: &Op| match op {
            Op::Run(kernel, items) if kernel.entry() == Entry::Reduce => {
                plan.items[items].len().div_ceil(plan.variant.threads.items_per_workgroup(Entry::Reduce))
            }
            _ => 0,
        };
        let partials = program.measure.iter().map(workgroups).sum();
        let stretches = (0..).map_while(|colour| plan.items.get(&Items::VariablesOfColour(colour)));
        let cursor_starts =
            if plan.compacts { stretches.map(|stretch| stretch.start as u32).collect() } else { vec![0] };
        let words_of = |count| span_of_first(&part, count, |run| belief_span(&problem.graph, family.form(), run));

        let mut buffers = HashMap::new();
        for (id, contents) in plan.buffers {
            buffers.insert(id, contents.upload(gpu)?);
        }
        let belief_words = words_of(part.variable_count());
        let own = [
            (BufferId::Fields, belief_words),
            (BufferId::Beliefs, belief_words),
            (BufferId::Cursors, cursor_starts.len()),
            (BufferId::Partials, 4 * (partials + TOTALS)),
        ];
        buffers.extend(own.map(|(id, words)| (id, gpu.zeros(words))));

        let mut kernels = HashMap::new();
        for op in program.ops() {
            if let Op::Run(id, items) = op
                && !plan.items[&items].is_empty()
                && !kernels.contains_key(&id)
            {
                kernels.insert(id, gpu.kernel(id, &plan.variant, &recorder.params, &buffers)?);
            }
        }
        let total = gpu.kernel(KernelId::Total, &Variant::default(), &recorder.params, &buffers)?;
        let owned_words = words_of(part.owned_locally.start)..words_of(part.owned_locally.end);
        Ok(Self {
            part,
            buffers,
            owned_words,
            items: plan.items,
            kernels,
            total,
            partials,
            written: 0,
            cursor_starts,
            compacts: plan.compacts,
        })
    }

    pub fn run(&mut self, recorder: &mut Recorder, id: KernelId, items: Items, params: Params) -> Result<()> {
        let items = &self.items[&items];
        // A kernel that never has items here was not compiled.
        let Some(kernel) = self.kernels.get(&id) else { return Ok(()) };
        let owned = &self.part.owned_locally;
        let [first, count, owned_first, owned_count, output] =
            [items.start, items.len(), owned.start, owned.len(), self.written].map(|number| number as u32);
        if id.entry() == Entry::Reduce {
            self.written += items.len().div_ceil(kernel.items_per_workgroup);
        }
        recorder.dispatch(kernel, Params { first, count, owned_first, owned_count, output, ..params })
    }

    /// Ends a measurement.
    pub fn sum_partials(&mut self, recorder: &mut Recorder) -> Result<()> {
        self.written = 0;
        recorder.dispatch(
            &self.total,
            Params {
                count: (TOTALS * self.total.items_per_workgroup) as u32,
                output: self.partials as u32,
                ..Params::default()
            },
        )
    }

    /// Where `sum_partials` leaves its results: four words each.
    pub fn totals(&self) -> (&Buffer, Range<usize>) {
        (&self.buffers[&BufferId::Partials], 4 * self.partials..4 * (self.partials + TOTALS))
    }

    pub fn rewind_cursors(&self, recorder: &Recorder) -> Result<()> {
        recorder.gpu.write(&self.buffers[&BufferId::Cursors], &self.cursor_starts)
    }

    pub fn cursors(&self) -> (&Buffer, Range<usize>) {
        (&self.buffers[&BufferId::Cursors], 0..self.cursor_starts.len())
    }

    /// Takes its cursors, as read back after a focus. Returns the share of its variables that are active.
    pub fn follow_cursors(&mut self, cursors: &mut impl Iterator<Item = u32>) -> f64 {
        let mut active = 0;
        for (colour, (&start, end)) in self.cursor_starts.iter().zip(cursors).enumerate() {
            active += end.wrapping_sub(start);
            if self.compacts {
                self.items.insert(Items::VariablesOfColour(colour), start as usize..end as usize);
            }
        }
        f64::from(active) / if self.compacts { self.part.variable_count() } else { self.part.owned.len() } as f64
    }

    /// The words of a range of places in a slot buffer.
    pub fn slot_span(&self, graph: &Graph, form: Form, places: Range<usize>) -> Range<usize> {
        match &self.part.shape {
            Shape::Listed { network, .. } => form.slot_span(&network.graph, places),
            // Every edge of a lattice takes the same room.
            Shape::Slab(_) => form.slot_span(graph, places),
        }
    }
}
