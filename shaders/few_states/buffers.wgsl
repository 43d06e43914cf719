// The state of a model with few states. In a slot array the factor runs fastest, then the state, then the side.
#import shared/pairs/wiring/$wiring
#import few_states/vectors
#import $constants

// Each variable's unary costs, indexed by its rank.
@group(0) @binding(2) var<storage, read> fields: array<f32>;
@group(0) @binding(3) var<storage, read_write> beliefs: array<f32>;
@group(0) @binding(4) var<storage, read_write> multipliers: array<f32>;
@group(0) @binding(5) var<storage, read_write> potentials: array<f32>;
@group(0) @binding(6) var<storage, read_write> marginals: array<f32>;
@group(0) @binding(10) var<storage, read_write> messages: array<f32>;

// Whether a factor's sides are taken in a loop. Written out, they would share one load of its whole table, and that
// would take too many registers.
const LOOPS_OVER_SIDES = ARITY == 2u && STATES > 6u;

fn word_of(slot: u32, state: u32) -> u32 {
    return (slot % ARITY * STATES + state) * params.places + slot / ARITY;
}

fn costs_of(variable: u32) -> Vector {
    let first = STATES * rank_of(variable);
    var values: Vector;
    #each values[STATE] = fields[first + STATEu];
    return values;
}

// A side that a small factor lacks keeps zeros throughout, since its table does not depend on it.
fn belief_of(variable: u32) -> Vector {
    var values: Vector;
    if ARITY > 2u && variable == NONE {
        return values;
    }
    #each values[STATE] = beliefs[STATES * variable + STATEu];
    return values;
}

fn set_belief(variable: u32, values: Vector) {
    #each beliefs[STATES * variable + STATEu] = values[STATE];
}

fn multiplier_at(slot: u32) -> Vector {
    var values: Vector;
    #each values[STATE] = multipliers[word_of(slot, STATEu)];
    return values;
}

fn set_multiplier(slot: u32, values: Vector) {
    #each multipliers[word_of(slot, STATEu)] = values[STATE];
}

fn potential_at(slot: u32) -> Vector {
    var values: Vector;
    #each values[STATE] = potentials[word_of(slot, STATEu)];
    return values;
}

fn set_potential(slot: u32, values: Vector) {
    #each potentials[word_of(slot, STATEu)] = values[STATE];
}

fn marginal_at(slot: u32) -> Vector {
    var values: Vector;
    #each values[STATE] = marginals[word_of(slot, STATEu)];
    return values;
}

fn set_marginal(slot: u32, values: Vector) {
    #each marginals[word_of(slot, STATEu)] = values[STATE];
}

fn message_at(slot: u32) -> Vector {
    var values: Vector;
    #each values[STATE] = messages[word_of(slot, STATEu)];
    return values;
}

fn set_message(slot: u32, values: Vector) {
    #each messages[word_of(slot, STATEu)] = values[STATE];
}
