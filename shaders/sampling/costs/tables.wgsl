// What a variable's tables add to the costs of its states. They are stored as for the few-states family.
#import shared/pairs/wiring/$wiring
#import few_states/links/$wiring
#import $formulas
#import sampling/chains

fn weighed_costs(factor: u32, entries: Words) -> Reals {
    var costs: Reals;
    #each costs[CHAIN] = cost_of_entry(factor, entries[CHAIN]);
    return select(beta * costs, Reals(penalty), costs >= Reals(FORBIDDEN));
}

fn with_link(start: Sum, link: Link) -> Sum {
    let side = link.slot % ARITY;
    var sum = start;
    if counts_once && side != 0u {
        return sum;
    }
    var stride = 1u;
    #each stride = select(stride, TABLE_STRIDES[SIDE], side == SIDEu);
    var entries = Words();
    #each entries += states_of(neighbour_of(link, OTHERu)) * select(TABLE_STRIDES[OTHER], TABLE_STRIDES[OTHERu + 1u], OTHERu >= side);
    #each sum[STATE] += weighed_costs(link.slot / ARITY, entries + STATEu * stride);
    return sum;
}
