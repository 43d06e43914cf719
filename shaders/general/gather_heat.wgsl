// Adds the slots' shares of the residuals to their variables'.
#import shared/each
#import shared/slots/buffers

@group(0) @binding(10) var<storage, read_write> slot_heat: array<f32>;

fn run(number: u32, lane: u32) {
    let variable = variable_at(number);
    if lane == 0u {
        for (var link = variable.first_link; link < variable.end_link; link++) {
            heat[number] += slot_heat[links[link]];
        }
    }
}
