//! What a kernel family tells the engine: how to lay out a part, and which kernels make an iteration.

use std::collections::HashMap;
use std::ops::Range;

use wgpu::Buffer;

use super::Gpu;
use super::buffers::BufferId;
use super::shaders::{KernelId, Variant};
use crate::backends::layout;
use crate::engine::{Form, Problem, SlotArray};
use crate::error::Result;
use crate::model::chunks;
use crate::partition::Part;
use crate::tasks;

/// The items that a kernel runs on, in one part.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Items {
    OwnedVariables,
    AllVariables,
    Factors,
    Slots,
    /// The variables of this colour that are awake.
    VariablesOfColour(usize),
    AllOfColour(usize),
    CopiesOfColour(usize),
    SlotsOfColour(usize),
    Bundles,
    BundlesOfColour(usize),
    Pieces,
    PiecesOfColour(usize),
    Gates,
    GatesOfColour(usize),
}

impl Items {
    /// All items of the same sort.
    pub fn whole(self) -> Self {
        match self {
            Self::Factors => Self::Factors,
            Self::Slots | Self::SlotsOfColour(_) => Self::Slots,
            Self::Pieces | Self::PiecesOfColour(_) => Self::Pieces,
            Self::Gates | Self::GatesOfColour(_) => Self::Gates,
            Self::OwnedVariables
            | Self::AllVariables
            | Self::VariablesOfColour(_)
            | Self::AllOfColour(_)
            | Self::CopiesOfColour(_)
            | Self::Bundles
            | Self::BundlesOfColour(_) => Self::AllVariables,
        }
    }
}

#[derive(Clone, Copy)]
pub(super) enum Op {
    /// A kernel, on these items of every part.
    Run(KernelId, Items),
    /// Brings the copies in this buffer up to date.
    Exchange(BufferId),
    /// Fills this buffer of every part with zeros.
    Clear(BufferId),
}

pub(super) const MULTIPLIERS: (SlotArray, BufferId) = (SlotArray::Multipliers, BufferId::Multipliers);
pub(super) const ADMM_STATE: &[(SlotArray, BufferId)] = &[MULTIPLIERS, (SlotArray::Potentials, BufferId::Potentials)];
pub(super) const MESSAGE_STATE: &[(SlotArray, BufferId)] = &[(SlotArray::Messages, BufferId::Messages)];
/// The work of moving a slot's value, in table entries.
pub(super) const WORK_PER_VALUE: usize = 8;

#[derive(Default)]
pub(super) struct Program {
    /// Derives what a loaded state does not hold.
    pub restore: Vec<Op>,
    /// All that it derives, if that is zero in a state of zeros. Such a state then needs no kernel.
    pub restored: Option<BufferId>,
    pub iterate: Vec<Op>,
    /// Before a measurement, marks where sweeps of an active set have changed the terms of the residuals.
    pub outdate: Vec<Op>,
    pub measure: Vec<Op>,
    /// Chooses the active set from a measurement. It ends with `listing`.
    pub focus: Vec<Op>,
}

impl Program {
    /// Lists each colour's variables that are awake.
    pub fn listing(colours: usize) -> Vec<Op> {
        let compact = (0..colours).map(|colour| Op::Run(KernelId::Compact, Items::AllOfColour(colour)));
        [Op::Exchange(BufferId::Awake)].into_iter().chain(compact).collect()
    }

    pub fn ops(&self) -> impl Iterator<Item = Op> {
        [&self.restore, &self.iterate, &self.outdate, &self.measure, &self.focus].into_iter().flatten().copied()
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

    pub fn words(&self) -> usize {
        match self {
            Self::Zeros(words) => *words,
            Self::Words(words) => words.len(),
        }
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
pub(super) struct PartSetup {
    pub variant: Variant,
    /// The engine adds `fields`, `beliefs`, `partials`, and those of the active set.
    pub buffers: Vec<(BufferId, Contents)>,
    pub items: HashMap<Items, Range<usize>>,
    /// The rough work of the heaviest kernel, in table entries: over all factors, and over all items of another sort.
    pub work_on_factors: f64,
    pub work: f64,
    /// The most turns that one thread takes through all its loops.
    pub longest_thread: usize,
    /// The length of an array with a vector for each slot and each bundle.
    pub slot_values: usize,
}

impl PartSetup {
    /// The kernels of some operations that have any items, each once, with the number of all its items.
    pub fn kernels_with_work<'a>(&self, ops: impl Iterator<Item = &'a Op>) -> Vec<(KernelId, usize)> {
        let mut kernels: Vec<(KernelId, usize)> = Vec::new();
        for op in ops {
            let &Op::Run(kernel, items) = op else { continue };
            let count = self.items[&items].len();
            match kernels.iter_mut().find(|own| own.0 == kernel) {
                Some(own) => own.1 += count,
                None => kernels.push((kernel, count)),
            }
        }
        kernels.retain(|&(_, count)| count > 0);
        kernels
    }
}

pub(super) trait Family: Send {
    fn name(&self) -> &'static str;

    fn program(&self) -> Program;

    /// About the bytes that the whole model takes on the device.
    fn bytes(&self, problem: &Problem) -> usize;

    fn split(&self, problem: &Problem, buffer_limit: usize) -> Result<Vec<Part>>;

    fn plan(&self, problem: &Problem, part: &Part) -> PartSetup;

    /// The part's tables, unless `plan` has them. They take long to make, so the kernels are compiled meanwhile.
    fn terms(&self, _problem: &Problem, _part: &Part) -> Option<Contents> {
        None
    }

    /// The state's arrays, and the buffers that hold them.
    fn state(&self) -> &'static [(SlotArray, BufferId)];

    fn form(&self) -> Form {
        Form::Full
    }

    /// The words that each factor has in a slot array, if the factor runs fastest there.
    fn words_apart(&self) -> Option<usize> {
        None
    }

    /// If the kernels hold messages as weights and not as logs: how far below 0 the log of one may be.
    fn message_range(&self) -> Option<f64> {
        None
    }

    /// The unary costs of the whole model, as the kernels read them.
    fn fields(&self, problem: &Problem) -> Vec<f32> {
        layout::unary_costs(problem)
    }
}

/// Appends items to `list` by colour, and returns each colour's range there.
pub(super) fn by_colour(
    list: &mut Vec<u32>,
    items: Range<usize>,
    colours: usize,
    colour_of: impl Fn(usize) -> Option<usize> + Sync,
) -> Vec<Range<usize>> {
    const ITEMS_PER_TASK: usize = 1 << 16;
    let pieces = tasks::run(chunks(items, ITEMS_PER_TASK).collect(), |items| {
        let mut classes = vec![Vec::new(); colours];
        items
            .filter_map(|item| Some((item, colour_of(item)?)))
            .for_each(|(item, colour)| classes[colour].push(item as u32));
        classes
    });
    let append = |colour: usize| {
        let start = list.len();
        pieces.iter().for_each(|classes| list.extend(&classes[colour]));
        start..list.len()
    };
    (0..colours).map(append).collect()
}
