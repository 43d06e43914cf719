// How the wirings of pairwise models name edges and links. A slot is numbered twice its edge, plus its side.

// `ends.x` is NONE where there is no edge.
struct Edge {
    index: u32,
    ends: vec2u,
}

// `neighbour` is NONE where there is no link.
struct Link {
    slot: u32,
    neighbour: u32,
}

// Each variable's terms of the residuals.
@group(0) @binding(11) var<storage, read_write> variable_residuals: array<f32>;
