//! One part of a model on the device: its buffers and its kernels.

use std::collections::HashMap;
use std::ops::Range;

use wgpu::Buffer;

use super::buffers::{BufferId, Buffers};
use super::draws::Drawn;
use super::family::{Contents, Family, Items, Op, PartSetup, Program};
use super::params::Params;
use super::pipeline::Kernel;
use super::recorder::Recorder;
use super::shaders::{Entry, KernelId, Shader, Variant};
use crate::engine::{Form, Problem};
use crate::error::{Result, fail};
use crate::partition::{Part, span_of_first};

/// The partial results that a measurement reads back from each part.
const TOTALS: usize = 4;
/// Mesa's software driver silently leaves a thread's loops after 65,535 turns in all. This leaves room for the short
/// ones.
pub(super) const LLVMPIPE_TURNS: usize = 60_000;

pub(super) struct DevicePart {
    pub part: Part,
    pub buffers: Buffers,
    /// The words of its own variables in `beliefs`.
    pub owned_words: Range<usize>,
    items: HashMap<Items, Range<usize>>,
    variant: Variant,
    /// The part's kernels, each of which is compiled when it first has work.
    kernels: HashMap<KernelId, Kernel>,
    /// The partial results of one measurement, and those written so far.
    partials: usize,
    written: usize,
    /// Each colour's stretch of the variables in order, and of the worklist.
    stretches: Vec<Range<usize>>,
    work: f64,
    work_on_factors: f64,
}

/// A family's plan for a part, with the items and buffers that all families have, but for the tables. With it come
/// the number of partial results of a measurement, and each colour's stretch of the variables in order.
pub(super) fn whole_plan(
    family: &dyn Family,
    program: &Program,
    problem: &Problem,
    part: &Part,
) -> (PartSetup, usize, Vec<Range<usize>>) {
    let mut plan = family.plan(problem, part);
    plan.items
        .extend([(Items::OwnedVariables, part.owned_locally.clone()), (Items::AllVariables, 0..part.variable_count())]);
    let workgroups = |op: &Op| match op {
        Op::Run(kernel, items) if kernel.entry() == Entry::Reduce => {
            plan.items[items].len().div_ceil(plan.variant.threads.items_per_workgroup(Entry::Reduce))
        }
        _ => 0,
    };
    let partials = program.measure.iter().map(workgroups).sum();
    let stretches: Vec<_> = (0..).map_while(|colour| plan.items.get(&Items::AllOfColour(colour)).cloned()).collect();
    plan.items.extend((0..).map(Items::VariablesOfColour).zip(stretches.clone()));
    let belief_words = belief_words(family, problem, part, part.variable_count());
    let if_focusing = |words: usize| if program.focus.is_empty() { 0 } else { words };
    let own = [
        (
            BufferId::Fields,
            belief_words / part.variable_count() * (part.ranks() - part.variable_count()) + belief_words,
        ),
        (BufferId::Awake, if_focusing(part.variable_count())),
        (BufferId::Worklist, if_focusing(stretches.iter().map(|stretch| stretch.end).max().unwrap_or(0))),
        (BufferId::Beliefs, belief_words),
        (BufferId::Cursors, 1 + stretches.len()),
        (BufferId::Partials, 4 * (partials + TOTALS)),
    ];
    plan.buffers.extend(own.map(|(id, words)| (id, Contents::Zeros(words))));
    (plan, partials, stretches)
}

/// The words of the beliefs of a part's first `count` variables.
fn belief_words(family: &dyn Family, problem: &Problem, part: &Part, count: usize) -> usize {
    span_of_first(part, count, |run| family.form().belief_span(&problem.graph, run))
}

