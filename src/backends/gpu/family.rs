//! What a kernel family tells the engine: how to lay out a part, and which kernels make an iteration.

use std::collections::HashMap;
use std::ops::Range;

use wgpu::Buffer;

use super::Gpu;
use super::buffers::BufferId;
use super::shaders::{KernelId, Variant};
use crate::backends::layout;
use crate::engine::{Form, Problem, Update};
use crate::error::Result;
use crate::model::Graph;
use crate::partition::Part;

/// The items that a kernel runs on, in one part.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Items {
    OwnedVariables,
    AllVariables,
    Factors,
    Slots,
    VariablesOfColour(usize),
    SlotsOfColour(usize),
    Bundles,
    BundlesOfColour(usize),
    Pieces,
    PiecesOfColour(usize),
}

#[derive(Clone, Copy)]
pub(super) enum Op {
    /// A kernel, on these items of every part.
    Run(KernelId, Items),
    /// Brings the copies in this buffer up to date.
    Exchange(BufferId),
}

#[derive(Default)]
pub(super) struct Program {
    /// Derives what a loaded state does not hold.
    pub restore: Vec<Op>,
    pub iterate: Vec<Op>,
    pub measure: Vec<Op>,
    /// Chooses the active set from a measurement, and advances `cursors` by the variables that it lists.
    pub focus: Vec<Op>,
}

impl Program {
    pub fn ops(&self) -> impl Iterator<Item = Op> {
        [&self.restore, &self.iterate, &self.measure, &self.focus].into_iter().flatten().copied()
    }
}

pub(super) enum Contents {
    /// This many words.
    Zeros(usize),
    Words(Vec<u32>),
}

impl Contents {
    pub fn of<T: bytemuck::NoUninit>(values: &[T]) -> Self {
        Self::Words(bytemuck::cast_slice(values).to_vec())
    }

    pub fn upload(self, gpu: &Gpu) -> Result<Buffer> {
        match self {
            Self::Zeros(words) => Ok(gpu.zeros(words)),
            Self::Words(words) => gpu.filled(&words),
        }
    }
}

/// One part, ready for the device.
#[derive(Default)]
pub(super) struct Plan {
    pub variant: Variant,
    /// The engine adds `fields`, `beliefs`, `cursors` and `partials`.
    pub buffers: Vec<(BufferId, Contents)>,
    pub items: HashMap<Items, Range<usize>>,
    /// Whether `focus` rewrites each colour's variables as a compact list, with a cursor for each.
    pub compacts: bool,
    /// The most turns that one thread takes through all its loops.
    pub longest_thread: usize,
    /// The length of an array with a vector for each slot and each bundle.
    pub slot_values: usize,
}

pub(super) trait Family: Send {
    fn name(&self) -> &'static str;

    fn program(&self) -> Program;

    /// About the bytes that the whole model takes on the device.
    fn bytes(&self, problem: &Problem) -> usize;

    fn split(&self, problem: &Problem, buffer_limit: usize) -> Result<Vec<Part>>;

    fn plan(&self, problem: &Problem, part: &Part) -> Plan;

    fn form(&self) -> Form {
        Form::Full
    }

    /// The unary costs of the whole model, as the kernels read them.
    fn fields(&self, problem: &Problem) -> Vec<f32> {
        layout::unary_costs(problem)
    }
}

/// Each variable's colour, for an update that goes colour by colour. Other updates have one colour for all.
pub(super) struct Colouring {
    colours: Vec<u32>,
    pub count: usize,
}

impl Colouring {
    pub fn new(graph: &Graph, update: Update) -> Self {
        let colours = if update == Update::Sweep { layout::colours(graph) } else { Vec::new() };
        Self { count: colours.iter().max().map_or(1, |&last| last as usize + 1), colours }
    }

    pub fn of(&self, variable: usize) -> usize {
        self.colours.get(variable).map_or(0, |&colour| colour as usize)
    }

    /// The colours of a part's variables.
    pub fn in_part(&self, part: &Part) -> Vec<usize> {
        part.model_variables().map(|variable| self.of(variable)).collect()
    }
}

/// A part's share of the model's strengths, which are 0 if there are none.
pub(super) fn strengths_in(part: &Part, strengths: &[f32]) -> (BufferId, Contents) {
    let word = |variable: usize| strengths.get(variable).map_or(0, |strength| strength.to_bits());
    (BufferId::Strengths, Contents::Words(part.model_variables().map(word).collect()))
}

/// Orders items by colour. Returns them, and each colour's range.
pub(super) fn by_colour(items: impl Iterator<Item = (usize, usize)>, colours: usize) -> (Vec<u32>, Vec<Range<usize>>) {
    let mut classes = vec![Vec::new(); colours];
    items.for_each(|(item, colour)| classes[colour].push(item as u32));
    (classes.concat(), classes.iter().map(Vec::len).collect::<crate::model::Offsets>().ranges().collect())
}
