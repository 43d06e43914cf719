//! One part of a model on the device: its buffers and its kernels.

use std::collections::HashMap;
use std::ops::Range;

use wgpu::Buffer;

use super::exchange::span_of_first;
use super::family::{Family, Items, Op, Program};
use super::pipeline::{self, Kernel, ThreadsPerItem, shader};
use super::recorder::{Params, Recorder};
use crate::engine::{Form, Problem};
use crate::error::Result;
use crate::model::Graph;
use crate::partition::{Part, Shape};

/// The partial results that a measurement reads back from each part.
const TOTALS: usize = 4;

/// The words of a run of variables in `fields` or `beliefs`, were the model in one piece.
pub(super) fn belief_span(graph: &Graph, form: Form, variables: Range<usize>) -> Range<usize> {
    if form == Form::Full { graph.values.span(variables) } else { variables }
}

pub(super) struct DevicePart {
    pub part: Part,
    pub buffers: HashMap<&'static str, Buffer>,
    /// The words of its own variables in `beliefs`.
    pub owned_words: Range<usize>,
    items: HashMap<Items, Range<usize>>,
    /// By the address of their text.
    kernels: HashMap<usize, Kernel>,
    total: Kernel,
    /// The partial results of one measurement, and those written so far.
    partials: usize,
    written: usize,
    /// Where the cursors start: at each colour's stretch of the worklist, if there is one.
    cursor_starts: Vec<u32>,
    compacts: bool,
}

fn key(kernel: &'static str) -> usize {
    kernel.as_ptr().addr()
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
        let team = family.team();
        let mut plan = family.plan(problem, &part);
        plan.items.extend([
            (Items::OwnedVariables, part.owned_locally.clone()),
            (Items::AllVariables, 0..part.variable_count()),
        ]);
        let workgroups = |op: &Op| match op {
            Op::Run(kernel, items) if pipeline::reduces(kernel) => {
                plan.items[items].len().div_ceil(team.items_per_workgroup(true))
            }
            _ => 0,
        };
        let partials = program.measure.iter().map(workgroups).sum();
        let stretches = (0..).map_while(|colour| plan.items.get(&Items::VariablesOfColour(colour)));
        let cursor_starts =
            if plan.compacts { stretches.map(|stretch| stretch.start as u32).collect() } else { vec![0] };
        let words_of = |count| span_of_first(&part, count, |run| belief_span(&problem.graph, family.form(), run));

        let mut buffers = HashMap::new();
        for (name, contents) in plan.buffers {
            buffers.insert(name, contents.upload(gpu)?);
        }
        let belief_words = words_of(part.variable_count());
        let own = [
            ("fields", belief_words),
            ("beliefs", belief_words),
            ("cursors", cursor_starts.len()),
            ("partials", 4 * (partials + TOTALS)),
        ];
        buffers.extend(own.map(|(name, words)| (name, gpu.zeros(words))));

        let mut kernels = HashMap::new();
        for op in program.ops() {
            if let Op::Run(kernel, _) = op
                && !kernels.contains_key(&key(kernel))
            {
                kernels.insert(
                    key(kernel),
                    gpu.kernel(team, &plan.prelude, kernel, &recorder.params, |name| &buffers[name])?,
                );
            }
        }
        let total =
            gpu.kernel(ThreadsPerItem::One, "", shader!("shared/total"), &recorder.params, |name| &buffers[name])?;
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

    pub fn run(&mut self, recorder: &mut Recorder, kernel: &'static str, items: Items, params: Params) -> Result<()> {
        let kernel = &self.kernels[&key(kernel)];
        let items = &self.items[&items];
        let owned = &self.part.owned_locally;
        let [first, count, owned_first, owned_count, output] =
            [items.start, items.len(), owned.start, owned.len(), self.written].map(|number| number as u32);
        if kernel.reduces {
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
        (&self.buffers["partials"], 4 * self.partials..4 * (self.partials + TOTALS))
    }

    pub fn rewind_cursors(&self, recorder: &Recorder) -> Result<()> {
        recorder.gpu.write(&self.buffers["cursors"], &self.cursor_starts)
    }

    pub fn cursors(&self) -> (&Buffer, Range<usize>) {
        (&self.buffers["cursors"], 0..self.cursor_starts.len())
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
