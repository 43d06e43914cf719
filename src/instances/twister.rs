//! MT19937, a whole state at a time, so that its loops vectorise. Word by word it is most of a large model's building.

const WORDS: usize = 624;
const SHIFT: usize = 397;

pub(super) struct Twister {
    state: [u32; WORDS],
    /// The state's words, tempered. They are used two at a time.
    pairs: [[u32; 2]; WORDS / 2],
    next: usize,
}

impl Twister {
    pub fn new(seed: u32) -> Self {
        let mut state = [seed; WORDS];
        for at in 1..WORDS {
            state[at] = (state[at - 1] ^ state[at - 1] >> 30).wrapping_mul(1_812_433_253).wrapping_add(at as u32);
        }
        Self { state, pairs: [[0; 2]; WORDS / 2], next: WORDS / 2 }
    }

    #[inline(always)]
    pub fn next_pair(&mut self) -> [u32; 2] {
        if self.next >= WORDS / 2 {
            crate::simd::with_simd!(_simd => self.twist());
            self.next = 0;
        }
        self.next += 1;
        self.pairs[self.next - 1]
    }

    #[inline(always)]
    fn twist(&mut self) {
        let twisted = |own: u32, next: u32, far: u32| {
            let mixed = own & 0x8000_0000 | next & 0x7FFF_FFFF;
            far ^ mixed >> 1 ^ (mixed & 1).wrapping_neg() & 0x9908_B0DF
        };
        let state = &mut self.state;
        for at in 0..WORDS - SHIFT {
            state[at] = twisted(state[at], state[at + 1], state[at + SHIFT]);
        }
        for at in WORDS - SHIFT..WORDS - 1 {
            state[at] = twisted(state[at], state[at + 1], state[at + SHIFT - WORDS]);
        }
        state[WORDS - 1] = twisted(state[WORDS - 1], state[0], state[SHIFT - 1]);
        for (word, mut value) in self.pairs.as_flattened_mut().iter_mut().zip(*state) {
            value ^= value >> 11;
            value ^= value << 7 & 0x9D2C_5680;
            value ^= value << 15 & 0xEFC6_0000;
            *word = value ^ value >> 18;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_words_are_those_of_the_plain_generator() {
        for seed in [0, 5489, u32::MAX] {
            let mut plain = rand_mt::Mt::new(seed);
            let mut twister = Twister::new(seed);
            assert!((0..2000).all(|_| twister.next_pair() == [plain.next_u32(), plain.next_u32()]));
        }
    }
}
