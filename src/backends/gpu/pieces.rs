//! Cutting slots that have too many entries for one item into pieces. `shaders/general/pieces.wgsl` reads them.

use std::mem::offset_of;
use std::ops::Range;

use super::family::by_colour;
use super::shaders::ThreadsPerItem;
use super::vectors::Variables;
use crate::backends::layout::tables::{self, Compiled, Encoding, Slot};
use crate::engine::CHUNK;
use crate::model::{FactorGraph, Graph};
use crate::tasks;

/// In place of an `Encoding`, for a slot that has been cut.
pub(super) const PIECES: u32 = u32::MAX;
/// A slot is cut if the items of one thread could take more turns than this through its entries.
const MOST_TURNS: usize = 16_384;
pub(super) const WORDS_PER_RESULT: usize = 3;
const WORDS_PER_CUT: usize = 6;

/// A part's slots and tables, with its long slots cut.
pub(super) struct Pieces {
    pub slot_words: Vec<u32>,
    /// The table entries of all messages, and of measuring all factors of the ADMM.
    pub message_entries: usize,
    pub factor_entries: usize,
    /// The compiled tables, then each cut, then each piece's slot.
    pub table_words: Vec<u32>,
    pub piece_slots_start: usize,
    pub count: usize,
    pub by_colour: Vec<Range<usize>>,
    pub longest_thread: usize,
}

/// A summary of the sizes of some slots.
#[derive(Default)]
struct Survey {
    message_entries: usize,
    factor_entries: usize,
    /// The most turns of one that is not cut.
    longest: usize,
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
        Encoding::Rows | Encoding::Products | Encoding::Potts | Encoding::Band => (others, 1),
        // About the work of each of its slots.
        Encoding::Gate => (8, 1),
    }
}

pub(super) fn most_turns_per_item(threads: ThreadsPerItem) -> usize {
    MOST_TURNS / threads.rounds()
}

/// For each of a factor's slots, before its table is compiled: its states, and the most turns that one of them takes.
fn estimates(factor_graph: &FactorGraph, factor: usize) -> impl Iterator<Item = (usize, usize)> {
    let is_dense = factor_graph.tables.unweighted(factor).is_some_and(|table| table.is_dense());
    let entries = factor_graph.tables.entries_of(factor);
    let shape = factor_graph.graph.shape_of(factor);
    let arity = shape.len();
    let entries_with = move |states: usize| if is_dense { entries / states } else { entries };
    shape.into_iter().map(move |states| (states, arity * entries_with(states)))
}

fn may_be_tensor(factor_graph: &FactorGraph, factor: usize) -> bool {
    factor_graph.graph.slots.length(factor) > 2
        && factor_graph.tables.entries_of(factor) >= tables::LEAST_TENSOR_ENTRIES
}

/// The most turns that a thread takes for one of a factor's messages, were it not cut.
pub(super) fn message_turns(factor_graph: &FactorGraph, factor: usize, threads: ThreadsPerItem) -> usize {
    let turns =
        estimates(factor_graph, factor).map(|(states, turns_per_state)| threads.turns(states) * turns_per_state);
    if may_be_tensor(factor_graph, factor) { MOST_TURNS + 1 } else { turns.max().unwrap_or(0) }
}

/// The most bytes that a factor's pieces add to any one buffer.
pub(super) fn factor_bytes(factor_graph: &FactorGraph, factor: usize, threads: ThreadsPerItem) -> usize {
    if factor_graph.tables.gate_of(factor).is_some() {
        // It has no pieces, but a place in the list of each of its colours.
        return 4 * (1 + factor_graph.graph.slots.length(factor));
    }
    if message_turns(factor_graph, factor, threads) <= most_turns_per_item(threads) {
        return 0;
    }
    let of_slot = |(states, turns)| WORDS_PER_CUT + WORDS_PER_RESULT * states * pieces_per_state(turns, states);
    4 * estimates(factor_graph, factor).map(of_slot).sum::<usize>()
}

/// The number of pieces at which a piece takes about as many turns as gathering all the slot's pieces does.
fn pieces_per_state(turns_per_state: usize, states: usize) -> usize {
    (turns_per_state / states).isqrt().max(1)
}

impl Pieces {
    pub fn cut(graph: &Graph, compiled: Compiled, threads: ThreadsPerItem, variables: &Variables) -> Self {
        let Compiled { slots, mut words } = compiled;
        let turns_of = |slot: &Slot| {
            let (entries, turns_each) = entries_and_turns(slot, &words);
            threads.turns(slot.states as usize) * entries * turns_each
        };
        // The messages of some do not go through their entries.
        let is_long = |slot: &Slot| match slot.encoding {
            Encoding::Tensor => true,
            Encoding::Potts | Encoding::Band | Encoding::Gate => false,
            Encoding::Entries | Encoding::Rows | Encoding::Products => turns_of(slot) > most_turns_per_item(threads),
        };
        let colour_if_long =
            |number: usize| is_long(&slots[number]).then(|| variables.colour_of(slots[number].variable as usize));
        let mut long = Vec::new();
        let long_by_colour = by_colour(&mut long, 0..slots.len(), variables.colour_count, colour_if_long);

        let survey = |factors: Range<usize>| {
            let mut survey = Survey::default();
            for slot in &slots[graph.slots.span(factors)] {
                let entries = threads.0 * turns_of(slot);
                survey.factor_entries += entries;
                survey.message_entries += if slot.encoding == Encoding::Potts { 0 } else { entries };
                // A measurement goes through a factor's entries twice.
                survey.longest = survey.longest.max(if is_long(slot) { 0 } else { 2 * turns_of(slot) });
            }
            survey
        };
        let surveys = tasks::in_pieces(graph.factors(), CHUNK, survey);
        let mut longest_slot = surveys.iter().map(|survey| survey.longest).max().unwrap_or(0);
        let mut slot_words: Vec<u32> = bytemuck::cast_slice(&slots).to_vec();
        let mut piece_slots = Vec::new();
        let mut longest_piece = 0;
        let mut by_colour = Vec::new();
        for range in long_by_colour {
            let first_of_colour = piece_slots.len();
            for number in long[range].iter().map(|&number| number as usize) {
                let slot = slots[number];
                let states = slot.states as usize;
                let (entries, turns_each) = entries_and_turns(&slot, &words);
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
                longest_slot = longest_slot.max(threads.turns(states) * (1 + pieces));
                longest_piece =
                    longest_piece.max(threads.turns(states * pieces) + threads.turns(entries_per_piece) * turns_each);
            }
            by_colour.push(first_of_colour..piece_slots.len());
        }
        let longest_thread = (threads.rounds() * longest_slot).max(longest_piece);
        let piece_slots_start = words.len();
        let count = piece_slots.len();
        words.extend(piece_slots);
        let message_entries = surveys.iter().map(|survey| survey.message_entries).sum();
        let factor_entries = surveys.iter().map(|survey| survey.factor_entries).sum();
        Self {
            slot_words,
            message_entries,
            factor_entries,
            table_words: words,
            piece_slots_start,
            count,
            by_colour,
            longest_thread,
        }
    }
}

fn word_of(slot: usize, field_offset: usize) -> usize {
    (slot * size_of::<Slot>() + field_offset) / 4
}
