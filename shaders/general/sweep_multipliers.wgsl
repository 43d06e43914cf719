// λ = log q - m, which is also the factor's input.
#import shared/each
#import shared/params
#import shared/threads/$threads
#import shared/slots/buffers
#import general/buffers
#import general/message

fn run(item: u32, lane: u32) {
    let slot = slots[schedule[item]];
    let states = unless_resting(slot.variable, slot.states);
    var top = LOWEST;
    for (var state = lane; state < states; state += TEAM) {
        let multiplier = beliefs[slot.belief + state] - messages[slot.values + state];
        multipliers[slot.values + state] = multiplier;
        potentials[slot.values + state] = multiplier;
        top = max(top, multiplier);
    }
    finish_input(slot, states, top, lane);
}
