// A slot with too many entries for one item is cut into pieces, each a run of the entries of one state.
// `src/backends/gpu/pieces.rs` lays them out.
#import shared/slots/buffers
#import general/buffers
#import $constants

@group(0) @binding(12) var<storage, read_write> piece_results: array<f32>;

// What the `table` of a slot with the encoding PIECES leads to.
struct Cut {
    // The slot, with its real encoding and table.
    slot: Slot,
    first_piece: u32,
    pieces_per_state: u32,
    entries_per_piece: u32,
    // Whether the factor is measured from this slot.
    is_last: bool,
}

struct Piece {
    cut: Cut,
    state: u32,
    first_entry: u32,
}

// A piece's results: the logsumexp of each of `entry_terms`, and its terms of the dual residual.
const HELD = 0u;
const IMPLIED = 1u;
const DIVERGENCE = 2u;

fn result_at(piece: u32, which: u32) -> u32 {
    return 3u * piece + which;
}

fn cut_of(slot: Slot) -> Cut {
    var whole = slot;
    whole.encoding = tables[slot.table];
    whole.table = tables[slot.table + 1u];
    return Cut(whole, tables[slot.table + 2u], tables[slot.table + 3u], tables[slot.table + 4u], tables[slot.table + 5u] == 1u);
}

fn piece_at(number: u32) -> Piece {
    let cut = cut_of(slots[tables[PIECE_SLOTS + number]]);
    let within = number - cut.first_piece;
    return Piece(cut, within / cut.pieces_per_state, within % cut.pieces_per_state * cut.entries_per_piece);
}

fn pieces_message(slot: Slot, state: u32) -> f32 {
    let cut = cut_of(slot);
    var sum = NO_TERMS;
    for (var piece = 0u; piece < cut.pieces_per_state; piece++) {
        sum = with_term(sum, piece_results[result_at(cut.first_piece + state * cut.pieces_per_state + piece, HELD)]);
    }
    return log_of(sum);
}
