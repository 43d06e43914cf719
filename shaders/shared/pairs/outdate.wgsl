// The terms of the residuals are out of date at each variable that was swept, and at its neighbours.
#import shared/each
#import shared/active
#import shared/pairs/neighbours
#import shared/pairs/residuals

fn mark(variable: u32) {
    variable_residuals[variable] = OUTDATED;
}

fn run(item: u32, lane: u32) {
    mark_with_neighbours(swept_variable(item));
}
