// The factors' terms of the dual residual. A factor is measured from its last slot, in the part that owns that
// variable.
#import shared/reduce
#import shared/params
#import shared/threads/$threads
#import shared/slots/buffers
#import general/buffers
#import general/entry
#import general/pieces
#import $constants

@group(0) @binding(16) var<storage, read> last_slots: array<u32>;

fn sum_over_pieces(slot: Slot, lane: u32) -> f32 {
    let cut = cut_of(slot);
    var sum = 0.0;
    for (var piece = lane; piece < slot.states * cut.pieces_per_state; piece += TEAM) {
        sum += piece_results[result_at(cut.first_piece + piece, DIVERGENCE)];
    }
    return sum;
}

fn measure(factor: u32, lane: u32) -> vec3f {
    let slot = slots[last_slots[factor]];
    let is_cut = HAS_PIECES && slot.encoding == PIECES;
    let states = select(0u, slot.states, is_owned(slot.variable) && !is_cut && slot.encoding != GATE);
    var held = NO_TERMS;
    var implied = NO_TERMS;
    for (var state = lane; state < states; state += TEAM) {
        let count = entry_count(slot, state);
        for (var number = 0u; number < count; number++) {
            let logs = entry_logs(slot, state, number);
            held = with_term(held, logs.x);
            implied = with_term(implied, logs.y);
        }
    }
    held = team_log_total(held);
    implied = team_log_total(implied);
    var dual = 0.0;
    if is_cut && is_owned(slot.variable) {
        dual = sum_over_pieces(slot, lane);
    }
    for (var state = lane; state < states; state += TEAM) {
        let count = entry_count(slot, state);
        for (var number = 0u; number < count; number++) {
            let logs = entry_logs(slot, state, number);
            dual += log_divergence_term(normalised(logs.x, held), normalised(logs.y, implied));
        }
    }
    return vec3f(0.0, dual, 0.0);
}
