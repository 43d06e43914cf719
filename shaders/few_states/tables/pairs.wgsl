// The messages of an edge's table. The host defines how tables are stored: see `src/backends/gpu/few_states.rs`.
#import shared/params
#import shared/math
#import few_states/vectors
#import $constants

// Each edge's table, with the edge running fastest; or the one table, and then a weight for each edge if WEIGHTED.
@group(0) @binding(9) var<storage, read> terms: array<f32>;

// What is stored for the entry in which the variable of `slot` has the state `own`.
fn stored_term(slot: u32, own: u32, other: u32) -> f32 {
    if POTTS {
        return terms[u32(own != other)];
    }
    let entry = select(own * STATES + other, other * STATES + own, slot % 2u == 1u);
    return terms[select(entry * params.places + slot / 2u, entry, SHARED)];
}

fn cost_of(slot: u32, own: u32, other: u32) -> f32 {
    let term = stored_term(slot, own, other);
    if HOLDS_WEIGHTS {
        return -log_of_ratio(term, 1.0);
    }
    if WEIGHTED {
        return select(term * terms[STATES * STATES + slot / 2u], term, term >= FORBIDDEN);
    }
    return term;
}

fn cost_of_entry(edge: u32, entry: u32) -> f32 {
    return cost_of(2u * edge, entry / STATES, entry % STATES);
}

fn is_gate(edge: u32) -> bool {
    return false;
}

// The sum of one line of weights times the inputs' weights. Only the ADMM's first steps have an α below 1.
fn line_sum(slot: u32, own: u32, inputs: Vector) -> f32 {
    var sum = 0.0;
    if HOLDS_WEIGHTS && (!IS_ADMM || params.alpha == 1.0) {
        #each sum += stored_term(slot, own, STATEu) * inputs[STATE];
    } else {
        #each sum += exp(-params.alpha * cost_of(slot, own, STATEu)) * inputs[STATE];
    }
    return sum;
}

fn line_log_sum(slot: u32, own: u32, inputs: Vector) -> f32 {
    var logs: Vector;
    #each logs[STATE] = inputs[STATE] - params.alpha * cost_of(slot, own, STATEu);
    let top = largest(logs);
    var sum = 0.0;
    #each sum += decay(logs[STATE] - top);
    return top + log_of_ratio(sum, 1.0);
}

// The message into a slot from the other slot's input, with 0 as its largest entry.
fn message(slot: u32, others: Others) -> Vector {
    var inputs = levelled(others[0]);
    var sums: Vector;
    if !MULTIPLIES {
        #each sums[STATE] = line_log_sum(slot, STATEu, inputs);
        sums = levelled(sums);
        #each sums[STATE] = max(sums[STATE], params.message_floor);
        return sums;
    }
    #each inputs[STATE] = decay(inputs[STATE]);
    #each sums[STATE] = line_sum(slot, STATEu, inputs);
    let top = largest(sums);
    #each sums[STATE] = log_of_ratio(sums[STATE], top);
    return sums;
}
