// The sum of a variable's messages.
#import shared/pairs/buffers
#import shared/pairs/wiring/$wiring
#import shared/pairs/links/$wiring
#import binary/messages

alias Sum = f32;

fn with_link(sum: Sum, link: Link) -> Sum {
    return sum + messages[message_place(link.slot)];
}

fn message_sum(variable: u32) -> f32 {
    return over_links(variable, 0.0);
}
