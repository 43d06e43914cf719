// Folds the kernel's `with_link` over a variable's links.
#import shared/pairs/topology
#import shared/pairs/wiring/graph

fn over_links(variable: u32, start: Sum) -> Sum {
    var sum = start;
    let range = links[variable];
    for (var number = range.x; number < range.y; number += ARITY - 1u) {
        let link = links[number];
        sum = with_link(sum, Link(link.x, link.y, number));
    }
    return sum;
}

fn neighbour_of(link: Link, other: u32) -> u32 {
    if other == 0u {
        return link.neighbour;
    }
    return links[link.number + other].y;
}
