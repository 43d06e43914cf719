// A variable is swept if it or a neighbour is unsettled.
#import shared/each
#import shared/active
#import shared/params
#import shared/pairs/wiring/$wiring
#import shared/pairs/links/$wiring

alias Sum = f32;

fn with_link(largest_residual: Sum, link: Link) -> Sum {
    return max(largest_residual, variable_residuals[link.neighbour]);
}

fn run(variable: u32, lane: u32) {
    awake[variable] = f32(over_links(variable, variable_residuals[variable]) > params.threshold);
}
