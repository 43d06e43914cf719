// The states of groups of sixteen chains. A thread works on AT_ONCE chains of a group at a time, one in each component
// of `Reals` and `Words`. The host makes that four, or two if four would take too many registers.
#import shared/params
#import $constants

// The cost of each state of a variable, in each of the chains at hand.
alias Sum = array<Reals, STATES>;

// For each variable, its number in the model, and then the costs of its states. A spin has one: that of state 1 over 0.
@group(0) @binding(2) var<storage, read> fields: array<u32>;
// For each variable and each group, a word for each binary digit of the state. Bit c belongs to chain c.
@group(0) @binding(3) var<storage, read_write> beliefs: array<u32>;

var<private> group_at_hand: u32;
var<private> chains_at_hand: Words;
// What a finite cost is multiplied by, and what a forbidden entry costs.
var<private> beta: f32;
var<private> penalty: f32;
// Whether a factor counts only at its first variable, so that a sum over variables counts it once.
var<private> counts_once: bool;

// The sets of AT_ONCE chains in a group.
const SETS = 16u / AT_ONCE;

fn take_chains(group: u32, chain_set: u32) {
    group_at_hand = group;
    #each chains_at_hand[CHAIN] = AT_ONCE * chain_set + CHAINu;
}

fn first_plane(variable: u32) -> u32 {
    return (variable * params.groups + group_at_hand) * PLANES;
}

fn digit_of(variable: u32, plane: u32) -> Words {
    if plane >= PLANES {
        return Words();
    }
    return ((Words(beliefs[first_plane(variable) + plane]) >> chains_at_hand) & Words(1u)) << Words(plane);
}

// A side that a small factor lacks is in state 0.
fn states_of(variable: u32) -> Words {
    if ARITY > 2u && variable == NONE {
        return Words();
    }
    return digit_of(variable, 0u) | digit_of(variable, 1u) | digit_of(variable, 2u);
}

fn model_number(variable: u32) -> u32 {
    return fields[(1u + FIELDS) * variable];
}

fn own_cost(variable: u32, state: u32) -> f32 {
    let stored = bitcast<f32>(fields[(1u + FIELDS) * variable + 1u + state % FIELDS]);
    return select(stored, max(select(-stored, stored, state == 1u), 0.0), FIELDS == 1u);
}

fn own_costs(variable: u32) -> Sum {
    var costs: Sum;
    #each costs[STATE] = Reals(beta * own_cost(variable, STATEu));
    return costs;
}
