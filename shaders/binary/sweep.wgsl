// The relaxed sweep, on the active variables of one colour. A copy from another part gets its
// messages here too, and its belief from the exchange that follows.
#import shared/each
#import shared/inertia
#import shared/pairs/buffers
#import shared/pairs/wiring/$wiring
#import binary/messages

fn run(item: u32, lane: u32) {
    let variable = worklist[item];
    var sum = -fields[variable];
    var others = -1.0;
    let range = link_range(variable);
    for (var number = range.x; number < range.y; number++) {
        let link = link_of(variable, number);
        if link.slot != NONE {
            let fresh = incoming(link);
            messages[link.slot] = fresh;
            sum += fresh;
            others += 1.0;
        }
    }
    beliefs[variable] = sum + (beliefs[variable] - sum) * kept_share(variable, others);
}
