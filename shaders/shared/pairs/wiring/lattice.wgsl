// Wiring by arithmetic. The host defines SIDES, WRAPS, AXES and COLOURS.
//
// A site's rank puts those with an even sum of coordinates first, so that a sweep over one colour wastes no part of
// what it fetches. The edge that leads back from a site along an axis is number axis * RANKS + rank.
#import shared/params
#import shared/pairs/topology
#import $constants

const SITES = SIDES.x * SIDES.y * SIDES.z;
const HALF = (SITES + 1u) / 2u;
const RANKS = 2u * HALF;
const STRIDES = vec3u(1u, SIDES.x, SIDES.x * SIDES.y);
// An item is a site with its edges.
const EDGES_PER_ITEM = AXES;

struct Site {
    number: u32,
    at: vec3u,
    parity: u32,
}

fn site_of(number: u32) -> Site {
    let row = quotient(number, SIDES.x);
    let plane = quotient(row, SIDES.y);
    let at = vec3u(number - row * SIDES.x, row - plane * SIDES.y, plane);
    return Site(number, at, (at.x + at.y + at.z) % 2u);
}

// Through floats, since integer division is slow on most GPUs. The correction makes it exact.
fn quotient(number: u32, divisor: u32) -> u32 {
    if SITES / divisor > 0x100000u {
        return number / divisor;
    }
    let guess = u32(f32(number) * (1.0 / f32(divisor)));
    let rest = i32(number - guess * divisor);
    return guess + u32(rest >= i32(divisor)) - u32(rest < 0);
}

fn rank(number: u32, parity: u32) -> u32 {
    return parity * HALF + number / 2u;
}

fn rank_of(variable: u32) -> u32 {
    return rank(variable, site_of(variable).parity);
}

// A sweep reads one side of an edge and writes the other, so each side has its own half of the messages.
fn message_place(slot: u32) -> u32 {
    return slot % 2u * (AXES * RANKS) + slot / 2u;
}

// A slab has only the edges that touch its own sites.
fn if_joined(site: Site, neighbour: u32, exists: bool) -> u32 {
    return select(NONE, neighbour, exists && (is_owned(site.number) || is_owned(neighbour)));
}

fn link_back(site: Site, axis: u32) -> Link {
    let on_face = site.at[axis] == 0u;
    let neighbour = site.number - STRIDES[axis] + select(0u, SIDES[axis] * STRIDES[axis], on_face);
    let edge = axis * RANKS + rank(site.number, site.parity);
    return Link(2u * edge + 1u, if_joined(site, neighbour, !on_face || WRAPS[axis] == 1u), 0u);
}

fn link_on(site: Site, axis: u32) -> Link {
    let on_face = site.at[axis] + 1u == SIDES[axis];
    let neighbour = site.number + STRIDES[axis] - select(0u, SIDES[axis] * STRIDES[axis], on_face);
    let parity = (site.parity + select(1u, SIDES[axis] - 1u, on_face)) % 2u;
    let edge = axis * RANKS + rank(neighbour, parity);
    return Link(2u * edge, if_joined(site, neighbour, !on_face || WRAPS[axis] == 1u), 0u);
}

// One of a site's 2 AXES links.
fn link_at(site: Site, number: u32) -> Link {
    if number % 2u == 1u {
        return link_on(site, number / 2u);
    }
    return link_back(site, number / 2u);
}

fn edge_of(variable: u32, axis: u32) -> Edge {
    let link = link_back(site_of(variable), axis);
    return Edge(link.slot / 2u, vec2u(link.neighbour, variable));
}

fn end_of(edge: Edge, side: u32) -> u32 {
    return edge.ends[side];
}

fn neighbour_of(link: Link, other: u32) -> u32 {
    return link.neighbour;
}

// The degree of a site that this part owns.
fn degree_of(variable: u32) -> f32 {
    let at = site_of(variable).at;
    let faces = (vec3u(at == vec3u()) + vec3u(at + 1u == SIDES)) * (1u - WRAPS);
    return f32(6u - faces.x - faces.y - faces.z);
}
