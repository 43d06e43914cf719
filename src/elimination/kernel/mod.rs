//! The one contraction kernel: out = Σ left × right, over any shared and summed variables.
//!
//! A small contraction goes term by term. A large one is cut into tiles, each of which is packed into vectors and
//! multiplied as matrices are. Neither the tiles nor the order of any sum depend on the number of threads.

mod domain;
mod multiply;
mod pack;
mod tasks;
mod tile;

pub(crate) use domain::Domain;
pub(super) use domain::FLOOR_EXPONENT;
use smallvec::SmallVec;

use crate::error::Result;

/// Up to this many terms, planning tiles takes longer than it saves.
const FEW_TERMS: usize = 2048;
/// Logarithms gain much more from SIMD.
const FEW_LOG_TERMS: usize = 128;
/// The bits of each of a term's three offsets.
const OFFSET_BITS: usize = 16;

pub(super) const LEFT: usize = 0;
pub(super) const RIGHT: usize = 1;
pub(super) const OUT: usize = 2;

/// A variable of a contraction.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Axis {
    pub size: usize,
    /// How far one of its steps moves in each table. It is 0 in one that lacks it.
    pub strides: [usize; 3],
}

pub(super) type Axes = SmallVec<[Axis; 16]>;

/// Told what fraction of a contraction has just been done. An error ends the work.
pub(super) type Tick<'a> = &'a (dyn Fn(f64) -> Result<()> + Sync);

#[derive(Clone, Copy)]
pub(super) struct Contraction<'a> {
    pub domain: Domain,
    pub axes: &'a [Axis],
    pub left: &'a [f64],
    pub right: &'a [f64],
    /// What linear sums are multiplied by.
    pub gain: f64,
}

/// Each term's offsets, kept from one small contraction to the next.
#[derive(Default)]
pub(super) struct Terms(Vec<u64>);

impl Contraction<'_> {
    /// Runs the contraction, and returns the largest entry of `out`. Only a large contraction calls `tick`.
    pub fn run(self, out: &mut [f64], terms: &mut Terms, tick: Tick) -> Result<f64> {
        if is_large(self.domain, self.axes) {
            return tasks::run(self, out, tick);
        }
        let terms = terms.list(self.axes, count_terms(self.axes));
        out.fill(self.domain.zero());
        match self.domain {
            Domain::Linear => self.for_each_term(terms, out, |sum, left, right| sum + left * right),
            Domain::Log => self.for_each_term(terms, out, |sum, left, right| Domain::Log.add(sum, left + right)),
            Domain::Max => self.for_each_term(terms, out, |sum, left, right| Domain::Max.add(sum, left + right)),
        }
        Ok(self.domain.finish_all(out, self.gain))
    }

    #[inline]
    fn for_each_term(self, terms: &[u64], out: &mut [f64], add: impl Fn(f64, f64, f64) -> f64) {
        for &term in terms {
            let offset = |table: usize| usize::from((term >> (OFFSET_BITS * table)) as u16);
            out[offset(OUT)] = add(out[offset(OUT)], self.left[offset(LEFT)], self.right[offset(RIGHT)]);
        }
    }
}

pub(super) fn count_terms(axes: &[Axis]) -> usize {
    axes.iter().map(|axis| axis.size).product()
}

/// Whether a contraction reports its own progress.
pub(super) fn is_large(domain: Domain, axes: &[Axis]) -> bool {
    count_terms(axes) > if domain == Domain::Log { FEW_LOG_TERMS } else { FEW_TERMS }
}

/// Where a joint state of `axes`, numbered with the first running fastest, lies in each table.
pub(super) fn offsets_at(axes: &[Axis], mut number: usize) -> [usize; 3] {
    let mut offsets = [0; 3];
    for axis in axes {
        (0..3).for_each(|table| offsets[table] += number % axis.size * axis.strides[table]);
        number /= axis.size;
    }
    offsets
}

/// Goes through the joint states of some axes, with the first running fastest.
pub(super) struct Counter<'a> {
    axes: &'a [Axis],
    digits: SmallVec<[usize; 32]>,
    pub offsets: [usize; 3],
}

