// Lists the variables that are awake. The order within a colour is arbitrary, and changes no result.
#import shared/each
#import shared/params
#import shared/pairs/wiring/$wiring
#import binary/messages

// For each colour, the next free place in its stretch of the worklist.
@group(0) @binding(14) var<storage, read_write> cursors: array<atomic<u32>>;

fn run(variable: u32, lane: u32) {
    if params.threshold < 0.0 || awake[variable] > 0.0 {
        worklist[atomicAdd(&cursors[colour_of(variable)], 1u)] = variable;
    }
}
