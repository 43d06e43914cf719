// The heat bath on the variables of one colour. An item is one variable in one group of chains.
#import shared/each
#import shared/order/$wiring
#import sampling/threefry
#import sampling/costs/$costs

struct Rung {
    beta: f32,
    penalty: f32,
    // The group's place among those that have sums, or NONE; and how many have.
    place: u32,
    summed_groups: u32,
}

@group(0) @binding(12) var<storage, read_write> sums: array<Words>;
@group(0) @binding(13) var<storage, read> rungs: array<Rung>;

// A weight below the exponential of minus this is never drawn.
const NEGLIGIBLE = 60.0;

// Adds the probabilities of one state to the sums of their units, rounded up or down at random.
fn add_probabilities(first: u32, state: u32, probabilities: Reals, random: Words) {
    if state + SUMMED_STATES >= STATES {
        let fine_steps = Words(probabilities * f32(STEPS_PER_PROBABILITY * FINE_STEPS) + 0.5);
        sums[first + (state + SUMMED_STATES - STATES) * (UNITS / AT_ONCE)] += (fine_steps + random % FINE_STEPS) / FINE_STEPS;
    }
}

fn drawn(variable: u32, rung: Rung, chain_set: u32) -> Words {
    var weights = over_links(variable, own_costs(variable));
    var least = weights[0];
    #each least = min(least, weights[STATE]);
    #each weights[STATE] = exp(max(least - weights[STATE], Reals(-NEGLIGIBLE)));
    var total = Reals();
    #each total += weights[STATE];
    let of_four_chains = threefry(vec4u(model_number(variable), group_at_hand, chain_set * AT_ONCE / 4u, 0u), params.key);
    var random: Words;
    #each random[CHAIN] = of_four_chains[(chain_set * AT_ONCE + CHAINu) % 4u];
    if rung.place != NONE {
        let first = (variable * rung.summed_groups + rung.place) * SUMMED_STATES * (UNITS / AT_ONCE) + chain_set % (UNITS / AT_ONCE);
        #each add_probabilities(first, STATEu, weights[STATE] / total, random);
    }
    let threshold = (Reals(random >> Words(9u)) + 0.5) / 8388608.0 * total;
    var below = Reals();
    var states = Words();
    // Only a state that has weight is taken, whichever way a compiler rounds the sums.
    #each states = select(states, Words(STATEu), (below < threshold) & (weights[STATE] > Reals(1e-20))); below += weights[STATE];
    return states;
}

fn packed(states: Words, plane: u32) -> u32 {
    let bits = ((states >> Words(plane)) & Words(1u)) << chains_at_hand;
    var word = 0u;
    #each word |= bits[CHAIN];
    return word;
}

fn run(item: u32, lane: u32) {
    let variable = variable_in_order(item / params.groups);
    let group = item % params.groups;
    if !is_owned(variable) {
        return;
    }
    let rung = rungs[group];
    beta = rung.beta;
    penalty = rung.penalty;
    var planes = vec3u();
    for (var chain_set = 0u; chain_set < SETS; chain_set++) {
        take_chains(group, chain_set);
        let states = drawn(variable, rung, chain_set);
        planes |= vec3u(packed(states, 0u), packed(states, 1u), packed(states, 2u));
    }
    for (var plane = 0u; plane < PLANES; plane++) {
        beliefs[first_plane(variable) + plane] = planes[plane];
    }
}
