// The entry point of a kernel that defines `run`.
#import shared/params
#import shared/threads/$threads
#import shared/workgroup/$cooperation

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(num_workgroups) groups: vec3u, invocation: Invocation) {
    let thread = thread_of(invocation);
    let item = group_number(group, groups) * (WORKGROUP / TEAM) + thread / TEAM;
    if takes_part(item < params.count) {
        run(params.first + min(item, params.count - 1u), take_lane(thread, item < params.count));
    }
}
