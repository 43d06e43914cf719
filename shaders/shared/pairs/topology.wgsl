// How the wirings name factors and links. Every factor has room for ARITY variables, which the host defines, and a slot
// is numbered ARITY times its factor, plus its side.
#import $constants

// A factor and its first two variables. `ends.x` is NONE where there is no factor.
struct Edge {
    index: u32,
    ends: vec2u,
}

// `neighbour` is the first of the factor's other variables. It is NONE where there is no link.
struct Link {
    slot: u32,
    neighbour: u32,
    // Its place in a graph's list of links.
    number: u32,
}

// The slots of a factor but one, in order.
fn other_slot(slot: u32, other: u32) -> u32 {
    let side = slot % ARITY;
    return slot - side + other + u32(other >= side);
}
