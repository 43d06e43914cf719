// A link's message: the far weight of the table, and what the inputs near each state add to that.
#import image/buffers

// Each team's inputs, with as many zeros on both sides as the table reaches.
const ROW = TEAM * TURNS + REACH;
const STAGED = REACH + WORKGROUP / TEAM * ROW;
var<workgroup> staged: array<f32, STAGED>;

// A kernel calls this before its first message.
fn clear_staged_inputs() {
    if REACH > 1u {
        for (var at = seat; at < STAGED; at += WORKGROUP) {
            staged[at] = 0.0;
        }
        team_barrier();
    }
}

fn table_weight(distance: u32, edge_weight: f32) -> f32 {
    if WEIGHTED {
        return exp(-edge_weight * terms[distance]);
    }
    return terms[distance];
}

// The message into a link's slot, with 1 where the lane has no state.
fn fresh_message(link: Link, lane: u32) -> LaneValues {
    let logs = log_belief_of(select(link.neighbour, 0u, link.neighbour == NONE), lane);
    let theirs = held_message(link.slot ^ 1u, lane);
    var inputs: LaneValues;
    #each inputs[TURN] = decay(logs[TURN]) / theirs[TURN];
    let edge_weight = terms[select(0u, FIRST_WEIGHT + link.slot / 2u, WEIGHTED)];
    let far = table_weight(REACH, edge_weight);
    let extra_at_zero = table_weight(0u, edge_weight) - far;
    var near: LaneValues;
    #each near[TURN] = extra_at_zero * inputs[TURN];
    if REACH > 1u {
        let here = REACH + seat / TEAM * ROW + seat % TEAM;
        #each staged[here + TURNu * TEAM] = inputs[TURN];
        team_barrier();
        // With a constant bound the loop would be written out, and a wide table would take too many registers.
        let reach = min(u32(terms[REACH + 1u]), REACH);
        for (var distance = 1u; distance < reach; distance++) {
            let extra = table_weight(distance, edge_weight) - far;
            #each near[TURN] += extra * (staged[here + TURNu * TEAM - distance] + staged[here + TURNu * TEAM + distance]);
        }
        team_barrier();
    }
    let scale = 1.0 / total_of(inputs);
    #each near[TURN] = select(1.0, far + scale * near[TURN], has_state(lane, TURNu));
    return near;
}
