// The relaxed sweep, on the active variables of one colour. A copy from another part gets its
// messages here too, and its belief from the exchange that follows.
#import shared/each
#import shared/active
#import shared/inertia
#import shared/pairs/buffers
#import shared/pairs/wiring/$wiring
#import shared/pairs/links/$wiring
#import binary/messages
#import binary/spins

// The sum of a variable's messages, and the sum of its edges' strengths.
alias Sum = vec2f;

fn with_link(sum: Sum, link: Link) -> Sum {
    let coupling = coupling_of(link.slot / 2u);
    let fresh = incoming(link, coupling);
    messages[message_place(link.slot)] = fresh;
    return sum + vec2f(fresh, strength(coupling));
}

fn run(item: u32, lane: u32) {
    let variable = swept_variable(item);
    let at = rank_of(variable);
    let sum = over_links(variable, Sum());
    let kept = kept_fraction(sum.y, degree_of(variable) - 1.0);
    beliefs[variable] = relaxed(beliefs[variable], sum.x - fields[at], sum.x - sums[at], kept);
    sums[at] = sum.x;
}
