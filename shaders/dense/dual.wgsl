// The log-ratio dual step: u = log(Q 1), and λ -= ρ (u - log q). It also keeps up the potentials,
// through which the certificate and checkpoints read Q.
#import shared/each
#import shared/params
#import shared/threads/$threads
#import shared/slots/buffers
#import dense/tensors

fn run(number: u32, lane: u32) {
    let slot = slots[number];
    // How far the entry moves with this end's state, and with the other's.
    let strides = select(vec2u(1u, slot.states), vec2u(slot.others, 1u), number % 2u == 0u);
    for (var state = lane; state < slot.states; state += TEAM) {
        let at = slot.values + state;
        potentials[at] += params.pull * (admm_target(slot, state) - potentials[at]);
        var marginal = NO_TERMS;
        for (var other = 0u; other < slot.others; other++) {
            marginal = with_term(marginal, joint[slot.table + state * strides.x + other * strides.y]);
        }
        marginals[at] = log_of(marginal);
        multipliers[at] -= params.penalty * (marginals[at] - beliefs[slot.belief + state]);
    }
}
