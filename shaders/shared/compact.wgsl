// Lists the variables of one colour that are awake. A workgroup keeps the order of its 1,024, so that neighbouring
// threads of a sweep still read neighbouring words, and takes their room with one atomic addition.
#import shared/params
#import shared/active

// The number of owned variables that are awake; then for each colour, the next free place in its stretch of the
// worklist.
@group(0) @binding(23) var<storage, read_write> cursors: array<atomic<u32>>;

const PER_THREAD = 16u;

// Each thread's count of all its variables that are awake, and of the owned ones; and then the counts before it.
var<workgroup> counts: array<vec2u, WORKGROUP>;
var<workgroup> first_place: u32;

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(num_workgroups) groups: vec3u, @builtin(local_invocation_index) thread: u32) {
    let first = (group_number(group, groups) * WORKGROUP + thread) * PER_THREAD;
    var chosen = 0u;
    var own_counts = vec2u();
    for (var item = first; item < min(first + PER_THREAD, params.count); item++) {
        let variable = variable_in_order(params.first + item);
        if awake[variable] > 0.0 {
            chosen |= 1u << (item - first);
            own_counts += vec2u(1u, u32(is_owned(variable)));
        }
    }
    counts[thread] = own_counts;
    workgroupBarrier();
    if thread == 0u {
        var total = vec2u();
        for (var other = 0u; other < WORKGROUP; other++) {
            let count = counts[other];
            counts[other] = total;
            total += count;
        }
        first_place = atomicAdd(&cursors[1u + params.output], total.x);
        atomicAdd(&cursors[0], total.y);
    }
    workgroupBarrier();
    var place = first_place + counts[thread].x;
    for (; chosen != 0u; chosen &= chosen - 1u) {
        worklist[place] = variable_in_order(params.first + first + firstTrailingBit(chosen));
        place++;
    }
}
