// A workgroup whose threads meet only in its memory.
#import shared/params

struct Invocation {
    @builtin(local_invocation_index) thread: u32,
}

var<workgroup> thread_results: array<vec3f, WORKGROUP>;

fn thread_of(invocation: Invocation) -> u32 {
    return invocation.thread;
}

// Thread 0 gets the `join` of all threads' measurements.
fn join_all(own: vec3f, invocation: Invocation) -> vec3f {
    thread_results[invocation.thread] = own;
    workgroupBarrier();
    var result = own;
    if invocation.thread == 0u {
        for (var other = 1u; other < WORKGROUP; other++) {
            result = join(result, thread_results[other]);
        }
    }
    return result;
}
