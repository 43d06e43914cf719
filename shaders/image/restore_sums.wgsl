// Completes a state that was loaded. A state of zeros has only been cleared, so a weight of 0 stands for 1.
#import shared/each
#import image/buffers

fn run(variable: u32, lane: u32) {
    let site = site_of(variable);
    var product: Product;
    for (var number = 0u; number < LARGEST_DEGREE; number++) {
        let link = link_at(site, number);
        var message = held_message(link.slot, lane_on(link, lane));
        #each message[TURN] = select(message[TURN], 1.0, message[TURN] == 0.0);
        set_message(link.slot, lane_on(link, lane), message);
        product = with_message(product, number, message);
    }
    set_site(variable, lane, log_belief_of(variable, lane), product.logs);
}
