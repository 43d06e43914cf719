// Adds the slots' terms of the residuals to their variables'.
#import shared/each
#import shared/slots/buffers

fn run(number: u32, lane: u32) {
    let variable = variable_at(number);
    for (var link = variable.first_link; link < variable.end_link; link++) {
        variable_residuals[number] += slot_residuals[links[link]];
    }
}
