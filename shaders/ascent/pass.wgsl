// One colour of a pass of the dual's ascent. A site's threads share out its states, and never read each other's.
#import shared/each
#import shared/params
#import $constants

// `src/backends/layout/ascent.rs` says what the fields mean. A chunk is one value.
struct Site {
    record: u32,
    states: u32,
    first_arc: u32,
    earlier: u32,
    later: u32,
}

struct Arc {
    theirs: u32,
    states: u32,
    row: u32,
    step: i32,
    weight: f32,
    reach: u32,
}

@group(0) @binding(1) var<storage, read> neighbourhoods: array<Site>;
@group(0) @binding(2) var<storage, read> links: array<Arc>;
@group(0) @binding(3) var<storage, read> tables: array<f32>;
@group(0) @binding(4) var<storage, read_write> values: array<f32>;

fn by_rows(arc: Arc, state: u32) -> f32 {
    var message = -LOWEST;
    var least = -LOWEST;
    var row = arc.row + state;
    for (var other = 0u; other < arc.states; other++) {
        let dual = values[arc.theirs + other];
        message = min(message, arc.weight * tables[row] + dual);
        least = min(least, dual);
        row += bitcast<u32>(arc.step);
    }
    return least - message;
}

fn run(item: u32, lane: u32) {
    let site = neighbourhoods[item / THREADS_PER_SITE];
    let arcs = site.earlier + site.later;
    let outgoing = select(vec2u(0u, site.earlier), vec2u(site.earlier, arcs), IS_FORWARDS);
    let portion = params.relaxation / f32(max(max(site.earlier, site.later), 1u));
    for (var state = item % THREADS_PER_SITE; state < site.states; state += THREADS_PER_SITE) {
        let first = site.record + site.states + state;
        var held = values[site.record + state];
        for (var number = 0u; number < arcs; number++) {
            let at = first + number * site.states;
            if (number < site.earlier) == IS_FORWARDS {
                values[at] = by_rows(links[site.first_arc + number], state);
            }
            held -= values[at];
        }
        for (var number = outgoing.x; number < outgoing.y; number++) {
            values[first + number * site.states] += portion * held;
        }
    }
}
