// Each chain's sum of costs. A workgroup takes a tile of variables in one group, and writes a sum for each chain.
#import shared/params
#import sampling/costs/$costs

@group(0) @binding(1) var<storage, read_write> partials: array<Reals>;

const TILE = 256u;
// The host counts so many items for each workgroup.
const ITEMS = 4u * TILE;

var<workgroup> thread_sums: array<Reals, WORKGROUP>;

fn cost_of_present_states(variable: u32) -> Reals {
    var costs = over_links(variable, own_costs(variable));
    let states = states_of(variable);
    var present = Reals();
    #each present = select(present, costs[STATE], states == Words(STATEu));
    return present;
}

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(num_workgroups) groups: vec3u, @builtin(local_invocation_index) thread: u32) {
    let in_dispatch = group_number(group, groups);
    let number = params.first / ITEMS + in_dispatch;
    take_chains(number % params.groups, thread % SETS);
    beta = params.alpha;
    penalty = params.penalty;
    counts_once = true;
    let first = number / params.groups * TILE;
    var sum = Reals();
    for (var owned = first + thread / SETS; owned < min(first + TILE, params.owned_count); owned += WORKGROUP / SETS) {
        sum += cost_of_present_states(params.owned_first + owned);
    }
    thread_sums[thread] = sum;
    workgroupBarrier();
    if thread < SETS && in_dispatch < params.count / ITEMS {
        for (var other = thread + SETS; other < WORKGROUP; other += SETS) {
            sum += thread_sums[other];
        }
        partials[(params.output + number) * SETS + thread] = sum;
    }
}
