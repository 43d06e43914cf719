// Wiring by index lists, for any graph.
#import shared/pairs/topology

// The variable in each slot, or NONE.
@group(0) @binding(7) var<storage, read> ends: array<u32>;
// For each variable where its links start and end; then for every link, its slot with each other variable in turn.
@group(0) @binding(8) var<storage, read> links: array<vec2u>;

const EDGES_PER_ITEM = 1u;

fn edge_of(edge: u32, number: u32) -> Edge {
    return Edge(edge, vec2u(ends[ARITY * edge], ends[ARITY * edge + 1u]));
}

fn end_of(edge: Edge, side: u32) -> u32 {
    return ends[ARITY * edge.index + side];
}

fn rank_of(variable: u32) -> u32 {
    return variable;
}

fn message_place(slot: u32) -> u32 {
    return slot;
}

fn degree_of(variable: u32) -> f32 {
    return f32((links[variable].y - links[variable].x) / (ARITY - 1u));
}

// Where a variable's links start and end.
alias Site = vec2u;

fn site_of(variable: u32) -> Site {
    return links[variable];
}

// One of a variable's links in a pairwise model. Beyond its degree there is no neighbour.
fn link_at(site: Site, number: u32) -> Link {
    if site.x + number >= site.y {
        return Link(0u, NONE, 0u);
    }
    let link = links[site.x + number];
    return Link(link.x, link.y, site.x + number);
}
