// The state of belief propagation and of the relaxed sweep.
#import shared/pairs/buffers
#import shared/pairs/wiring/$wiring
#import binary/spins

// The messages, at the indices that `message_place` gives.
@group(0) @binding(10) var<storage, read_write> messages: array<f32>;
// The sum of each variable's messages, by rank. It spares a sweep from reading the messages that it replaces.
@group(0) @binding(12) var<storage, read_write> sums: array<f32>;

// The message into a link's slot, from the neighbour's belief and its own message.
fn incoming(link: Link, coupling: f32) -> f32 {
    return message(beliefs[link.neighbour] - messages[message_place(link.slot ^ 1u)], coupling);
}
