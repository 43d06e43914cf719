//! Which slices are awake, and sharing them among the threads.

use std::cell::RefCell;
use std::ops::Range;

use super::kernels::{Own, SLICES_AHEAD};
use super::layout::Layout;
use super::messages::Workspace;
use crate::backends::cpu::simd::Block;
use crate::tasks;

/// A slice, and its lanes that are swept.
#[derive(Clone, Copy)]
pub(super) struct Awake {
    slice: u32,
    lanes: u16,
}

/// The slices of one colour that are awake: those that other ranks send or need, and the interior.
#[derive(Default)]
pub(super) struct Worklist {
    pub outer: Vec<Awake>,
    pub interior: Vec<Awake>,
}

impl Worklist {
    /// `masks` has the lanes that are awake in every slice.
    pub fn of(layout: &Layout, slices: Range<usize>, masks: &[u16]) -> Self {
        let awake =
            slices.filter(|&slice| masks[slice] != 0).map(|slice| Awake { slice: slice as u32, lanes: masks[slice] });
        let (interior, outer) = awake.partition(|awake| layout.slices[awake.slice as usize].is_interior);
        Self { outer, interior }
    }
}

/// Working space that each thread keeps, since a task is too short to allocate it anew.
#[derive(Default)]
pub(super) struct Scratch {
    pub space: Workspace,
    pub messages: Vec<Block>,
    pub vector: Vec<Block>,
}

thread_local! {
    static SCRATCH: RefCell<Scratch> = RefCell::default();
}

/// What is left of an array, from which ranges are taken in rising order. An empty array gives empty ranges.
#[derive(Default)]
pub(super) struct Rest<'a> {
    blocks: &'a mut [Block],
    start: usize,
}

impl<'a> Rest<'a> {
    /// `blocks` are those of the whole array from `start` on.
    pub fn new(blocks: &'a mut [Block], start: usize) -> Self {
        Self { blocks, start }
    }

    #[inline]
    fn take(&mut self, range: Range<usize>) -> Self {
        _ = self.blocks.split_off_mut(..range.start - self.start);
        self.start = range.end;
        Self { blocks: self.blocks.split_off_mut(..range.len()).unwrap_or_default(), start: range.start }
    }
}

/// The beliefs, the multipliers, the companions and the marginals.
pub(super) struct Arrays<'a>(pub [Rest<'a>; 4]);

impl Arrays<'_> {
    #[inline]
    fn take(&mut self, layout: &Layout, slices: Range<usize>) -> Self {
        let states = layout.order.states;
        let slots = layout.slot_blocks(slices.clone());
        let [beliefs, multipliers, companions, marginals] = &mut self.0;
        let beliefs = beliefs.take(slices.start * states..slices.end * states);
        Self([beliefs, multipliers.take(slots.clone()), companions.take(slots.clone()), marginals.take(slots)])
    }

    /// Runs `work` on each slice that is awake, in tasks of `per_task`.
    pub fn for_each(
        mut self,
        layout: &Layout,
        awake: &[Awake],
        per_task: usize,
        work: impl Fn(&mut Own, &mut Scratch) + Sync,
    ) {
        let span = |awake: &[Awake]| awake[0].slice as usize..awake[awake.len() - 1].slice as usize + 1;
        let pieces = awake.chunks(per_task).map(|awake| (awake, self.take(layout, span(awake)))).collect();
        tasks::run(pieces, |(awake, mut arrays)| {
            SCRATCH.with_borrow_mut(|scratch| {
                scratch.vector.resize(layout.order.states, Block::ZERO);
                for (at, &Awake { slice, lanes }) in awake.iter().enumerate() {
                    let upcoming = awake[(at + SLICES_AHEAD).min(awake.len() - 1)].slice as usize;
                    let slice = slice as usize;
                    let [belief, multipliers, companions, marginals] =
                        arrays.take(layout, slice..slice + 1).0.map(|own| own.blocks);
                    work(&mut Own { slice, lanes, upcoming, belief, multipliers, companions, marginals }, scratch);
                }
            })
        });
    }
}
