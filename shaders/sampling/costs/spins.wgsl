// What a spin's edges add to the costs of its states.
#import shared/pairs/wiring/$wiring
#import shared/pairs/links/$wiring
#import sampling/chains

// What unequal states cost more than equal ones: for each edge, or one for all if the host sets SHARED.
@group(0) @binding(9) var<storage, read> terms: array<f32>;

fn with_link(sum: Sum, link: Link) -> Sum {
    if counts_once && link.slot % 2u != 0u {
        return sum;
    }
    let bond = beta * terms[select(link.slot / 2u, 0u, SHARED)];
    let ones = Reals(states_of(link.neighbour));
    return Sum(sum[0] + bond * ones, sum[1] + bond * (1.0 - ones));
}
