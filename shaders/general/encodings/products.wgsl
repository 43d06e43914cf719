// Messages from a matrix of exp(-cost).
#import shared/params
#import shared/math
#import shared/threads/$threads
#import shared/slots/buffers
#import general/buffers
#import $constants

const TEAMS = WORKGROUP / TEAM;

// The exponentials of each team's inputs, up to STAGED of them.
var<workgroup> weights: array<f32, STAGED * TEAMS>;

// Any other is read as rows of costs.
fn is_product(slot: Slot) -> bool {
    return slot.encoding == PRODUCTS && slot.others <= STAGED && alpha_of(slot) == 1.0;
}

// `top` is the largest input.
fn stage_weights(slot: Slot, top: f32, lane: u32) {
    for (var other = lane; other < select(0u, slot.others, is_product(slot) && slot.states > 0u); other += TEAM) {
        weights[other * TEAMS + seat / TEAM] = decay(input_at(other_values(slot) + other) - top);
    }
    team_barrier();
}

fn products_message(slot: Slot, state: u32) -> f32 {
    var sum = 0.0;
    for (var other = 0u; other < slot.others; other++) {
        sum += weights[other * TEAMS + seat / TEAM] * table_value(slot.table + (slot.others + other) * slot.states + state);
    }
    return log(sum);
}
