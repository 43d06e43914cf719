// Belief propagation: log q = -c + Σ m.
#import shared/each
#import shared/params
#import shared/pairs/buffers
#import shared/pairs/wiring/$wiring
#import binary/messages

fn run(variable: u32, lane: u32) {
    var sum = -fields[variable];
    let range = link_range(variable);
    for (var number = range.x; number < range.y; number++) {
        let slot = link_of(variable, number).slot;
        if slot != NONE {
            sum += messages[slot];
        }
    }
    beliefs[variable] = sum;
}
