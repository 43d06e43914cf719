//! The rows of each slice, and where each row finds the inputs of its factors.

use std::ops::Range;

use fearless_simd::prelude::*;

use super::order::{Order, RowKind};
use crate::backends::cpu::simd::{Block, LANES, blend, load, ones, prefetch};
use crate::engine::Problem;
use crate::model::MOST_SMALL_ARITY;
use crate::tasks;

/// A row whose partners lie in up to this many runs of consecutive lanes is loaded in vectors, and not lane by lane.
const MOST_RUNS: usize = 4;
const SLICES_PER_TASK: usize = 256;

/// One slot of each of a slice's variables, or of those that have so many.
#[derive(Clone, Copy, Default)]
pub(super) struct Row {
    pub slice: u32,
    /// Where its sources start: for each run an address less its lane, and a mask; or else an address for each lane of
    /// each other place.
    sources: u32,
    pub present: u16,
    /// The lanes whose variable comes first in its factor.
    pub first: u16,
    pub kind: RowKind,
    runs: u8,
}

/// Sixteen variables of one colour.
#[derive(Clone, Copy, Default)]
pub(super) struct Slice {
    pub present: u16,
    pub owned: u16,
    /// Whether no other rank has a copy of its variables, and none of them is a copy.
    pub is_interior: bool,
}

pub(super) struct Layout {
    pub order: Order,
    pub slices: Vec<Slice>,
    pub rows: Vec<Row>,
    sources: Vec<u32>,
}

/// An array of rows that kernels read. It has a gap where a sweep is writing one colour's rows.
#[derive(Clone, Copy)]
pub(super) struct Inputs<'a> {
    pub before: &'a [f32],
    pub after: &'a [f32],
    pub after_start: usize,
}

impl<'a> Inputs<'a> {
    pub fn whole(values: &'a [f32]) -> Self {
        Self { before: values, after: &[], after_start: values.len() }
    }

    #[inline(always)]
    fn from(self, address: u32, length: usize) -> &'a [f32] {
        let address = address as usize;
        let (values, start) = std::hint::select_unpredictable(
            address < self.before.len(),
            (self.before, address),
            (self.after, address.wrapping_sub(self.after_start)),
        );
        &values[start..start + length]
    }
}

impl Layout {
    pub fn new(problem: &Problem, order: Order) -> Self {
        let pieces = tasks::in_pieces(order.slices(), SLICES_PER_TASK, |slices| Piece::of(problem, &order, slices));
        let mut layout = Self {
            slices: Vec::with_capacity(order.slices()),
            rows: vec![Row::default(); order.rows()],
            sources: Vec::with_capacity(pieces.iter().map(|piece| piece.sources.len()).sum()),
            order,
        };
        for piece in pieces {
            let numbers = (layout.slices.len()..).take(piece.slices.len()).flat_map(|own| layout.order.rows_of(own));
            for (number, row) in numbers.zip(piece.rows) {
                layout.rows[number] = Row { sources: row.sources + layout.sources.len() as u32, ..row };
            }
            layout.slices.extend(piece.slices);
            layout.sources.extend(piece.sources);
        }
        layout
    }

    #[inline(always)]
    pub fn rows_of(&self, slice: usize) -> &[Row] {
        &self.rows[self.order.rows_of(slice)]
    }

    /// The blocks of some slices in an array of rows.
    #[inline(always)]
    pub fn slot_blocks(&self, slices: Range<usize>) -> Range<usize> {
        let order = &self.order;
        order.rows_of(slices.start).start * order.states..order.rows_of(slices.end - 1).end * order.states
    }

    /// Loads the inputs of a row's factors from their slots at another place, with a block for each state.
    #[inline(always)]
    pub fn gather<S: Simd>(&self, simd: S, row: Row, other: usize, inputs: Inputs, out: &mut [Block]) {
        let sources = &self.sources[row.sources as usize..];
        let length = out.len() * LANES;
        if row.runs == 0 && inputs.after.is_empty() {
            let addresses = &sources[other * LANES..][..LANES];
            for (state, out) in out.iter_mut().enumerate() {
                let values = &inputs.before[state * LANES..];
                let Some(last) = values.len().checked_sub(1) else { return };
                // The minimum changes no address, and spares each load a branch.
                out.0.iter_mut().zip(addresses).for_each(|(out, &address)| *out = values[last.min(address as usize)]);
            }
            return;
        }
        if row.runs == 0 {
            for (lane, &address) in sources[other * LANES..][..LANES].iter().enumerate() {
                let values = inputs.from(address, length - (LANES - 1));
                for (state, out) in out.iter_mut().enumerate() {
                    out.0[lane] = values[state * LANES];
                }
            }
            return;
        }
        let values = inputs.from(sources[0], length);
        for (state, out) in out.iter_mut().enumerate() {
            out.store(load(simd, values, state * LANES));
        }
        for &[start, lanes] in sources[2..2 * usize::from(row.runs)].as_chunks().0 {
            let values = inputs.from(start, length);
            let lanes = ones(simd, lanes as u16);
            for (state, out) in out.iter_mut().enumerate() {
                out.store(blend(lanes, load(simd, values, state * LANES), out.load(simd)));
            }
        }
    }

