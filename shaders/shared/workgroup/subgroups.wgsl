// A workgroup on an adapter with subgroup operations. A subgroup has at least four threads.
#import shared/params

struct Invocation {
    @builtin(subgroup_id) subgroup: u32,
    @builtin(subgroup_size) size: u32,
    @builtin(subgroup_invocation_id) place: u32,
}

var<workgroup> subgroup_results: array<vec3f, WORKGROUP / 4u>;

// Threads are numbered by their subgroups, so that no team lies across two.
fn thread_of(invocation: Invocation) -> u32 {
    return invocation.subgroup * invocation.size + invocation.place;
}

// Thread 0 gets the `join` of all threads' measurements.
fn join_all(own: vec3f, invocation: Invocation) -> vec3f {
    var result = vec3f(subgroupAdd(own.xy), subgroupMax(own.z));
    if invocation.place == 0u {
        subgroup_results[invocation.subgroup] = result;
    }
    workgroupBarrier();
    if thread_of(invocation) == 0u {
        for (var other = 1u; other * invocation.size < WORKGROUP; other++) {
            result = join(result, subgroup_results[other]);
        }
    }
    return result;
}
