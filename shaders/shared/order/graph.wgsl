// The variables by colour, from a list.
#import shared/schedule

fn variable_in_order(item: u32) -> u32 {
    return schedule[item];
}
