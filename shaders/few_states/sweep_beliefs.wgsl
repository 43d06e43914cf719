// The relaxed sweep, from the messages that `sweep_messages` has left.
#import shared/each
#import few_states/relax

fn fresh_message(link: Link) -> Vector {
    return marginal_at(link.slot);
}
