//! Bernstein's ChaCha8, with a block in each SIMD lane. With AVX-512 that is several times as quick as `rand_chacha`,
//! which works on four blocks at a time.

use fearless_simd::prelude::*;
use fearless_simd::u32x16;

pub(super) const BLOCKS_AT_ONCE: usize = 16;
/// "expand 32-byte k".
const CONSTANTS: [u32; 4] = [0x6170_7865, 0x3320_646e, 0x7962_2d32, 0x6b20_6574];

type State<S> = [u32x16<S>; 16];

#[inline(always)]
fn mix<S: Simd>(state: &mut State<S>, [sum, addend, target]: [usize; 3], rotation: u32) {
    state[sum] += state[addend];
    let mixed = state[target] ^ state[sum];
    state[target] = (mixed << rotation) | (mixed >> (32 - rotation));
}

#[inline(always)]
fn quarter_round<S: Simd>(state: &mut State<S>, [a, b, c, d]: [usize; 4]) {
    mix(state, [a, b, d], 16);
    mix(state, [c, d, b], 12);
    mix(state, [a, b, d], 8);
    mix(state, [c, d, b], 7);
}

/// The words of the blocks from `first_block` on. The key is the seed and then zeros.
#[inline(always)]
pub(super) fn blocks<S: Simd>(simd: S, seed: u32, stream: u64, first_block: u64) -> [[u32; 16]; BLOCKS_AT_ONCE] {
    let mut start = [u32x16::splat(simd, 0); 16];
    for (word, constant) in CONSTANTS.into_iter().chain([seed]).enumerate() {
        start[word] = u32x16::splat(simd, constant);
    }
    for half in 0..2 {
        let counters: [u32; 16] = std::array::from_fn(|lane| ((first_block + lane as u64) >> (32 * half)) as u32);
        start[12 + half] = counters.simd_into(simd);
        start[14 + half] = u32x16::splat(simd, (stream >> (32 * half)) as u32);
    }
    let mut state = start;
    for _ in 0..4 {
        quarter_round(&mut state, [0, 4, 8, 12]);
        quarter_round(&mut state, [1, 5, 9, 13]);
        quarter_round(&mut state, [2, 6, 10, 14]);
        quarter_round(&mut state, [3, 7, 11, 15]);
        quarter_round(&mut state, [0, 5, 10, 15]);
        quarter_round(&mut state, [1, 6, 11, 12]);
        quarter_round(&mut state, [2, 7, 8, 13]);
        quarter_round(&mut state, [3, 4, 9, 14]);
    }
    for word in 0..16 {
        state[word] += start[word];
    }
    // Four perfect shuffles transpose the words, so that each vector holds one block.
    for _ in 0..4 {
        let before = state;
        for pair in 0..8 {
            state[2 * pair] = before[pair].zip_low(before[pair + 8]);
            state[2 * pair + 1] = before[pair].zip_high(before[pair + 8]);
        }
    }
    state.map(|block| *block)
}

#[cfg(test)]
mod tests {
    use fearless_simd::{Level, dispatch};
    use rand_chacha::ChaCha8Rng;
    use rand_chacha::rand_core::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn the_blocks_are_those_of_another_implementation() {
        for (seed, stream, first_block) in [(0u32, 0, 0), (5489, 1, 7), (u32::MAX, 3 << 40, (1 << 32) - 5)] {
            let mut key = [0; 32];
            key[..4].copy_from_slice(&seed.to_le_bytes());
            let mut other = ChaCha8Rng::from_seed(key);
            other.set_stream(stream);
            other.set_word_pos(16 * u128::from(first_block));
            let expected = [[(); 16]; BLOCKS_AT_ONCE].map(|block| block.map(|()| other.next_u32()));
            for level in [Level::new(), Level::baseline()] {
                assert_eq!(dispatch!(level, simd => blocks(simd, seed, stream, first_block)), expected);
            }
        }
    }
}
