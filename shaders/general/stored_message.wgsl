// Messages and marginals of any length, which go through `marginals`.
#import shared/params
#import shared/threads/$threads
#import shared/slots/buffers
#import general/buffers
#import general/message
#import general/pieces
#import $constants

// Writes the message to `marginals`, and returns the largest entry.
fn compute_message(slot: Slot, lane: u32) -> f32 {
    let groundwork = prepare_message(slot, lane);
    var top = LOWEST;
    for (var state = lane; state < slot.states; state += TEAM) {
        var value: f32;
        if HAS_PIECES && slot.encoding == PIECES {
            value = pieces_message(slot, state);
        } else if HAS_GATE && slot.encoding == GATE {
            // `gate_messages` has left it there.
            value = marginals[slot.values + state];
        } else {
            value = message_entry(slot, state, groundwork);
        }
        marginals[slot.values + state] = value;
        top = max(top, value);
    }
    return team_max(top);
}

// Writes the slot's log marginal to `marginals`, and returns its largest entry.
fn compute_marginal(slot: Slot, lane: u32) -> f32 {
    let shift = compute_message(slot, lane);
    var top = LOWEST;
    for (var state = lane; state < slot.states; state += TEAM) {
        let at = slot.values + state;
        let marginal = input_at(at) + max(marginals[at] - shift, params.message_floor);
        marginals[at] = marginal;
        top = max(top, marginal);
    }
    return team_max(top);
}
