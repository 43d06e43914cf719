// Sums each bundle's messages.
#import shared/each
#import shared/threads/$threads
#import shared/slots/buffers
#import general/buffers

fn run(number: u32, lane: u32) {
    let bundle = variable_at(number);
    for (var state = lane; state < bundle.states; state += TEAM) {
        var sum = 0.0;
        for (var link = bundle.first_link; link < bundle.end_link; link++) {
            let at = links[link] + state;
            sum += messages[at];
        }
        messages[bundle.values + state] = sum;
    }
}
