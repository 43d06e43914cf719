// What the other variables of a link's factor give to it.
#import few_states/links/$wiring
#import few_states/buffers

fn inputs_of(link: Link) -> Others {
    var inputs: Others;
    #each inputs[OTHER] = minus(belief_of(neighbour_of(link, OTHERu)), message_at(other_slot(link.slot, OTHERu)));
    return inputs;
}
