// Sums each bundle's multipliers and marginals.
#import shared/each
#import shared/threads/$threads
#import shared/slots/buffers

fn run(number: u32, lane: u32) {
    let bundle = variable_at(number);
    for (var state = lane; state < bundle.states; state += TEAM) {
        var sum = vec2f();
        for (var link = bundle.first_link; link < bundle.end_link; link++) {
            let at = links[link] + state;
            sum += vec2f(multipliers[at], marginals[at]);
        }
        multipliers[bundle.values + state] = sum.x;
        marginals[bundle.values + state] = sum.y;
    }
}
