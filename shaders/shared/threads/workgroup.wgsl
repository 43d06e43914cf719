// A workgroup works on each item, its lanes striding over the states.
// Every lane must reach every team_max and team_sum, so kernels call them outside all branches.
#import shared/params

const TEAM = WORKGROUP;
const ROUNDS = 1u;

var<workgroup> offers: array<vec4f, 4>;
var<workgroup> lane_offers: array<f32, 64>;

fn four_offers(first: u32) -> vec4f {
    return vec4f(lane_offers[first], lane_offers[first + 1u], lane_offers[first + 2u], lane_offers[first + 3u]);
}

fn team_max(value: f32, lane: u32) -> f32 {
    lane_offers[lane] = value;
    workgroupBarrier();
    if lane < 4u {
        let first = 16u * lane;
        offers[lane] = max(max(four_offers(first), four_offers(first + 4u)), max(four_offers(first + 8u), four_offers(first + 12u)));
    }
    workgroupBarrier();
    let top = max(max(offers[0], offers[1]), max(offers[2], offers[3]));
    return max(max(top.x, top.y), max(top.z, top.w));
}

fn team_sum(value: f32, lane: u32) -> f32 {
    lane_offers[lane] = value;
    workgroupBarrier();
    if lane < 4u {
        let first = 16u * lane;
        offers[lane] = four_offers(first) + four_offers(first + 4u) + four_offers(first + 8u) + four_offers(first + 12u);
    }
    workgroupBarrier();
    return dot(offers[0] + offers[1] + offers[2] + offers[3], vec4f(1.0));
}
