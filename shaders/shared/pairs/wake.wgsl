// An unsettled variable wakes itself and its neighbours. The host has cleared the flags.
#import shared/each
#import shared/active
#import shared/params
#import shared/pairs/neighbours
#import shared/pairs/residuals

fn mark(variable: u32) {
    awake[variable] = 1.0;
}

fn run(variable: u32, lane: u32) {
    if variable_residuals[variable] > params.threshold {
        mark_with_neighbours(variable);
    }
}
