// The relaxed sweep in one pass, on the active variables of one colour. A copy from another part gets its messages
// here, its belief from the exchange that follows, and then its multipliers from `finish_copies`.
#import shared/each
#import shared/active
#import shared/inertia
#import shared/threads/$threads
#import shared/slots/buffers
#import general/fused/links

fn run(item: u32, lane: u32) {
    let number = swept_variable(item);
    let variable = variable_at(number);
    var sums: LaneValues;
    var changes: LaneValues;
    for (var link = 0u; link < link_count(variable); link++) {
        let slot = slot_of(variable, link);
        var message = fresh_message(slot, lane);
        for (var turn = 0u; lane + turn * TEAM < slot.states; turn++) {
            let state = lane + turn * TEAM;
            sums[turn] += message[turn];
            changes[turn] += message[turn] - (beliefs[variable.values + state] - multipliers[slot.values + state]);
            multipliers[slot.values + state] = message[turn];
        }
    }
    let kept = kept_fraction(variable.strength, f32(variable.degree - 1u));
    var top = LOWEST;
    for (var turn = 0u; lane + turn * TEAM < variable.states; turn++) {
        let at = variable.values + lane + turn * TEAM;
        let log_belief = relaxed(beliefs[at], sums[turn] - fields[at], changes[turn], kept);
        beliefs[at] = log_belief;
        top = max(top, log_belief);
    }
    finish_belief(variable, top, lane);
    if is_owned(number) {
        finish_multipliers(variable, lane);
    }
}
