// Wiring by index lists, for any graph.
#import shared/pairs/topology

@group(0) @binding(7) var<storage, read> ends: array<vec2u>;

const EDGES_PER_ITEM = 1u;

fn edge_of(edge: u32, number: u32) -> Edge {
    return Edge(edge, ends[edge]);
}

fn rank_of(variable: u32) -> u32 {
    return variable;
}

fn message_place(slot: u32) -> u32 {
    return slot;
}
