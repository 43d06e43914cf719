// Where variables of one colour share factors, their fresh messages wait in `marginals` until `sweep_beliefs` takes them.
#import shared/each
#import shared/active
#import shared/pairs/wiring/$wiring
#import few_states/links/$wiring
#import few_states/buffers
#import few_states/inputs
#import $formulas

alias Sum = u32;

fn with_link(nothing: Sum, link: Link) -> Sum {
    set_marginal(link.slot, message(link.slot, inputs_of(link)));
    return nothing;
}

fn run(item: u32, lane: u32) {
    over_links(swept_variable(item), 0u);
}
