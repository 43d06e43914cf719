// In the ADMM, a factor's inputs are its potentials.
#import shared/slots/buffers

fn input_at(at: u32) -> f32 {
    return potentials[at];
}
