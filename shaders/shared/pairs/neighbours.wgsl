// Calls the kernel's `mark` for a variable and for each of its neighbours.
#import shared/pairs/wiring/$wiring
#import shared/pairs/links/$wiring

alias Sum = u32;

fn mark_if_any(variable: u32) {
    if ARITY == 2u || variable != NONE {
        mark(variable);
    }
}

fn with_link(sum: Sum, link: Link) -> Sum {
    #each mark_if_any(neighbour_of(link, OTHERu));
    return sum;
}

fn mark_with_neighbours(variable: u32) {
    mark(variable);
    _ = over_links(variable, Sum());
}
