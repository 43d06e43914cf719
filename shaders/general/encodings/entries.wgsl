// Messages from a list of allowed entries.
#import shared/params
#import shared/slots/buffers
#import general/buffers

fn entries_message(slot: Slot, state: u32) -> f32 {
    var sum = NO_TERMS;
    for (var record = tables[slot.table + state]; record < tables[slot.table + state + 1u]; record += slot.others + 1u) {
        var term = -params.alpha * table_value(record);
        for (var other = 1u; other <= slot.others; other++) {
            term += potentials[slot.factor_values + tables[record + other]];
        }
        sum = with_term(sum, term);
    }
    return log_of(sum);
}
