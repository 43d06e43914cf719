// The q step of the ADMM.
#import shared/each
#import shared/params
#import shared/threads/$threads
#import shared/slots/buffers

fn run(number: u32, lane: u32) {
    let variable = variable_at(number);
    var top = LOWEST;
    for (var state = lane; state < variable.states; state += TEAM) {
        let log_belief = admm_log_belief(variable, state);
        beliefs[variable.values + state] = log_belief;
        top = max(top, log_belief);
    }
    finish_belief(variable, top, lane);
}
