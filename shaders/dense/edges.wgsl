// The Q step: log Q = norm((2ρ log Q - C + (λ + ρ (log q - u)) 1' + 1 (μ + ρ (log q - v))') / (1 + 2ρ)).
#import shared/each
#import shared/params
#import shared/threads/$threads
#import shared/slots/buffers
#import dense/tensors

fn run(edge: u32, lane: u32) {
    let first = slots[2u * edge];
    let second = slots[2u * edge + 1u];
    let entries = first.states * second.states;
    var total = NO_TERMS;
    for (var entry = lane; entry < entries; entry += TEAM) {
        let at = first.table + entry;
        let states = states_of(entry, second);
        let goal = admm_target(first, states.x) + admm_target(second, states.y) - costs[at];
        let log_belief = select(joint[at] + params.pull * (goal - joint[at]), -FORBIDDEN, costs[at] >= FORBIDDEN);
        joint[at] = log_belief;
        total = with_term(total, log_belief);
    }
    total = team_log_total(total);
    for (var entry = lane; entry < entries; entry += TEAM) {
        joint[first.table + entry] = normalised(joint[first.table + entry], total);
    }
}
