// A team's maximum and sum, through the workgroup's memory.
#import shared/params
#import $team

var<workgroup> offers: array<f32, WORKGROUP>;
// A result for each eight offers.
var<workgroup> eighths: array<f32, 8>;

fn four_offers(first: u32) -> vec4f {
    return vec4f(offers[first], offers[first + 1u], offers[first + 2u], offers[first + 3u]);
}

// The team's own from the `skipped`th on, and `padding` where it has no more.
fn four_eighths(skipped: u32, padding: f32) -> vec4f {
    let numbers = vec4u(0u, 1u, 2u, 3u) + skipped;
    let at = (seat / TEAM * (TEAM / 8u) + numbers) % 8u;
    return select(vec4f(padding), vec4f(eighths[at.x], eighths[at.y], eighths[at.z], eighths[at.w]), numbers < vec4u(TEAM / 8u));
}

fn largest_of(values: vec4f) -> f32 {
    return max(max(values.x, values.y), max(values.z, values.w));
}

fn team_max(value: f32) -> f32 {
    offers[seat] = value;
    workgroupBarrier();
    if seat < 8u {
        eighths[seat] = largest_of(max(four_offers(8u * seat), four_offers(8u * seat + 4u)));
    }
    workgroupBarrier();
    return largest_of(max(four_eighths(0u, LOWEST), four_eighths(4u, LOWEST)));
}

fn team_sum(value: f32) -> f32 {
    offers[seat] = value;
    workgroupBarrier();
    if seat < 8u {
        eighths[seat] = dot(four_offers(8u * seat) + four_offers(8u * seat + 4u), vec4f(1.0));
    }
    workgroupBarrier();
    return dot(four_eighths(0u, 0.0) + four_eighths(4u, 0.0), vec4f(1.0));
}
