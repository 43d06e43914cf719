// The relaxed sweep, on the sites of one colour that are awake. A copy from another part gets its messages here too,
// and its belief from the exchange that follows.
#import shared/each
#import shared/active
#import shared/inertia
#import image/message

fn run(item: u32, lane: u32) {
    let variable = swept_variable(item);
    let site = site_of(variable);
    clear_staged_inputs();
    var product: Product;
    for (var number = 0u; number < LARGEST_DEGREE; number++) {
        let link = link_at(site, number);
        let message = fresh_message(link, lane_on(link, lane));
        set_message(link.slot, lane_on(link, lane), message);
        product = with_message(product, number, message);
    }
    let strength = terms[FIRST_WEIGHT + select(0u, params.places, WEIGHTED) + variable];
    let kept = kept_fraction(strength, degree_of(variable) - 1.0);
    let rank = rank_of(variable);
    var logs = log_belief_of(variable, lane);
    #each if has_state(lane, TURNu) { logs[TURN] = relaxed(logs[TURN], product.logs[TURN] - fields[word_of(rank, lane, TURNu)], product.logs[TURN] - sums[word_of(rank, lane, TURNu)], kept); }
    set_site(variable, lane, logs, product.logs);
}
