// The relaxed sweep, on the variables of one colour that are awake.
#import shared/each
#import few_states/relax
#import few_states/inputs
#import $formulas

fn fresh_message(link: Link) -> Vector {
    return message(link.slot, inputs_of(link));
}
