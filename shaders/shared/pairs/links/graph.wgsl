// Folds the kernel's `with_link` over a variable's links.
#import shared/pairs/topology
#import shared/pairs/wiring/graph

// For each variable where its links start and end; then for every link, its slot with each other variable in turn.
@group(0) @binding(8) var<storage, read> links: array<vec2u>;

fn over_links(variable: u32, start: Sum) -> Sum {
    var sum = start;
    let range = links[variable];
    for (var number = range.x; number < range.y; number += ARITY - 1u) {
        let link = links[number];
        sum = with_link(sum, Link(link.x, link.y, number));
    }
    return sum;
}

fn degree_of(variable: u32) -> f32 {
    return f32((links[variable].y - links[variable].x) / (ARITY - 1u));
}

fn neighbour_of(link: Link, other: u32) -> u32 {
    if other == 0u {
        return link.neighbour;
    }
    return links[link.number + other].y;
}
