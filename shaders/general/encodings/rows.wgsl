// Messages from a matrix of costs.
#import shared/params
#import shared/slots/buffers
#import general/buffers

// Neighbouring lanes read neighbouring entries, and all read the same input.
fn rows_message(slot: Slot, state: u32) -> f32 {
    let inputs = other_values(slot);
    var sum = NO_TERMS;
    for (var other = 0u; other < slot.others; other++) {
        sum = with_term(sum, input_at(inputs + other) - alpha_of(slot) * table_value(slot.table + other * slot.states + state));
    }
    return log_of(sum);
}
