// Both residuals of an image's state.
#import shared/reduce
#import shared/pairs/residuals
#import image/message

var<workgroup> has_work: array<u32, WORKGROUP / TEAM>;

// Whether any team of the workgroup has work. All threads get the same answer, so they may branch on it.
fn any_has_work(own: bool) -> bool {
    if seat % TEAM == 0u {
        has_work[seat / TEAM] = u32(own);
    }
    var flags = workgroupUniformLoad(&has_work);
    var count = 0u;
    for (var team = 0u; team < WORKGROUP / TEAM; team++) {
        count += flags[team];
    }
    return count > 0u;
}

// This lane's terms of KL(belief || belief times the ratios, normalised).
fn divergence(belief: LaneValues, ratios: LaneValues) -> f32 {
    var moved: LaneValues;
    #each moved[TURN] = belief[TURN] * ratios[TURN];
    let total = total_of(moved);
    var sum = 0.0;
    #each sum += divergence_term(belief[TURN], moved[TURN] / total, log_of_ratio(total, ratios[TURN]));
    return sum;
}

fn measure_site(variable: u32, lane: u32) -> vec3f {
    let site = site_of(variable);
    let logs = log_belief_of(variable, lane);
    var belief: LaneValues;
    #each belief[TURN] = decay(logs[TURN]);
    let total = total_of(belief);
    #each belief[TURN] /= total;
    clear_staged_inputs();
    var product: Product;
    var primal = 0.0;
    for (var number = 0u; number < LARGEST_DEGREE; number++) {
        let link = link_at(site, number);
        let held = held_message(link.slot, lane_on(link, lane));
        var ratios = fresh_message(link, lane_on(link, lane));
        #each ratios[TURN] /= held[TURN];
        primal += select(divergence(belief, ratios), 0.0, link.neighbour == NONE);
        product = with_message(product, number, held);
    }
    // The multipliers imply a log belief that lies higher by these shifts.
    let rank = rank_of(variable);
    let others = degree_of(variable) - 1.0;
    var shifts: LaneValues;
    #each shifts[TURN] = select(0.0, (fields[word_of(rank, lane, TURNu)] + logs[TURN] - product.logs[TURN]) / others, has_state(lane, TURNu));
    var implied: LaneValues;
    #each implied[TURN] = logs[TURN] + shifts[TURN];
    let top = max(largest(implied), -1e30);
    #each implied[TURN] = decay(implied[TURN] - top);
    let implied_total = total_of(implied);
    let offset = top + log_of_ratio(implied_total, total);
    var dual = 0.0;
    #each dual += divergence_term(belief[TURN], implied[TURN] / implied_total, offset - shifts[TURN]);
    // Messages are bounded, so the multipliers cannot blow up.
    return vec3f(team_sum(primal), team_sum(dual), 0.0);
}

fn measure(variable: u32, lane: u32) -> vec3f {
    let is_current = has_current_terms(variable);
    var result = kept_terms(variable);
    if any_has_work(!is_current) {
        let own_lane = select(lane, IDLE_LANE, is_current);
        let measured = measure_site(variable, own_lane);
        if own_lane == 0u {
            keep_terms(variable, measured);
            result = measured;
        }
    }
    return select(vec3f(), result, lane == 0u);
}
