//! Ordered statistics decoding (Fossorier and Lin, 1995; Panteleev and Kalachev, 2021).
//!
//! The likeliest errors whose columns are independent form a basis, in which the syndrome has one solution. Then one
//! other error at a time is exchanged into the basis, for as long as that makes the solution lighter.

use super::code::Code;
use crate::engine::min_sum::bit_of;
use crate::error::Result;
use crate::watch::Watch;

const MOST_EXCHANGES: usize = 10;
/// An exchange must save this much weight, so that rounding cannot make it go in circles.
const LEAST_SAVING: f32 = 1e-3;

/// One thread's working memory. Vectors over the checks are rows of bits.
pub(super) struct Osd<'a> {
    code: &'a Code,
    words: usize,
    /// Gauss and Jordan's elimination so far, as what it has made of each check's unit vector.
    transform: Vec<u64>,
    /// The error of the basis that each row belongs to, and the rows that have one.
    pivots: Vec<u32>,
    taken: Vec<u64>,
    /// The errors outside the basis, the likeliest first.
    others: Vec<u32>,
    order: Vec<u32>,
    fired: Vec<u32>,
    /// A transformed column, and the transformed syndrome.
    column: Vec<u64>,
    solution: Vec<u64>,
    /// What flipping each row's error adds to the solution's weight.
    changes: Vec<f32>,
}

fn ones(bits: &[u64]) -> impl Iterator<Item = usize> {
    bits.iter().enumerate().flat_map(|(word, &first)| {
        let rests = std::iter::successors(Some(first), |rest| Some(rest & rest.wrapping_sub(1)));
        rests.take_while(|&rest| rest != 0).map(move |rest| 64 * word + rest.trailing_zeros() as usize)
    })
}

fn add(sum: &mut [u64], bits: &[u64]) {
    sum.iter_mut().zip(bits).for_each(|(sum, word)| *sum ^= word);
}

/// The first row in which `combine` of two vectors has a 1.
fn first_of(left: &[u64], right: &[u64], combine: impl Fn(u64, u64) -> u64) -> Option<usize> {
    let mut words = left.iter().zip(right).map(|(&left, &right)| combine(left, right)).enumerate();
    words.find(|&(_, bits)| bits != 0).map(|(word, bits)| 64 * word + bits.trailing_zeros() as usize)
}

/// Sets `out` to the transform of the vector that has these checks.
fn apply(transform: &[u64], checks: &[u32], out: &mut [u64]) {
    out.fill(0);
    checks.iter().for_each(|&check| add(out, &transform[check as usize * out.len()..]));
}

/// One pass of a radix sort: the errors of `from`, by one byte of their keys.
fn sort_by_byte(from: &[u32], to: &mut [u32], byte: impl Fn(u32) -> u8) {
    let mut starts = [0; 257];
    from.iter().for_each(|&error| starts[usize::from(byte(error)) + 1] += 1);
    (1..starts.len()).for_each(|value| starts[value] += starts[value - 1]);
    for &error in from {
        let start = &mut starts[usize::from(byte(error))];
        to[*start] = error;
        *start += 1;
    }
}

impl<'a> Osd<'a> {
    pub fn bytes(code: &Code) -> f64 {
        code.checks as f64 * (code.checks as f64 / 8.0 + 32.0) + 8.0 * code.effects.len() as f64
    }

    pub fn new(code: &'a Code) -> Self {
        let words = code.checks.div_ceil(64);
        Self {
            code,
            words,
            transform: vec![0; code.checks * words],
            pivots: vec![0; code.checks],
            taken: vec![0; words],
            others: Vec::new(),
            order: Vec::new(),
            fired: Vec::new(),
            column: vec![0; words],
            solution: vec![0; words],
            changes: vec![0.0; code.checks],
        }
    }

