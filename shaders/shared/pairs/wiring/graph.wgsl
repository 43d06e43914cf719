// Wiring by index lists, for any graph.
#import shared/pairs/buffers

@group(0) @binding(7) var<storage, read> ends: array<vec2u>;
// For each variable where its links start, and its colour; one more for the end; then every link's slot and neighbour.
@group(0) @binding(8) var<storage, read> links: array<vec2u>;

const EDGES_PER_ITEM = 1u;

fn edge_of(edge: u32, number: u32) -> Edge {
    return Edge(edge, ends[edge]);
}

fn link_range(variable: u32) -> vec2u {
    return vec2u(links[variable].x, links[variable + 1u].x);
}

fn link_of(variable: u32, number: u32) -> Link {
    let link = links[number];
    return Link(link.x, link.y);
}

fn colour_of(variable: u32) -> u32 {
    return links[variable].y;
}
