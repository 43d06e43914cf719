// The multipliers of the copies from other parts, once their beliefs have come.
#import shared/each
#import shared/active
#import shared/schedule
#import shared/slots/buffers
#import general/fused/links

fn run(item: u32, lane: u32) {
    if is_awake(schedule[item]) {
        finish_multipliers(variable_at(schedule[item]), lane);
    }
}