    /// Puts in `correction` some errors that give the syndrome. Returns false if there are none.
    pub fn solve(
        &mut self,
        syndrome: &[u8],
        beliefs: &[i16],
        correction: &mut Vec<u32>,
        watch: &Watch,
    ) -> Result<bool> {
        self.sort(beliefs);
        self.choose_basis(watch)?;
        self.fired.clear();
        self.fired.extend((0..self.code.checks as u32).filter(|&check| bit_of(syndrome, check as usize)));
        apply(&self.transform, &self.fired, &mut self.solution);
        if first_of(&self.solution, &self.taken, |solution, taken| solution & !taken).is_some() {
            return Ok(false);
        }
        for _ in 0..MOST_EXCHANGES {
            let Some(place) = self.best_exchange() else { break };
            let entering = self.others[place];
            apply(&self.transform, &self.code.effects[entering as usize].checks, &mut self.column);
            let Some(row) = first_of(&self.column, &self.solution, |column, solution| column & solution) else { break };
            self.others[place] = self.pivots[row];
            self.pivot(entering, row);
            apply(&self.transform, &self.fired, &mut self.solution);
        }
        correction.extend(ones(&self.solution).map(|row| self.pivots[row]));
        Ok(true)
    }

    /// Orders the errors by their beliefs, the likeliest first.
    fn sort(&mut self, beliefs: &[i16]) {
        let key = |error: u32| (beliefs[error as usize].cast_unsigned() ^ 0x8000).to_le_bytes();
        self.order.clear();
        self.order.extend(0..beliefs.len() as u32);
        self.others.resize(beliefs.len(), 0);
        sort_by_byte(&self.order, &mut self.others, |error| key(error)[0]);
        sort_by_byte(&self.others, &mut self.order, |error| key(error)[1]);
    }

    fn choose_basis(&mut self, watch: &Watch) -> Result<()> {
        self.transform.fill(0);
        (0..self.code.checks).for_each(|check| self.transform[check * self.words + check / 64] = 1 << (check % 64));
        self.taken.fill(0);
        self.others.clear();
        let mut rank = 0;
        let mut next = 0;
        while next < self.order.len() && rank < self.code.checks {
            let error = self.order[next];
            next += 1;
            apply(&self.transform, &self.code.effects[error as usize].checks, &mut self.column);
            let Some(row) = first_of(&self.column, &self.taken, |column, taken| column & !taken) else {
                self.others.push(error);
                continue;
            };
            self.pivot(error, row);
            rank += 1;
            if rank % 1024 == 0 {
                watch.check()?;
            }
        }
        self.others.extend(&self.order[next..]);
        Ok(())
    }

    /// Makes `error`, whose transformed column is at hand, the one of the basis that has `row`.
    fn pivot(&mut self, error: u32, row: usize) {
        let (word, bit) = (row / 64, 1 << (row % 64));
        self.pivots[row] = error;
        self.taken[word] |= bit;
        self.column[word] ^= bit;
        let with_the_row = self.transform.chunks_exact_mut(self.words).filter(|own| own[word] & bit != 0);
        with_the_row.for_each(|own| add(own, &self.column));
    }

    /// The place in `others` of the error that makes the solution lightest, if any makes it lighter.
    fn best_exchange(&mut self) -> Option<usize> {
        let Code { weights, effects, .. } = self.code;
        ones(&self.taken).for_each(|row| self.changes[row] = weights[self.pivots[row] as usize]);
        ones(&self.solution).for_each(|row| self.changes[row] = -self.changes[row]);
        let mut best = None;
        let mut least = -LEAST_SAVING;
        for (place, &error) in self.others.iter().enumerate() {
            apply(&self.transform, &effects[error as usize].checks, &mut self.column);
            // An error can save no more than the weight of those that it takes out of the solution.
            if first_of(&self.column, &self.solution, |column, solution| column & solution).is_none() {
                continue;
            }
            let change = weights[error as usize] + ones(&self.column).map(|row| self.changes[row]).sum::<f32>();
            if change < least {
                least = change;
                best = Some(place);
            }
        }
        best
    }
}
