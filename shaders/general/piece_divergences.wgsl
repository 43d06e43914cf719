// Each piece's share of its factor's term of the dual residual, from the sums of all the slot's pieces.
#import shared/each
#import shared/threads/$threads
#import shared/slots/buffers
#import general/buffers
#import general/entry
#import general/pieces

fn run(number: u32, lane: u32) {
    let piece = piece_at(number);
    let cut = piece.cut;
    var held = NO_TERMS;
    var implied = NO_TERMS;
    for (var other = lane; other < select(0u, cut.slot.states * cut.pieces_per_state, cut.is_last); other += TEAM) {
        let own = inputs_at(cut.slot.values + other / cut.pieces_per_state);
        held = with_term(held, own.x + piece_results[result_at(cut.first_piece + other, HELD)]);
        implied = with_term(implied, own.y + piece_results[result_at(cut.first_piece + other, IMPLIED)]);
    }
    held = team_log_total(held);
    implied = team_log_total(implied);
    let end = min(piece.first_entry + cut.entries_per_piece, entry_count(cut.slot, piece.state));
    var dual = 0.0;
    for (var entry = piece.first_entry + lane; entry < select(0u, end, cut.is_last); entry += TEAM) {
        let logs = entry_logs(cut.slot, piece.state, entry);
        dual += log_divergence_term(normalised(logs.x, held), normalised(logs.y, implied));
    }
    dual = team_sum(dual);
    if lane == 0u {
        piece_results[result_at(number, DIVERGENCE)] = dual;
    }
}