    /// The address for each lane of each other place. A row that is empty, or gathers in runs, lists none.
    #[inline(always)]
    fn listed_addresses(&self, row: Row) -> &[u32] {
        let places = if row.runs == 0 && row.present != 0 { usize::from(row.kind.arity) - 1 } else { 0 };
        &self.sources[row.sources as usize..][..places * LANES]
    }

    /// Asks for a row's own part of the inputs' array, and for all that it gathers.
    #[inline(always)]
    pub fn prefetch(&self, number: usize, states: usize, inputs: Inputs) {
        let row = self.rows[number];
        let runs = self.sources[row.sources as usize..][..2 * usize::from(row.runs)].as_chunks::<2>().0;
        // The gap in `inputs` hides nothing from a prefetch, which only counts on from the array's start.
        let fetch =
            |start: usize, lines: usize| (0..lines).for_each(|line| prefetch(inputs.before, start + line * LANES));
        for &[start, _] in runs {
            // A run that is shifted is loaded from one more cache line than it has states.
            fetch(start as usize, states);
            fetch(start as usize + states * LANES - 1, 1);
        }
        self.listed_addresses(row).iter().for_each(|&address| fetch(address as usize, states));
        fetch(number * states * LANES, states);
    }

    /// The variables that are marked, or share a factor with one that is. There is a word for each slice.
    pub fn near(&self, marked: &[u16]) -> Vec<u16> {
        let mut near = marked.to_vec();
        if marked.iter().zip(&self.slices).all(|(&lanes, slice)| lanes == slice.present) {
            return near;
        }
        let row_length = (self.order.states * LANES) as u32;
        // `lanes` have partners in consecutive lanes, from the one at `start` for lane 0.
        let mut mark = |start: u32, lanes: u16| {
            if lanes != 0 {
                let first = lanes.trailing_zeros();
                let address = start.wrapping_add(first);
                let slice = self.rows[(address / row_length) as usize].slice;
                near[slice as usize] |= lanes >> first << (address % LANES as u32);
            }
        };
        for (slice, &lanes) in marked.iter().enumerate().filter(|(_, lanes)| **lanes != 0) {
            for row in self.rows_of(slice).iter().filter(|row| row.present & lanes != 0) {
                let sources = &self.sources[row.sources as usize..];
                for &[start, run] in sources[..2 * usize::from(row.runs)].as_chunks().0 {
                    mark(start, lanes & run as u16);
                }
                for (at, &address) in self.listed_addresses(*row).iter().enumerate() {
                    let lane = at % LANES;
                    mark(address.wrapping_sub(lane as u32), lanes & row.present & 1 << lane);
                }
            }
        }
        near
    }
}

/// The layout of some slices, with its sources counted from its own first.
#[derive(Default)]
struct Piece {
    slices: Vec<Slice>,
    rows: Vec<Row>,
    sources: Vec<u32>,
}

impl Piece {
    fn of(problem: &Problem, order: &Order, slices: Range<usize>) -> Self {
        let mut piece = Self::default();
        let mut rows: Vec<(Row, [[u32; LANES]; MOST_SMALL_ARITY - 1])> = Vec::new();
        for slice in slices {
            let variables = order.variables_of(slice);
            let lanes_in = |range: &Range<usize>| {
                variables.iter().map(|(lane, variable)| u16::from(range.contains(variable)) << lane).sum::<u16>()
            };
            let present = lanes_in(&(0..usize::MAX));
            let is_interior = lanes_in(&problem.subdomain.interior) == present;
            piece.slices.push(Slice { present, owned: lanes_in(&problem.subdomain.owned), is_interior });

            rows.clear();
            let empty = Row { slice: slice as u32, kind: RowKind::PAIR, ..Row::default() };
            rows.resize(order.rows_of(slice).len(), (empty, Default::default()));
            order.for_each_slot(problem, slice, |slot| {
                let (row, partners) = &mut rows[slot.row];
                row.kind = slot.kind;
                row.present |= 1 << slot.lane;
                row.first |= u16::from(slot.link.place() == 0) << slot.lane;
                partners.iter_mut().zip(slot.partners).for_each(|(lanes, &address)| lanes[slot.lane] = address);
            });
            rows.iter().for_each(|(row, partners)| piece.add(*row, &partners[..usize::from(row.kind.arity) - 1]));
        }
        piece
    }

    /// `partners` has, for each other place of the row's factors, the address in each lane.
    fn add(&mut self, row: Row, partners: &[[u32; LANES]]) {
        let start = self.sources.len();
        let mut left = row.present;
        while left != 0 && partners.len() == 1 && self.sources.len() < start + 2 * MOST_RUNS {
            let shifts: [u32; LANES] = std::array::from_fn(|lane| partners[0][lane].wrapping_sub(lane as u32));
            let shift = shifts[left.trailing_zeros() as usize];
            let run = left & (0..LANES).map(|lane| u16::from(shifts[lane] == shift) << lane).sum::<u16>();
            self.sources.extend([shift, run.into()]);
            left &= !run;
        }
        let mut runs = (self.sources.len() - start) / 2;
        if left != 0 {
            runs = 0;
            self.sources.truncate(start);
            self.sources.extend(partners.as_flattened());
        }
        self.rows.push(Row { sources: start as u32, runs: runs as u8, ..row });
    }
}
