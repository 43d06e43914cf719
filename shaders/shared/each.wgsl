// The entry point of a kernel that defines `run`.
#import shared/params
#import shared/threads/$threads

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(num_workgroups) groups: vec3u, @builtin(local_invocation_index) thread: u32) {
    var item = group_number(group, groups);
    if TEAM == 1u {
        item = item * WORKGROUP + thread;
    }
    if item < params.count {
        run(params.first + item, thread % TEAM);
    }
}
