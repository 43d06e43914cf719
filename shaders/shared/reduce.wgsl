// The entry point of a kernel that defines `measure`, which returns its terms of the primal and
// dual residuals and its largest multiplier. Each workgroup writes one partial result.
#import shared/params
#import shared/threads/$threads
#import shared/workgroup/$cooperation

@group(0) @binding(1) var<storage, read_write> partials: array<vec4f>;

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(num_workgroups) groups: vec3u, invocation: Invocation) {
    let thread = thread_of(invocation);
    let number = group_number(group, groups);
    var result = vec3f();
    for (var turn = 0u; turn < ROUNDS; turn++) {
        let item = (number * ROUNDS + turn) * (WORKGROUP / TEAM) + thread / TEAM;
        if takes_part(item < params.count) {
            result = join(result, measure(params.first + min(item, params.count - 1u), take_lane(thread, item < params.count)));
        }
    }
    result = join_all(result, invocation);
    if thread == 0u && number * ROUNDS * (WORKGROUP / TEAM) < params.count {
        partials[params.output + number] = vec4f(result, 0.0);
    }
}
