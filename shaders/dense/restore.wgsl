// Q from a state that was loaded: log Q = -α C + a 1' + 1 b'.
#import shared/each
#import shared/params
#import shared/threads/$threads
#import shared/slots/buffers
#import dense/tensors

fn run(edge: u32, lane: u32) {
    let first = slots[2u * edge];
    let second = slots[2u * edge + 1u];
    for (var entry = lane; entry < first.states * second.states; entry += TEAM) {
        let states = states_of(entry, second);
        joint[first.table + entry] = potentials[first.values + states.x] + potentials[second.values + states.y] - params.alpha * costs[first.table + entry];
    }
}
