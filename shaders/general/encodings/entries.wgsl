// Messages from a list of allowed entries.
#import shared/params
#import shared/slots/buffers
#import general/buffers

fn entries_message(slot: Slot, state: u32) -> f32 {
    var sum = NO_TERMS;
    let end = slot.table + tables[slot.table + state + 1u];
    for (var record = slot.table + tables[slot.table + state]; record < end; record += slot.others + 1u) {
        var term = -alpha_of(slot) * table_value(record);
        for (var other = 1u; other <= slot.others; other++) {
            term += input_at(slot.factor_values + tables[record + other]);
        }
        sum = with_term(sum, term);
    }
    return log_of(sum);
}
