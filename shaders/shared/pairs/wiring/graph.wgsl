// Wiring by index lists, for any graph.
#import shared/pairs/topology

// The variable in each slot, or NONE.
@group(0) @binding(7) var<storage, read> ends: array<u32>;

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
