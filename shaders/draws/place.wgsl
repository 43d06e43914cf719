// Moves drawn numbers from the model's order to a slab's: one for each site, or one for each edge if OF_EDGES. The host
// defines that, and the whole lattice's MODEL_SIDES and PERIODIC.
#import shared/each
#import shared/pairs/wiring/lattice

// The numbers from `params.first_number` on.
@group(0) @binding(1) var<storage, read> source: array<f32>;
@group(0) @binding(2) var<storage, read_write> destination: array<f32>;

// The number of the first edge that leads back from a site, as in `src/model/lattice.rs`.
fn first_edge(site: u32, at: vec3u) -> u32 {
    if PERIODIC {
        return AXES * site;
    }
    let width = MODEL_SIDES.x;
    let on_faces = vec3u(at.y + MODEL_SIDES.y * at.z + min(at.x, 1u), at.z * width + select(at.x, width, at.y > 0u), min(site, width * MODEL_SIDES.y));
    return 3u * site - on_faces.x - on_faces.y - on_faces.z;
}

fn run(variable: u32, lane: u32) {
    let rank = rank_of(variable);
    let site = variable + params.site_shift;
    if !OF_EDGES {
        destination[rank] = source[site - params.first_number];
        return;
    }
    let row = site / MODEL_SIDES.x;
    let at = vec3u(site % MODEL_SIDES.x, row % MODEL_SIDES.y, row / MODEL_SIDES.y);
    var next = first_edge(site, at) - params.first_number;
    for (var axis = AXES; axis > 0u; axis--) {
        if PERIODIC || at[axis - 1u] > 0u {
            destination[(axis - 1u) * RANKS + rank] = source[next];
            next++;
        }
    }
}
