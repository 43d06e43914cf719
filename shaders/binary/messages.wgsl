// The state of belief propagation and of the relaxed sweep.
#import shared/pairs/buffers
#import binary/spins

// By slot.
@group(0) @binding(10) var<storage, read_write> messages: array<f32>;

// The message into a link's slot, from the neighbour's belief and its own message.
fn incoming(link: Link) -> f32 {
    return message(beliefs[link.neighbour] - messages[link.slot ^ 1u], coupling_of(link.slot / 2u));
}

// The active set: each variable's share of the residuals, whether it is swept, and those that are, by colour.
@group(0) @binding(11) var<storage, read_write> heat: array<f32>;
@group(0) @binding(12) var<storage, read_write> awake: array<f32>;
@group(0) @binding(13) var<storage, read_write> worklist: array<u32>;
