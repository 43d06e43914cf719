//! Cutting slots that have too many entries for one item into pieces. `shaders/general/pieces.wgsl` reads them.

use std::mem::offset_of;
use std::ops::Range;

use super::family::by_colour;
use super::shaders::{ITEMS_PER_REDUCING_THREAD, ThreadsPerItem};
use crate::backends::layout::tables::{self, Compiled, Encoding, Slot};
use crate::model::{FactorGraph, Graph};

/// In place of an `Encoding`, for a slot that has been cut.
pub(super) const PIECES: u32 = u32::MAX;
/// A slot is cut if the items of one thread could take more turns than this through its entries.
const MOST_TURNS: usize = 16_384;
pub(super) const WORDS_PER_RESULT: usize = 3;
const WORDS_PER_CUT: usize = 6;

/// A part's slots and tables, with its long slots cut.
pub(super) struct Pieces {
    pub slot_words: Vec<u32>,
    /// The compiled tables, then each cut, then each piece's slot.
    pub table_words: Vec<u32>,
    pub piece_slots_start: usize,
    pub by_colour: Vec<Range<usize>>,
    pub longest_thread: usize,
}

/// The most entries that a state of a slot has, and the turns that each takes.
fn entries_and_turns(slot: &Slot, words: &[u32]) -> (usize, usize) {
    let table = &words[slot.table as usize..];
    let others = slot.others as usize;
    match slot.encoding {
        Encoding::Entries => {
            let lengths = table[..=slot.states as usize].windows(2).map(|bounds| (bounds[1] - bounds[0]) as usize);
            (lengths.max().unwrap_or(0) / (others + 1), others + 1)
        }
        Encoding::Tensor => (table[2] as usize, others + 1),
        Encoding::Rows | Encoding::Products | Encoding::Potts => (others, 1),
    }
}

fn most_turns_per_item(threads: ThreadsPerItem) -> usize {
    if threads == ThreadsPerItem::One { MOST_TURNS / ITEMS_PER_REDUCING_THREAD } else { MOST_TURNS }
}

/// The most bytes that a factor's pieces add to any one buffer.
pub(super) fn factor_bytes(network: &FactorGraph, factor: usize, threads: ThreadsPerItem) -> usize {
    let graph = &network.graph;
    let table = network.tables.of(factor);
    let arity = graph.slots.length(factor);
    let entries = table.entries();
    let of_slot = |(_, values): (usize, Range<usize>)| {
        let states = values.len();
        let turns_per_state = arity * if table.is_dense() { entries / states } else { entries };
        let may_be_long = threads.turns(states) * turns_per_state > most_turns_per_item(threads)
            || (arity > 2 && entries >= tables::LEAST_TENSOR_ENTRIES);
        if may_be_long {
            WORDS_PER_CUT + WORDS_PER_RESULT * states * pieces_per_state(turns_per_state, states)
        } else {
            0
        }
    };
    4 * graph.slots_of(graph.scope(factor)).map(of_slot).sum::<usize>()
}

/// So many that a piece takes about as many turns as gathering all the slot's pieces does.
fn pieces_per_state(turns_per_state: usize, states: usize) -> usize {
    (turns_per_state / states).isqrt().max(1)
}

impl Pieces {
    /// `colours` has one for each variable, all below `colour_count`.
    pub fn cut(
        graph: &Graph,
        compiled: Compiled,
        threads: ThreadsPerItem,
        colours: &[usize],
        colour_count: usize,
    ) -> Self {
        let Compiled { slots, mut words } = compiled;
        let sizes: Vec<(usize, usize)> = slots.iter().map(|slot| entries_and_turns(slot, &words)).collect();
        let turns_of = |number: usize| threads.turns(slots[number].states as usize) * sizes[number].0 * sizes[number].1;
        // A Potts table's messages do not go through its entries.
        let is_long = |&number: &usize| match slots[number].encoding {
            Encoding::Tensor => true,
            Encoding::Potts => false,
            Encoding::Entries | Encoding::Rows | Encoding::Products => turns_of(number) > most_turns_per_item(threads),
        };
        let long = (0..slots.len()).filter(is_long).map(|number| (number, colours[slots[number].variable as usize]));
        let (long, long_by_colour) = by_colour(long, colour_count);

        // A measurement goes through a factor's entries twice.
        let mut turns: Vec<usize> = (0..slots.len()).map(|number| 2 * turns_of(number)).collect();
        let mut slot_words: Vec<u32> = bytemuck::cast_slice(&slots).to_vec();
        let mut piece_slots = Vec::new();
        let mut longest_piece = 0;
        let mut by_colour = Vec::new();
        for range in long_by_colour {
            let first_of_colour = piece_slots.len();
            for number in long[range].iter().map(|&number| number as usize) {
                let slot = slots[number];
                let states = slot.states as usize;
                let (entries, turns_each) = sizes[number];
                let pieces = pieces_per_state(entries * turns_each, states);
                let entries_per_piece = entries.div_ceil(pieces);
                let is_last = slots.get(number + 1).is_none_or(|next| next.factor_values != slot.factor_values);
                slot_words[word_of(number, offset_of!(Slot, encoding))] = PIECES;
                slot_words[word_of(number, offset_of!(Slot, table))] = words.len() as u32;
                let cut: [usize; WORDS_PER_CUT] = [
                    slot.encoding as usize,
                    slot.table as usize,
                    piece_slots.len(),
                    pieces,
                    entries_per_piece,
                    is_last.into(),
                ];
                words.extend(cut.map(|word| word as u32));
                piece_slots.extend(std::iter::repeat_n(number as u32, states * pieces));
                turns[number] = threads.turns(states) * (1 + pieces);
                longest_piece =
                    longest_piece.max(threads.turns(states * pieces) + threads.turns(entries_per_piece) * turns_each);
            }
            by_colour.push(first_of_colour..piece_slots.len());
        }
        let of_factors = graph.slots.ranges().map(|slots| turns[slots].iter().copied().max().unwrap_or(0));
        let longest_thread = threads.longest_thread(of_factors).max(longest_piece);
        let piece_slots_start = words.len();
        words.extend(piece_slots);
        Self { slot_words, table_words: words, piece_slots_start, by_colour, longest_thread }
    }

    pub fn count(&self) -> usize {
        self.table_words.len() - self.piece_slots_start
    }
}

fn word_of(slot: usize, field_offset: usize) -> usize {
    (slot * size_of::<Slot>() + field_offset) / 4
}
