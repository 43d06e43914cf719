// The q step: a softmax for each variable.
#import shared/each
#import shared/threads/$threads
#import shared/slots/buffers

fn run(number: u32, lane: u32) {
    let variable = variable_at(number);
    var total = NO_TERMS;
    for (var state = lane; state < variable.states; state += TEAM) {
        let log_belief = admm_log_belief(variable, state);
        beliefs[variable.values + state] = log_belief;
        total = with_term(total, log_belief);
    }
    total = team_log_total(total);
    for (var state = lane; state < variable.states; state += TEAM) {
        beliefs[variable.values + state] = normalised(beliefs[variable.values + state], total);
    }
}
