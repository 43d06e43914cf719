// Sums each bundle's terms of the residuals.
#import shared/each
#import shared/slots/buffers

fn run(number: u32, lane: u32) {
    let bundle = variable_at(number);
    var sum = 0.0;
    for (var link = bundle.first_link; link < bundle.end_link; link++) {
        sum += slot_residuals[links[link]];
    }
    slot_residuals[bundle.values] = sum;
}
