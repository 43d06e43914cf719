// A variable is swept if it or a neighbour is unsettled.
#import shared/each
#import shared/active
#import shared/params
#import shared/pairs/wiring/$wiring
#import shared/pairs/links/$wiring

alias Sum = f32;

fn with_link(largest_residual: Sum, link: Link) -> Sum {
    var largest = largest_residual;
    #each largest = max(largest, residual_of(neighbour_of(link, OTHERu)));
    return largest;
}

fn residual_of(variable: u32) -> f32 {
    if ARITY > 2u && variable == NONE {
        return 0.0;
    }
    return variable_residuals[variable];
}

fn run(variable: u32, lane: u32) {
    awake[variable] = f32(over_links(variable, variable_residuals[variable]) > params.threshold);
}
