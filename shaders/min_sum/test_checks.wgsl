// Keeps a shot running if its beliefs do not meet a check.
#import min_sum/buffers

fn run(item: u32, lane: u32) {
    let check = item / params.groups;
    let shot = item % params.groups;
    if !is_running(shot) {
        return;
    }
    var signs = sign_of_check(check, shot);
    for (var slot = slots[check].x; slot < slots[check + 1u].x; slot++) {
        signs ^= beliefs[links[slot] * params.groups + shot];
    }
    if signs < 0 {
        atomicStore(&awake[shot], params.output + 1u);
    }
}
