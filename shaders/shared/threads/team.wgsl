// A team of 8 to 64 threads works on each item, its lanes striding over the states. A workgroup holds several teams,
// and every thread must reach every barrier, team_max and team_sum, so kernels call them outside all branches.
#import shared/params
#import $team

const ROUNDS = 1u;
// A team with no item gets lanes beyond every count, so that it keeps the others company and does nothing.
const IDLE_LANE = 0x40000000u;

var<workgroup> offers: array<f32, WORKGROUP>;
// A result for each eight offers.
var<workgroup> eighths: array<f32, 8>;

fn take_lane(thread: u32, has_item: bool) -> u32 {
    seat = thread;
    return select(IDLE_LANE, thread % TEAM, has_item);
}

fn team_barrier() {
    workgroupBarrier();
}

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
