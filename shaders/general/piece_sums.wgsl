// Sums the terms of each piece.
#import shared/each
#import shared/threads/$threads
#import shared/slots/buffers
#import general/buffers
#import general/entry
#import general/pieces

// Stands for the log of an empty sum.
const NOTHING = -1e38;

fn run(number: u32, lane: u32) {
    let piece = piece_at(number);
    let end = min(piece.first_entry + piece.cut.entries_per_piece, entry_count(piece.cut.slot, piece.state));
    var held = NO_TERMS;
    var implied = NO_TERMS;
    for (var entry = piece.first_entry + lane; entry < end; entry += TEAM) {
        let terms = entry_terms(piece.cut.slot, piece.state, entry);
        held = with_term(held, terms.x);
        implied = with_term(implied, terms.y);
    }
    held = team_log_total(held);
    implied = team_log_total(implied);
    if lane == 0u {
        let is_empty = end <= piece.first_entry;
        piece_results[result_at(number, HELD)] = select(held.x + held.y, NOTHING, is_empty);
        piece_results[result_at(number, IMPLIED)] = select(implied.x + implied.y, NOTHING, is_empty);
    }
}
