// Sums each bundle's messages.
#import shared/each
#import shared/threads/$threads
#import shared/slots/buffers
#import general/buffers
#import general/message_sums

fn run(number: u32, lane: u32) {
    let bundle = variable_at(number);
    for (var state = lane; state < bundle.states; state += TEAM) {
        let sums = message_sums(bundle, state);
        messages[bundle.values + state] = sums.x;
        marginals[bundle.values + state] = sums.y;
    }
}
