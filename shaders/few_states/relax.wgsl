// The update of one variable in a relaxed sweep, from the kernel's `fresh_message`. A copy from another part gets its
// messages here too, and its belief from the exchange that follows.
#import shared/active
#import shared/inertia
#import shared/pairs/wiring/$wiring
#import few_states/links/$wiring
#import few_states/buffers

@group(0) @binding(12) var<storage, read> strengths: array<f32>;

struct Sum {
    messages: Vector,
    changes: Vector,
}

fn with_link(sum: Sum, link: Link) -> Sum {
    let fresh = fresh_message(link);
    let change = minus(fresh, message_at(link.slot));
    set_message(link.slot, fresh);
    return Sum(plus(sum.messages, 1.0, fresh), plus(sum.changes, 1.0, change));
}

fn run(item: u32, lane: u32) {
    let variable = swept_variable(item);
    let sum = over_links(variable, Sum());
    let kept = kept_fraction(strengths[variable], degree_of(variable) - 1.0);
    let goal = levelled(plus(minus(sum.messages, costs_of(variable)), min(kept, params.anticipation), sum.changes));
    set_belief(variable, levelled(plus(goal, kept, minus(belief_of(variable), goal))));
}
