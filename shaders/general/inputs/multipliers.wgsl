// In message passing, a factor's inputs are its multipliers.
#import shared/slots/buffers

fn input_at(at: u32) -> f32 {
    return multipliers[at];
}
