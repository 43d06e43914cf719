// Draws a slab's random numbers into their places: one for each site, or one for each edge if OF_EDGES. The host defines
// that, and the whole lattice's MODEL_SIDES and PERIODIC. An item is a block of eight numbers, in the model's order.
#import shared/each
#import shared/pairs/wiring/lattice
#import draws/numbers

@group(0) @binding(1) var<storage, read_write> destination: array<f32>;

// A site of the model, and a bit for each axis whose edge from it has no number yet. The slowest axis comes first.
struct Cursor {
    site: u32,
    axes: u32,
}

fn cursor_on(site: u32) -> Cursor {
    if !OF_EDGES || PERIODIC {
        return Cursor(site, select(1u, (1u << AXES) - 1u, OF_EDGES));
    }
    let plane = MODEL_SIDES.x * MODEL_SIDES.y;
    return Cursor(site, u32(site % MODEL_SIDES.x > 0u) + 2u * u32(site % plane >= MODEL_SIDES.x) + 4u * u32(site >= plane));
}

fn axis_of(cursor: Cursor) -> u32 {
    return min(cursor.axes / 2u, 2u);
}

fn next(cursor: Cursor) -> Cursor {
    let rest = cursor.axes ^ (1u << axis_of(cursor));
    return Cursor(cursor.site + u32(rest == 0u), select(rest, cursor_on(cursor.site + 1u).axes, rest == 0u));
}

// The layer that has an edge, and the edge's number in it. A layer has `edges`, of which the first lacks `missing`.
fn layer_of(edge: u32, edges: u32, missing: u32) -> vec2u {
    let layer = (edge + missing) / edges;
    return vec2u(layer, select(edge + missing - layer * edges, edge, layer == 0u));
}

// The site that has a number, and how many numbers of that site come before it. `src/model/lattice.rs` has the order.
fn site_with(number: u32, sides: vec3u) -> vec2u {
    if !OF_EDGES || PERIODIC {
        let of_site = select(1u, AXES, OF_EDGES);
        return vec2u(number / of_site, number % of_site);
    }
    let plane = layer_of(number, 3u * sides.x * sides.y - sides.x - sides.y, sides.x * sides.y);
    let row = layer_of(plane.y, (2u + min(plane.x, 1u)) * sides.x - 1u, sides.x);
    let site = layer_of(row.y, 1u + min(plane.x, 1u) + min(row.x, 1u), 1u);
    return vec2u(site.x + sides.x * (row.x + sides.y * plane.x), site.y);
}

// A block can reach beyond the sites that are being drawn, which the host passes as the owned ones.
fn put(cursor: Cursor, number: f32) -> Cursor {
    let variable = cursor.site - params.site_shift;
    if is_owned(variable) {
        destination[axis_of(cursor) * RANKS + rank_of(variable)] = number;
    }
    return next(cursor);
}

fn put_four(cursor: Cursor, numbers: vec4f) -> Cursor {
    return put(put(put(put(cursor, numbers.x), numbers.y), numbers.z), numbers.w);
}

fn run(block: u32, lane: u32) {
    let start = site_with(8u * block, MODEL_SIDES);
    var cursor = cursor_on(start.x);
    for (var skipped = 0u; skipped < start.y; skipped++) {
        cursor = next(cursor);
    }
    let numbers = numbers_of_block(block);
    _ = put_four(put_four(cursor, numbers[0]), numbers[1]);
}
