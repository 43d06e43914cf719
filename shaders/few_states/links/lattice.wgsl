// Folds the kernel's `with_link` over a site's links. A message of several states is much code, so this is a loop: six
// copies would take seconds to compile.
#import shared/pairs/topology
#import shared/pairs/wiring/lattice

fn over_links(variable: u32, start: Sum) -> Sum {
    let site = site_of(variable);
    var sum = start;
    for (var number = 0u; number < 2u * AXES; number++) {
        let link = link_at(site, number);
        if link.neighbour != NONE {
            sum = with_link(sum, link);
        }
    }
    return sum;
}
