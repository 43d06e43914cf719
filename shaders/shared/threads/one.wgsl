// One thread works on each item.
#import shared/params

const TEAM = 1u;
// Items that a thread measures, so that the workgroup's reduction is a small part of the work.
const ROUNDS = 8u;

fn takes_part(has_item: bool) -> bool {
    return has_item;
}

fn common_turns(own: u32, most: u32) -> u32 {
    return own;
}

fn take_lane(thread: u32, has_item: bool) -> u32 {
    seat = thread;
    return 0u;
}

fn team_barrier() {}

fn team_max(value: f32) -> f32 {
    return value;
}

fn team_sum(value: f32) -> f32 {
    return value;
}
