//! Threefry-4x32 with 13 rounds (Salmon, Moraes, Dror and Shaw, 2011): four random words for each value of a counter.
//!
//! It only adds, rotates and takes exclusive ors, so one definition serves single words and vectors of them, and
//! `shaders/sampling/threefry.wgsl` gives the same words on a GPU, which has no wide multiplication.

const PARITY: u32 = 0x1BD1_1BDA;
const ROTATIONS: [[[u32; 2]; 4]; 2] =
    [[[10, 26], [11, 21], [13, 27], [23, 5]], [[6, 20], [17, 11], [25, 10], [18, 20]]];

/// A 32-bit word, or a vector of them. Sums wrap around.
pub(crate) trait Word: Copy + std::ops::BitXor<Output = Self> {
    fn plus(self, other: Self) -> Self;

    fn plus_constant(self, constant: u32) -> Self;

    fn rotated_left(self, bits: u32) -> Self;
}

impl Word for u32 {
    fn plus(self, other: Self) -> Self {
        self.wrapping_add(other)
    }

    fn plus_constant(self, constant: u32) -> Self {
        self.wrapping_add(constant)
    }

    fn rotated_left(self, bits: u32) -> Self {
        self.rotate_left(bits)
    }
}

/// Mixes two pairs of words, and exchanges their second members for the next round.
#[inline(always)]
fn round<W: Word>([a, b, c, d]: [W; 4], rotations: [u32; 2]) -> [W; 4] {
    let sums = [a.plus(b), c.plus(d)];
    [sums[0], d.rotated_left(rotations[1]) ^ sums[1], sums[1], b.rotated_left(rotations[0]) ^ sums[0]]
}

#[inline(always)]
fn four_rounds<W: Word>(words: [W; 4], [first, second, third, fourth]: [[u32; 2]; 4]) -> [W; 4] {
    round(round(round(round(words, first), second), third), fourth)
}

#[inline(always)]
fn with_key<W: Word>([a, b, c, d]: [W; 4], schedule: [u32; 5], turn: usize) -> [W; 4] {
    [
        a.plus_constant(schedule[turn]),
        b.plus_constant(schedule[(turn + 1) % 5]),
        c.plus_constant(schedule[(turn + 2) % 5]),
        d.plus_constant(schedule[(turn + 3) % 5].wrapping_add(turn as u32)),
    ]
}

#[inline(always)]
pub(crate) fn threefry<W: Word>(counter: [W; 4], key: [u32; 4]) -> [W; 4] {
    let schedule = [key[0], key[1], key[2], key[3], PARITY ^ key[0] ^ key[1] ^ key[2] ^ key[3]];
    let words = with_key(counter, schedule, 0);
    let words = with_key(four_rounds(words, ROTATIONS[0]), schedule, 1);
    let words = with_key(four_rounds(words, ROTATIONS[1]), schedule, 2);
    let words = with_key(four_rounds(words, ROTATIONS[0]), schedule, 3);
    let [a, d, c, b] = round(words, ROTATIONS[1][0]);
    [a, b, c, d]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_gives_the_known_answers_of_its_authors() {
        assert_eq!(threefry([0u32; 4], [0; 4]), [0x531c_7e4f, 0x3949_1ee5, 0x2c85_5a92, 0x3d6a_bf9a]);
        let digits_of_pi = [
            [0x243f_6a88, 0x85a3_08d3, 0x1319_8a2e, 0x0370_7344],
            [0xa409_3822, 0x299f_31d0, 0x082e_fa98, 0xec4e_6c89],
        ];
        assert_eq!(
            threefry::<u32>(digits_of_pi[0], digits_of_pi[1]),
            [0x4aa7_1d8f, 0x7347_38c2, 0x431f_c6a8, 0xae6d_ebf1]
        );
    }
}