impl<'a> Counter<'a> {
    pub fn new(axes: &'a [Axis], offsets: [usize; 3]) -> Self {
        Self { axes, digits: smallvec::smallvec![0; axes.len()], offsets }
    }

    pub fn step(&mut self) {
        for (axis, digit) in self.axes.iter().zip(&mut self.digits) {
            *digit += 1;
            if *digit < axis.size {
                (0..3).for_each(|table| self.offsets[table] += axis.strides[table]);
                return;
            }
            *digit = 0;
            (0..3).for_each(|table| self.offsets[table] -= (axis.size - 1) * axis.strides[table]);
        }
    }
}

impl Terms {
    #[inline]
    fn list(&mut self, axes: &[Axis], count: usize) -> &[u64] {
        if self.0.len() < count {
            self.0.resize(count.next_power_of_two(), 0);
        }
        let mut listed = 1;
        for axis in axes {
            let step: u64 = (0..3).map(|table| (axis.strides[table] as u64) << (OFFSET_BITS * table)).sum();
            for at in 1..axis.size {
                let (first, rest) = self.0.split_at_mut(at * listed);
                rest[..listed]
                    .iter_mut()
                    .zip(&first[..listed])
                    .for_each(|(next, term)| *next = term + at as u64 * step);
            }
            listed *= axis.size;
        }
        &self.0[..count]
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;
    use rand_mt::Mt64;

    use super::*;

    /// Axes that each table has or lacks at random, in an order of its own, and the tables' lengths.
    fn random_axes(random: &mut Mt64, terms: usize) -> (Vec<Axis>, [usize; 3]) {
        let mut below = |count: usize| random.next_u64() as usize % count;
        let sizes = [&[2][..], &[2, 2, 2, 3, 4, 5], &[1, 2, 7, 21, 67]][below(3)];
        let mut axes = Vec::new();
        while count_terms(&axes) < terms {
            axes.push(Axis { size: sizes[below(sizes.len())], strides: [0; 3] });
        }
        let lengths = [LEFT, RIGHT, OUT].map(|table| {
            let eighths = [1, 4, 6, 8][below(4)];
            for at in 0..[0, axes.len()][below(2)] {
                axes.swap(at, below(at + 1));
            }
            axes.iter_mut().filter(|_| below(8) < eighths).fold(1, |stride, axis| {
                axis.strides[table] = stride;
                stride * axis.size
            })
        });
        (axes, lengths)
    }

    #[test]
    fn every_shape_matches_the_plain_sum_in_every_domain() {
        let mut random = Mt64::new(1);
        for case in 0..240 {
            let (axes, lengths) = random_axes(&mut random, if case % 24 == 0 { 1 << 19 } else { 8 << (case % 12) });
            let [left, right] = [LEFT, RIGHT].map(|table| -> Vec<f64> {
                (0..lengths[table]).map(|_| (random.next_u64() % 100).saturating_sub(20) as f64 / 50.0).collect()
            });
            let mut sums = vec![0.0; lengths[OUT]];
            let mut maxima = vec![0.0f64; lengths[OUT]];
            for at in (0..count_terms(&axes)).map(|number| offsets_at(&axes, number)) {
                sums[at[OUT]] += left[at[LEFT]] * right[at[RIGHT]];
                maxima[at[OUT]] = maxima[at[OUT]].max(left[at[LEFT]] * right[at[RIGHT]]);
            }
            for (domain, expected) in [(Domain::Linear, &sums), (Domain::Log, &sums), (Domain::Max, &maxima)] {
                let stored = |value: &f64| if domain == Domain::Linear { *value } else { value.ln() };
                let [left, right] = [&left, &right].map(|table| table.iter().map(stored).collect::<Vec<_>>());
                let mut out = vec![f64::NAN; lengths[OUT]];
                let contraction = Contraction { domain, axes: &axes, left: &left, right: &right, gain: 1.0 };
                let top = contraction.run(&mut out, &mut Terms::default(), &|_| Ok(())).unwrap();
                assert_eq!(top, crate::math::largest(&out), "{domain:?} {axes:?}");
                let expected: Vec<f64> = expected.iter().map(stored).collect();
                assert_relative_eq!(out[..], expected[..], epsilon = 1e-10, max_relative = 1e-10);
            }
        }
    }
}
