// Both residuals of a state that is held as multipliers.
#import shared/reduce
#import shared/params
#import shared/threads/$threads
#import shared/slots/buffers
#import general/fused/links

fn normalise(logs: ptr<function, LaneValues>, states: u32, lane: u32) {
    var total = NO_TERMS;
    for (var turn = 0u; lane + turn * TEAM < states; turn++) {
        total = with_term(total, (*logs)[turn]);
    }
    total = team_log_total(total);
    for (var turn = 0u; lane + turn * TEAM < states; turn++) {
        (*logs)[turn] = normalised((*logs)[turn], total);
    }
}

// This lane's terms of KL(p || q). Only p is normalised yet.
fn divergence(log_p: ptr<function, LaneValues>, log_q: ptr<function, LaneValues>, states: u32, lane: u32) -> f32 {
    normalise(log_q, states, lane);
    var sum = 0.0;
    for (var turn = 0u; lane + turn * TEAM < states; turn++) {
        sum += log_divergence_term((*log_p)[turn], (*log_q)[turn]);
    }
    return sum;
}

fn measure(number: u32, lane: u32) -> vec3f {
    let variable = variable_at(number);
    var held: LaneValues;
    // c + Σ λ - (d - 1) log q, summed as small differences, which round less.
    var excess: LaneValues;
    for (var turn = 0u; lane + turn * TEAM < variable.states; turn++) {
        let at = variable.values + lane + turn * TEAM;
        held[turn] = beliefs[at];
        excess[turn] = fields[at] + beliefs[at];
    }
    var belief = held;
    normalise(&belief, variable.states, lane);
    var result = vec3f();
    for (var link = 0u; link < link_count(variable); link++) {
        let slot = slot_of(variable, link);
        var marginal = fresh_message(slot, lane);
        for (var turn = 0u; lane + turn * TEAM < slot.states; turn++) {
            let multiplier = multipliers[slot.values + lane + turn * TEAM];
            marginal[turn] += multiplier;
            excess[turn] += max(multiplier - held[turn], LOWEST);
            result.z = max(result.z, abs(multiplier));
        }
        result.x += divergence(&belief, &marginal, slot.states, lane);
    }
    for (var turn = 0u; lane + turn * TEAM < variable.states; turn++) {
        held[turn] += excess[turn] / f32(variable.degree - 1u);
    }
    result.y = divergence(&belief, &held, variable.states, lane);
    let whole = team_sum(result.x + result.y);
    if lane == 0u {
        variable_residuals[number] = whole;
    }
    return result;
}