impl DevicePart {
    /// `compile_meanwhile` is given the shaders that iterations and measurements need, before the buffers are filled.
    pub fn new(
        recorder: &mut Recorder,
        family: &dyn Family,
        program: &Program,
        problem: &Problem,
        part: Part,
        compile_meanwhile: impl FnOnce(Vec<Shader>),
    ) -> Result<Self> {
        let gpu = recorder.gpu.clone();
        let (plan, partials, stretches) = whole_plan(family, program, problem, &part);
        if gpu.adapter.name.contains("llvmpipe") && plan.longest_thread > LLVMPIPE_TURNS {
            fail!(
                Gpu,
                "{} ends a thread after {LLVMPIPE_TURNS} turns through its loops, and this model needs {}; use the device cpu",
                gpu.adapter,
                plan.longest_thread
            );
        }
        let needed = plan.kernels_with_work(program.iterate.iter().chain(&program.measure));
        compile_meanwhile(
            needed
                .into_iter()
                .map(|(kernel, _)| plan.variant.shader(kernel, gpu.subgroup_size))
                .collect::<Result<_>>()?,
        );

        let mut buffers = HashMap::new();
        for (id, contents) in plan.buffers {
            buffers.insert(id, contents.upload(&gpu)?);
        }
        if let Some(drawn) = Drawn::couplings(problem, &part).filter(|_| family.form() == Form::LogOdds) {
            let couplings = gpu.zeros(part.places());
            drawn.fill(recorder, &couplings)?;
            buffers.insert(BufferId::Terms, couplings);
        } else if let Some(terms) = family.terms(problem, &part) {
            buffers.insert(BufferId::Terms, terms.upload(&gpu)?);
        }
        let words_of = |count| belief_words(family, problem, &part, count);
        let owned_words = words_of(part.owned_locally.start)..words_of(part.owned_locally.end);
        Ok(Self {
            part,
            buffers,
            owned_words,
            items: plan.items,
            variant: plan.variant,
            kernels: HashMap::new(),
            partials,
            written: 0,
            stretches,
            work: plan.work,
            work_on_factors: plan.work_on_factors,
        })
    }

    fn compile(&mut self, recorder: &Recorder, id: KernelId) -> Result<()> {
        if !self.kernels.contains_key(&id) {
            let variant = if id == KernelId::Total { &Variant::default() } else { &self.variant };
            self.kernels.insert(id, recorder.gpu.kernel(id, variant, &recorder.params, &self.buffers)?);
        }
        Ok(())
    }

    pub fn run(&mut self, recorder: &mut Recorder, id: KernelId, items: Items, params: Params) -> Result<()> {
        let range = self.items[&items].clone();
        if range.is_empty() {
            return Ok(());
        }
        self.compile(recorder, id)?;
        let kernel = &self.kernels[&id];
        let owned = &self.part.owned_locally;
        let output = if let Items::AllOfColour(colour) = items { colour } else { self.written };
        let [first, count, owned_first, owned_count, output, places] =
            [range.start, range.len(), owned.start, owned.len(), output, self.part.places()]
                .map(|number| number as u32);
        if id.entry() == Entry::Reduce {
            self.written += range.len().div_ceil(kernel.items_per_workgroup);
        }
        let work = if items == Items::Factors { self.work_on_factors } else { self.work };
        let params = Params { first, count, owned_first, owned_count, output, places, ..params };
        recorder.dispatch_in_turns(kernel, params, work / self.items[&items.whole()].len() as f64)
    }

    /// Ends a measurement.
    pub fn sum_partials(&mut self, recorder: &mut Recorder) -> Result<()> {
        self.written = 0;
        self.compile(recorder, KernelId::Total)?;
        let total = &self.kernels[&KernelId::Total];
        recorder.dispatch(
            total,
            Params {
                count: (TOTALS * total.items_per_workgroup) as u32,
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
        let starts: Vec<u32> =
            [0].into_iter().chain(self.stretches.iter().map(|stretch| stretch.start as u32)).collect();
        recorder.gpu.write(&self.buffers[&BufferId::Cursors], &starts)
    }

    pub fn cursors(&self) -> (&Buffer, Range<usize>) {
        (&self.buffers[&BufferId::Cursors], 0..1 + self.stretches.len())
    }

    /// Takes its cursors, as read back after a focus. Returns the number of its own variables that are awake.
    pub fn follow_cursors(&mut self, cursors: &mut impl Iterator<Item = u32>) -> usize {
        let awake = cursors.next().unwrap_or(0);
        for (colour, (stretch, end)) in self.stretches.iter().zip(cursors).enumerate() {
            self.items.insert(Items::VariablesOfColour(colour), stretch.start..end as usize);
        }
        awake as usize
    }

    pub fn wake_all(&mut self) {
        self.items.extend((0..).map(Items::VariablesOfColour).zip(self.stretches.clone()));
    }
}
