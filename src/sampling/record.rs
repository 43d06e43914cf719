//! Means of measurements, with errors from the spread between independent chains.
//!
//! That spread allows for autocorrelation of any length, with no model of it. Chain c of every group counts as one
//! *lane*, and no move joins two lanes.

use crate::engine::chains::CHAINS;

/// Batches of measurements are merged in pairs when there are this many.
const MOST_BATCHES: usize = 16;
/// Two means of the same quantity that are more standard errors apart disagree. By chance that is rarer than 1 in 10⁴.
const DISAGREEMENT: f64 = 6.0;

/// A figure from sampling, with its standard error.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Figure {
    /// The estimate.
    pub value: f64,
    /// One standard error. It is 0 if the figure is exact.
    pub error: f64,
}

impl Figure {
    pub(crate) fn exact(value: f64) -> Self {
        Self { value, error: 0.0 }
    }

    /// This figure with another, independent source of error.
    pub(super) fn with_error(self, error: f64) -> Self {
        Self { error: self.error.hypot(error), ..self }
    }

    /// How many standard errors it lies above an independent figure.
    pub(crate) fn above(self, other: Self) -> f64 {
        (self.value - other.value) / self.error.hypot(other.error).max(f64::MIN_POSITIVE)
    }
}

pub(super) type Lanes = [f64; CHAINS];

/// A figure from all lanes, and from all but each one in turn.
#[derive(Clone, Copy)]
pub(super) struct Jackknife {
    pub whole: f64,
    pub without: Lanes,
}

impl Jackknife {
    pub fn plus(self, other: Self) -> Self {
        Self {
            whole: self.whole + other.whole,
            without: std::array::from_fn(|lane| self.without[lane] + other.without[lane]),
        }
    }

    pub fn figure(self) -> Figure {
        Figure { value: self.whole, error: jackknife_error(&self.without) }
    }
}

/// The standard error of an estimate, from the estimates that each leave out one independent part of the data.
pub(super) fn jackknife_error(estimates: &[f64]) -> f64 {
    (estimates.len() - 1) as f64 * mean_of(estimates).error
}

/// The mean of independent values.
pub(super) fn mean_of(values: &[f64]) -> Figure {
    let count = values.len() as f64;
    let value = values.iter().sum::<f64>() / count;
    let squares: f64 = values.iter().map(|own| (own - value).powi(2)).sum();
    Figure { value, error: (squares / (count * (count - 1.0))).sqrt() }
}

#[derive(Clone)]
struct Batch {
    rounds: u64,
    /// The measurements in each lane.
    count: u64,
    sums: Vec<Lanes>,
}

/// Sums of some quantities, the *columns*, in each lane and in consecutive batches of rounds.
#[derive(Clone, Default)]
pub(super) struct Record {
    batches: Vec<Batch>,
    rounds_per_batch: u64,
}

impl Batch {
    fn add(&mut self, columns: &[Lanes], count: u64) {
        self.count += count;
        self.sums.resize(columns.len(), [0.0; CHAINS]);
        self.sums.as_flattened_mut().iter_mut().zip(columns.as_flattened()).for_each(|(sum, value)| *sum += value);
    }

    fn of(batches: &[Self]) -> Self {
        let mut all = Self { rounds: batches.iter().map(|own| own.rounds).sum(), count: 0, sums: Vec::new() };
        batches.iter().for_each(|own| all.add(&own.sums, own.count));
        all
    }

    /// A function of the columns' means in each lane alone.
    fn by_lane(&self, function: impl Fn(&[f64]) -> f64) -> Lanes {
        std::array::from_fn(|lane| {
            function(&Vec::from_iter(self.sums.iter().map(|sums| sums[lane] / self.count as f64)))
        })
    }
}

impl Record {
    /// Adds a round of measurements: the columns of each group.
    pub fn add(&mut self, groups: &[Vec<Lanes>]) {
        if self.batches.last().is_none_or(|last| last.rounds >= self.rounds_per_batch) {
            if self.batches.len() == MOST_BATCHES {
                self.batches = self.batches.chunks(2).map(Batch::of).collect();
                self.rounds_per_batch = self.batches[0].rounds;
            }
            self.batches.push(Batch::of(&[]));
        }
        if let Some(last) = self.batches.last_mut() {
            last.rounds += 1;
            groups.iter().for_each(|columns| last.add(columns, 1));
        }
    }

    pub fn rounds(&self) -> u64 {
        self.batches.iter().map(|batch| batch.rounds).sum()
    }

    /// The measurements of all lanes.
    pub fn count(&self) -> f64 {
        (CHAINS as u64 * self.batches.iter().map(|batch| batch.count).sum::<u64>()) as f64
    }

    /// Each column's mean.
    pub fn means(&self) -> Vec<Figure> {
        let all = Batch::of(&self.batches);
        all.sums.iter().map(|sums| mean_of(&sums.map(|sum| sum / all.count as f64))).collect()
    }

    /// A function of the columns' means.
    pub fn jackknife(&self, function: impl Fn(&[f64]) -> f64) -> Jackknife {
        let all = Batch::of(&self.batches);
        let without = |left_out: usize| {
            let kept = || (0..CHAINS).filter(move |&lane| lane != left_out);
            let count = all.count as f64 * kept().count() as f64;
            function(&Vec::from_iter(all.sums.iter().map(|sums| kept().map(|lane| sums[lane]).sum::<f64>() / count)))
        };
        Jackknife { whole: without(CHAINS), without: std::array::from_fn(without) }
    }

    /// Whether a function of the means is the same early and late, and in even and odd lanes, which had different
    /// starts. Differences within `rounding` do not count.
    pub fn is_settled(&self, function: impl Fn(&[f64]) -> f64, rounding: f64) -> bool {
        let (early, late) = self.batches.split_at(self.batches.len() / 2);
        if early.is_empty() {
            return false;
        }
        let [early, late, all] = [early, late, &self.batches].map(|batches| Batch::of(batches).by_lane(&function));
        let drifts: Lanes = std::array::from_fn(|lane| late[lane] - early[lane]);
        let [even, odd] = [0, 1].map(|first| mean_of(&Vec::from_iter(all.into_iter().skip(first).step_by(2))));
        let agree = |first: Figure, second| first.with_error(rounding).above(second).abs() < DISAGREEMENT;
        agree(mean_of(&drifts), Figure::exact(0.0)) && agree(even, odd)
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::*;
    use crate::random::Random;

    /// Each lane follows x' = memory x + noise, from `start`.
    fn autoregression(memory: f64, start: f64, seed: u64) -> Record {
        let mut random = Random::new(seed);
        let mut values = [start; CHAINS];
        let mut record = Record::default();
        for _ in 0..3000 {
            values = values.map(|value| memory * value + random.uniform() - 0.5);
            record.add(&[vec![values]]);
        }
        record
    }

    #[test]
    fn the_error_of_a_correlated_series_is_that_of_the_closed_form() {
        let squares =
            (0..40).map(|seed| autoregression(0.95, 0.0, seed).jackknife(|means| means[0]).figure().error.powi(2));
        let expected = (1.0 / 12.0 / (3000.0 * CHAINS as f64)).sqrt() / (1.0 - 0.95);
        assert_relative_eq!((squares.sum::<f64>() / 40.0).sqrt(), expected, max_relative = 0.1);
    }

    #[test]
    fn a_start_that_is_not_yet_forgotten_is_noticed() {
        let is_settled = |start| autoregression(0.99, start, 1).is_settled(|means| means[0], 0.0);
        assert_eq!([0.0, 50.0].map(is_settled), [true, false]);
    }
}
