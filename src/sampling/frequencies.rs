//! From each unit's sums over the states of variables or factors to their beliefs, with errors.

use std::ops::Range;

use super::record::{Figure, jackknife_error, mean_of};
use crate::engine::chains::{CHAINS, Group, SampledModel};
use crate::error::Result;
use crate::model::{Offsets, chunks, position};
use crate::presolve::FactorBeliefs;
use crate::{memory, tasks};

const ITEMS_PER_TASK: usize = 1 << 12;
/// What f32 may account for in a probability.
const ROUNDING: f64 = 3e-7;

/// Sums for each entry of some items, and within an entry for each unit.
pub(super) struct Sums<'a> {
    pub units: usize,
    pub extents: &'a Offsets,
    /// These are added up: some of 32 bits, and one list of 64, which may be empty.
    pub recent: &'a [Vec<u32>],
    pub earlier: &'a [u64],
    /// If the items are spins, which have sums only for state 1: what a unit's sum would be if that state were sure.
    pub whole_of_a_spin: Option<f64>,
}

/// How well the units agree about some items.
#[derive(Clone, Copy, Default)]
pub(super) struct Agreement {
    /// Over all entries, the sum of the variance of one draw, p (1 - p), and that of the squared errors.
    pub variance: f64,
    pub square_error: f64,
    /// The largest ratio of the second to the first for one item, and that item.
    pub worst: (f64, usize),
    /// For spins: each unit's sum of the expected spins; and the sum of their squares without each unit, and with all.
    spins: [f64; CHAINS],
    squares: [f64; CHAINS + 1],
}

/// The mean and the error of each entry that has sums. They are in f32, since the sums are still held beside them.
pub(super) struct Frequencies {
    estimates: Vec<[f32; 2]>,
    pub agreement: Agreement,
    units: usize,
    are_of_spins: bool,
}

impl Agreement {
    fn join(self, other: Self) -> Self {
        Self {
            variance: self.variance + other.variance,
            square_error: self.square_error + other.square_error,
            worst: if other.worst.0 > self.worst.0 { other.worst } else { self.worst },
            spins: std::array::from_fn(|unit| self.spins[unit] + other.spins[unit]),
            squares: std::array::from_fn(|unit| self.squares[unit] + other.squares[unit]),
        }
    }

    /// The square of a mean would be too large by its variance, so this takes products of different units.
    fn add_spin(&mut self, of_state_one: &[f64]) {
        let spins = of_state_one.iter().map(|probability| 1.0 - 2.0 * probability);
        let [sum, squares] = spins.clone().fold([0.0; 2], |[sum, squares], spin| [sum + spin, squares + spin * spin]);
        let units = of_state_one.len() as f64;
        self.squares[CHAINS] += (sum * sum - squares) / (units * (units - 1.0));
        let per_pair = 1.0 / ((units - 1.0) * (units - 2.0));
        for (unit, spin) in spins.enumerate() {
            self.spins[unit] += spin;
            self.squares[unit] += ((sum - spin).powi(2) - squares + spin * spin) * per_pair;
        }
    }
}

impl Sums<'_> {
    fn entries_of(&self, items: Range<usize>) -> Range<usize> {
        if self.whole_of_a_spin.is_some() { items } else { self.extents.span(items) }
    }

    /// Sets each unit's probability of each entry of an item.
    fn read(&self, item: usize, probabilities: &mut Vec<f64>) {
        let entries = self.entries_of(item..item + 1);
        let places = entries.start * self.units..entries.end * self.units;
        probabilities.clear();
        probabilities.extend(self.earlier.get(places.clone()).unwrap_or_default().iter().map(|&sum| sum as f64));
        probabilities.resize(places.len(), 0.0);
        for sums in self.recent {
            probabilities.iter_mut().zip(&sums[places.clone()]).for_each(|(total, &sum)| *total += f64::from(sum));
        }
        for unit in 0..self.units {
            let total =
                self.whole_of_a_spin.unwrap_or_else(|| probabilities.iter().skip(unit).step_by(self.units).sum());
            probabilities
                .iter_mut()
                .skip(unit)
                .step_by(self.units)
                .for_each(|sum| *sum = (*sum / total.max(1.0)).min(1.0));
        }
    }

    pub fn frequencies(&self) -> Result<Frequencies> {
        let items = 0..self.extents.count();
        let length = self.entries_of(items.clone()).len();
        memory::require(8.0 * length as f64, "the sampled beliefs")?;
        let mut estimates = vec![[0.0; 2]; length];
        let of_items = |items: Range<usize>, [out]: [&mut [[f32; 2]]; 1]| {
            let mut out = out.iter_mut();
            let mut agreement = Agreement::default();
            let mut probabilities = Vec::new();
            for item in items {
                self.read(item, &mut probabilities);
                let [mut variance, mut square_error] = [0.0; 2];
                for (of_units, out) in probabilities.chunks_exact(self.units).zip(&mut out) {
                    let Figure { value, error } = mean_of(of_units);
                    *out = [value as f32, error as f32];
                    variance += value * (1.0 - value);
                    square_error += error * error;
                }
                agreement.variance += variance;
                agreement.square_error += square_error;
                if square_error > agreement.worst.0 * variance && variance > 0.0 {
                    agreement.worst = (square_error / variance, item);
                }
                if self.whole_of_a_spin.is_some() {
                    agreement.add_spin(&probabilities);
                }
            }
            agreement
        };
        let pieces =
            tasks::run_on(chunks(items, ITEMS_PER_TASK), |items| self.entries_of(items), [&mut estimates], of_items);
        let agreement = pieces.into_iter().fold(Agreement::default(), Agreement::join);
        Ok(Frequencies { estimates, agreement, units: self.units, are_of_spins: self.whole_of_a_spin.is_some() })
    }
}

