// One thread works on each item.
const TEAM = 1u;
// Items that a thread measures, so that the workgroup's reduction is a small part of the work.
const ROUNDS = 8u;

fn team_max(value: f32, lane: u32) -> f32 {
    return value;
}

fn team_sum(value: f32, lane: u32) -> f32 {
    return value;
}
