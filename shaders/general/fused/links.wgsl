// What the fused kernels share. A team takes a variable and all its links, with each vector in its lanes' registers:
// a lane holds the states lane, lane + TEAM, ..., at most TURNS of them. Only multipliers and beliefs are stored.
#import shared/params
#import shared/threads/$threads
#import shared/slots/buffers
#import general/message
#import $constants

alias LaneValues = array<f32, TURNS>;

fn link_count(variable: Variable) -> u32 {
    return common_turns(variable.degree, LARGEST_DEGREE);
}

// One beyond the variable's degree has no states.
fn slot_of(variable: Variable, link: u32) -> Slot {
    var slot = slots[links[min(variable.first_link + link, variable.end_link - 1u)]];
    slot.states *= u32(link < variable.degree);
    return slot;
}

fn fresh_message(slot: Slot, lane: u32) -> LaneValues {
    let groundwork = prepare_message(slot, lane);
    var message: LaneValues;
    var top = LOWEST;
    for (var turn = 0u; lane + turn * TEAM < slot.states; turn++) {
        message[turn] = message_entry(slot, lane + turn * TEAM, groundwork);
        top = max(top, message[turn]);
    }
    top = team_max(top);
    for (var turn = 0u; lane + turn * TEAM < slot.states; turn++) {
        message[turn] = max(message[turn] - top, params.message_floor);
    }
    return message;
}

// Turns the messages that a sweep has left in a variable's slots into multipliers.
fn finish_multipliers(variable: Variable, lane: u32) {
    for (var link = variable.first_link; link < variable.end_link; link++) {
        let first = slots[links[link]].values;
        for (var state = lane; state < variable.states; state += TEAM) {
            multipliers[first + state] = beliefs[variable.values + state] - multipliers[first + state];
        }
    }
}
