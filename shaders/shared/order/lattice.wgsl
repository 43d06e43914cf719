// The sites by colour. With two colours that is the order of their ranks, and needs no list.
#import shared/schedule
#import shared/pairs/wiring/lattice

fn variable_in_order(item: u32) -> u32 {
    if COLOURS > 2u {
        return schedule[item];
    }
    let parity = u32(item >= HALF);
    let even = 2u * (item - parity * HALF);
    return even + (site_of(even).parity ^ parity);
}
