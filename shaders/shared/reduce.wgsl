// The entry point of a kernel that defines `measure`, which returns its terms of the primal and
// dual residuals and its largest multiplier. Each workgroup writes one partial result.
#import shared/params
#import shared/threads/$threads

@group(0) @binding(1) var<storage, read_write> partials: array<vec4f>;

var<workgroup> thread_results: array<vec3f, WORKGROUP>;

fn join(a: vec3f, b: vec3f) -> vec3f {
    return vec3f(a.xy + b.xy, max(a.z, b.z));
}

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(num_workgroups) groups: vec3u, @builtin(local_invocation_index) thread: u32) {
    let number = group_number(group, groups);
    var result = vec3f();
    for (var turn = 0u; turn < ROUNDS; turn++) {
        let item = (number * ROUNDS + turn) * (WORKGROUP / TEAM) + thread / TEAM;
        if TEAM > 1u || item < params.count {
            result = join(result, measure(params.first + min(item, params.count - 1u), take_lane(thread, item < params.count)));
        }
    }
    thread_results[thread] = result;
    workgroupBarrier();
    if thread == 0u && number * ROUNDS * (WORKGROUP / TEAM) < params.count {
        for (var other = 1u; other < WORKGROUP; other++) {
            result = join(result, thread_results[other]);
        }
        partials[params.output + number] = vec4f(result, 0.0);
    }
}
