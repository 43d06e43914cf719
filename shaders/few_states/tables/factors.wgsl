// The messages of a small factor or a gate, whose costs the host has written out as a table over ARITY variables.
#import shared/params
#import shared/math
#import few_states/vectors
#import $constants

// Each factor's ENTRIES costs, and then 1 if it is a gate. The factor runs fastest.
@group(0) @binding(9) var<storage, read> terms: array<f32>;

const JOINTS = ENTRIES / STATES;

fn cost_of_entry(factor: u32, entry: u32) -> f32 {
    return terms[entry * params.places + factor];
}

fn is_gate(factor: u32) -> bool {
    return terms[ENTRIES * params.places + factor] > 0.0;
}

// The other variables' inputs, summed for one of their joint states.
fn joint_input(others: Others, joint: u32) -> f32 {
    var inputs = others;
    var sum = 0.0;
    #each sum += inputs[OTHER][joint / TABLE_STRIDES[OTHERu + 1u] % STATES];
    return sum;
}

// The cost of a slot's state and a joint state of the others. The slot's state moves the entry by `stride`.
fn cost_beside(slot: u32, stride: u32, state: u32, joint: u32) -> f32 {
    // Through floats, since integer division is slow on most GPUs. The half makes it exact.
    let before = u32((f32(joint) + 0.5) / f32(stride));
    return cost_of_entry(slot / ARITY, joint + (before * (STATES - 1u) + state) * stride);
}

fn log_sum(slot: u32, stride: u32, state: u32, inputs: array<f32, JOINTS>, alpha: f32) -> f32 {
    var logs: array<f32, JOINTS>;
    #each logs[JOINT] = inputs[JOINT] - alpha * cost_beside(slot, stride, state, JOINTu);
    var top = logs[0];
    #each top = max(top, logs[JOINT]);
    var sum = 0.0;
    #each sum += decay(logs[JOINT] - top);
    return top + log_of_ratio(sum, 1.0);
}

fn log_sums_written_out(slot: u32, stride: u32, others: Others, alpha: f32) -> Vector {
    var inputs: array<f32, JOINTS>;
    #each inputs[JOINT] = joint_input(others, JOINTu);
    var sums: Vector;
    #each sums[STATE] = log_sum(slot, stride, STATEu, inputs, alpha);
    return sums;
}

// Each state's log sum, a term at a time, for tables whose terms would take too many registers.
fn log_sums_in_a_loop(slot: u32, stride: u32, others: Others, alpha: f32) -> Vector {
    var running: array<vec2f, STATES>;
    #each running[STATE] = NO_TERMS;
    for (var joint = 0u; joint < JOINTS; joint++) {
        let input = joint_input(others, joint);
        #each running[STATE] = with_term(running[STATE], input - alpha * cost_beside(slot, stride, STATEu, joint));
    }
    var sums: Vector;
    #each sums[STATE] = log_of(running[STATE]);
    return sums;
}

// The message into a slot from the other slots' inputs, with 0 as its largest entry.
fn message(slot: u32, others: Others) -> Vector {
    var shifted: Others;
    #each shifted[OTHER] = levelled(others[OTHER]);
    var stride = 1u;
    #each stride = select(stride, TABLE_STRIDES[SIDE], slot % ARITY == SIDEu);
    var alpha = 1.0;
    if IS_ADMM && !is_gate(slot / ARITY) {
        alpha = params.alpha;
    }
    var sums: Vector;
    if ENTRIES > 32u {
        sums = levelled(log_sums_in_a_loop(slot, stride, shifted, alpha));
    } else {
        sums = levelled(log_sums_written_out(slot, stride, shifted, alpha));
    }
    #each sums[STATE] = max(sums[STATE], params.message_floor);
    return sums;
}
