// A team of 8 to 64 threads works on each item, its lanes striding over the states. A workgroup holds several teams,
// and every thread must reach every barrier, team_max and team_sum, so kernels call them outside all branches.
#import shared/params
#import $team
#import shared/teams/$cooperation

const ROUNDS = 1u;
// A team with no item gets lanes beyond every count, so that it keeps the others company and does nothing.
const IDLE_LANE = 0x40000000u;

// WGSL allows no barrier under a branch on a thread's own item, so a team without one goes through the kernel too.
fn takes_part(has_item: bool) -> bool {
    return true;
}

// The turns of a loop that has barriers in it: all teams take as many as any might need.
fn common_turns(own: u32, most: u32) -> u32 {
    return most;
}

fn take_lane(thread: u32, has_item: bool) -> u32 {
    seat = thread;
    return select(IDLE_LANE, thread % TEAM, has_item);
}

fn team_barrier() {
    workgroupBarrier();
}