impl Frequencies {
    /// Every entry's probability and error.
    pub fn entries(&self) -> impl Iterator<Item = [f64; 2]> {
        let both_states = |&[mean, error]: &[f32; 2]| {
            let [mean, error] = [mean, error].map(f64::from);
            [[1.0 - mean, error], [mean, error]].into_iter().skip(usize::from(!self.are_of_spins))
        };
        self.estimates.iter().flat_map(both_states)
    }

    /// The probabilities, and their errors. No error is below `unseen`, which is the chance of what was too rare to be
    /// seen.
    pub fn into_beliefs(self, extents: &Offsets, unseen: f64) -> Result<[Vec<f64>; 2]> {
        memory::require(16.0 * extents.total() as f64, "the sampled beliefs")?;
        let least_square = unseen * unseen + ROUNDING * ROUNDING;
        let [mut means, mut errors] = [(); 2].map(|()| Vec::with_capacity(extents.total()));
        for [mean, error] in self.entries() {
            means.push(mean);
            errors.push((error * error + least_square).sqrt());
        }
        for entries in extents.ranges().filter(|_| !self.are_of_spins) {
            let total: f64 = means[entries.clone()].iter().sum();
            means[entries].iter_mut().for_each(|mean| *mean /= total.max(f64::MIN_POSITIVE));
        }
        Ok([means, errors])
    }

    /// For spins, the means over variables of the expected spin and of its square.
    pub fn spin_means(&self) -> Option<[Figure; 2]> {
        let Agreement { spins, squares, .. } = &self.agreement;
        let square = Figure { value: squares[CHAINS], error: jackknife_error(&squares[..self.units]) };
        let count = self.estimates.len() as f64;
        let per_variable = |sum: Figure| Figure { value: sum.value / count, error: sum.error / count };
        (self.are_of_spins && count > 0.0).then(|| [mean_of(&spins[..self.units]), square].map(per_variable))
    }
}

/// How often each unit has seen each entry of each table.
pub(super) struct FactorCounts {
    pub extents: Offsets,
    pub counts: [Vec<u32>; 1],
    /// The joint states that have been counted.
    pub seen: usize,
}

impl FactorCounts {
    /// A wide gate has no entries.
    pub fn new(model: &SampledModel) -> Result<Self> {
        memory::require(
            (4 * model.units * model.entries() + FactorBeliefs::bytes(model)) as f64,
            "the factors' beliefs",
        )?;
        let entries_of = |factor| model.tables.unweighted(factor).map_or(0, |table| table.entries());
        let extents: Offsets = (0..model.graph.factors()).map(entries_of).collect();
        Ok(Self { counts: [vec![0; model.units * extents.total()]], extents, seen: 0 })
    }

    /// Whether `add` takes about as long as one sweep. Else it takes as long as dozens.
    pub fn are_quick(model: &SampledModel) -> bool {
        model.has_spins() && model.graph.is_pairwise()
    }

    pub fn add(&mut self, model: &SampledModel, group: &Group) {
        let Self { extents, counts: [counts], seen } = self;
        let (graph, units) = (&model.graph, model.units);
        *seen += CHAINS;
        let of_factors = |factors: Range<usize>, [counts]: [&mut [u32]; 1]| {
            let first = extents.start(factors.start);
            graph.for_each_scope(factors, |factor, scope| {
                let Some(table) = model.tables.unweighted(factor) else { return };
                if let (&[one, other], true) = (scope, Self::are_quick(model) && table.is_dense()) {
                    let counts = &mut counts[(extents.start(factor) - first) * units..][..4 * units];
                    return count_pairs_of_spins([one, other].map(|variable| group.words[variable as usize]), counts);
                }
                for chain in 0..CHAINS {
                    let states =
                        scope.iter().map(|&variable| (group.state(variable as usize, chain), graph.width(variable)));
                    if let Some(index) = table.index_of(position(states)) {
                        counts[(extents.start(factor) - first + index) * units + chain % units] += 1;
                    }
                }
            });
        };
        let span = |factors: Range<usize>| units * extents.start(factors.start)..units * extents.start(factors.end);
        tasks::run_on(chunks(0..graph.factors(), ITEMS_PER_TASK), span, [counts], of_factors);
    }
}

/// Adds each chain's pair of spins to the counts of a 2 x 2 table.
#[inline]
fn count_pairs_of_spins([one, other]: [u16; 2], counts: &mut [u32]) {
    let units = counts.len() / 4;
    for (entry, chains) in [!one & !other, !one & other, one & !other, one & other].into_iter().enumerate() {
        let ones: [u32; CHAINS] = std::array::from_fn(|chain| u32::from(chains & 1 << chain != 0));
        for ones in ones.chunks_exact(units) {
            counts[entry * units..].iter_mut().zip(ones).for_each(|(count, one)| *count += one);
        }
    }
}
