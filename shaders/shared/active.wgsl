// The active set of a relaxed sweep.
#import shared/params
#import shared/order/$wiring

// A flag for each variable, which is above 0 if the variable is swept.
@group(0) @binding(20) var<storage, read_write> awake: array<f32>;
// The variables that are awake, from the start of their colour's stretch on.
@group(0) @binding(21) var<storage, read_write> worklist: array<u32>;

// While most variables are awake all are swept, and neither buffer is read.
fn is_awake(variable: u32) -> bool {
    return params.threshold < 0.0 || awake[variable] > 0.0;
}

fn swept_variable(item: u32) -> u32 {
    if params.threshold < 0.0 {
        return variable_in_order(item);
    }
    return worklist[item];
}
