// Messages from a matrix of exp(-cost).
#import shared/slots/buffers
#import general/buffers

fn products_message(slot: Slot, state: u32) -> f32 {
    let inputs = other_values(slot);
    var sum = 0.0;
    for (var other = 0u; other < slot.others; other++) {
        sum += weights[inputs + other] * table_value(slot.table + (slot.others + other) * slot.states + state);
    }
    return log(sum);
}
