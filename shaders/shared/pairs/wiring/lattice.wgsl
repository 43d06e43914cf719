// Wiring by arithmetic. The host defines SIDES, WRAPS, AXES, COLOURS and where a slab lies in the whole.
// The edge that leads back from a site along an axis is number axis * SITES + site.
#import shared/params
#import shared/pairs/buffers
#import $constants

const SITES = SIDES.x * SIDES.y * SIDES.z;
const STRIDES = vec3u(1u, SIDES.x, SIDES.x * SIDES.y);
// An item is a site with its edges.
const EDGES_PER_ITEM = AXES;

fn coordinates(site: u32) -> vec3u {
    // Through floats, since integer division is slow on most GPUs. The correction makes it exact.
    let row = quotient(site, SIDES.x);
    let plane = quotient(row, SIDES.y);
    return vec3u(site - row * SIDES.x, row - plane * SIDES.y, plane);
}

fn quotient(number: u32, divisor: u32) -> u32 {
    if SITES / divisor > 0x100000u {
        return number / divisor;
    }
    let guess = u32(f32(number) * (1.0 / f32(divisor)));
    let rest = i32(number - guess * divisor);
    return guess + u32(rest >= i32(divisor)) - u32(rest < 0);
}

// A slab has only the edges that touch its own sites.
fn if_joined(site: u32, neighbour: u32, exists: bool) -> u32 {
    return select(NONE, neighbour, exists && (is_owned(site) || is_owned(neighbour)));
}

fn step_back(site: u32, axis: u32) -> u32 {
    let on_face = coordinates(site)[axis] == 0u;
    let neighbour = site - STRIDES[axis] + select(0u, SIDES[axis] * STRIDES[axis], on_face);
    return if_joined(site, neighbour, !on_face || WRAPS[axis] == 1u);
}

fn step_on(site: u32, axis: u32) -> u32 {
    let on_face = coordinates(site)[axis] + 1u == SIDES[axis];
    let neighbour = site + STRIDES[axis] - select(0u, SIDES[axis] * STRIDES[axis], on_face);
    return if_joined(site, neighbour, !on_face || WRAPS[axis] == 1u);
}

fn edge_of(site: u32, axis: u32) -> Edge {
    return Edge(axis * SITES + site, vec2u(step_back(site, axis), site));
}

fn link_range(site: u32) -> vec2u {
    return vec2u(0u, 2u * AXES);
}

fn link_of(site: u32, number: u32) -> Link {
    let axis = number / 2u;
    if number % 2u == 0u {
        let back = step_back(site, axis);
        return Link(select(2u * (axis * SITES + site) + 1u, NONE, back == NONE), back);
    }
    let on = step_on(site, axis);
    return Link(select(2u * (axis * SITES + on), NONE, on == NONE), on);
}

// As `Lattice::colour` on the host.
fn colour_of(site: u32) -> u32 {
    let at = (coordinates(site) + ORIGIN) % WHOLE_SIDES;
    let along = select(at % 2u, vec3u(2u), (at + 1u) * ODD_RINGS == WHOLE_SIDES);
    return (along.x + along.y + along.z) % COLOURS;
}
