//! Min-sum belief propagation on parity checks, for many syndromes at once.
//!
//! Beliefs and messages are log-odds against an error, as whole numbers. Every back end takes the checks in the same
//! order, so all of them give the same numbers.

use std::ops::Range;

use crate::error::Result;
use crate::model::Offsets;
use crate::watch::Watch;

/// The whole number that stands for log-odds of 1.
const UNITS_PER_LOG_ODDS: f64 = 32.0;
const LARGEST_PRIOR: f64 = 4000.0;
/// The messages of one error add up to at most this, so that with its prior they fit in 16 bits.
const LARGEST_SUM: usize = 24_000;
const LARGEST_MESSAGE: usize = 4000;

/// Which errors flip each check.
pub(crate) struct TannerGraph {
    pub errors: usize,
    /// The syndrome's bit for each check, in the order of the updates.
    pub bits: Vec<u32>,
    /// Where each check's errors lie in `members`.
    pub rows: Offsets,
    pub members: Vec<u32>,
    /// Runs of checks that have no error in common, and so can be updated together.
    pub layers: Vec<Range<usize>>,
    pub largest_message: i16,
}

/// One run of belief propagation on each of some syndromes.
pub(crate) struct Shots<'a> {
    pub priors: &'a [i16],
    pub iterations: usize,
    /// Each has a bit for each check, the lowest bit of a byte first.
    pub syndromes: &'a [&'a [u8]],
}

/// Takes a shot's number, whether its beliefs meet its syndrome, and a belief for each error. Beliefs that meet it are
/// negative for the errors that happened. Those that do not are averaged over the last iterations.
pub(crate) type Visitor<'a> = &'a mut dyn FnMut(usize, bool, &[i16]) -> Result<()>;

pub(crate) trait MinSum: Send + Sync {
    /// The most syndromes that `begin` takes.
    fn shots_at_once(&self) -> usize {
        usize::MAX
    }

    /// Does the work that the host's threads cannot share.
    fn begin(&mut self, _shots: &Shots, _watch: &Watch) -> Result<()> {
        Ok(())
    }

    /// Visits each of some of the shots that `begin` was given, in any order.
    fn finish(&self, shots: &Shots, some: Range<usize>, visit: Visitor) -> Result<()>;
}

pub(crate) fn bit_of(row: &[u8], bit: usize) -> bool {
    row[bit / 8] >> (bit % 8) & 1 == 1
}

pub(crate) fn flip(row: &mut [u8], bits: &[u32]) {
    bits.iter().for_each(|&bit| row[bit as usize / 8] ^= 1 << (bit % 8));
}

/// Positive log-odds as a prior.
pub(crate) fn in_units(log_odds: f64) -> i16 {
    (UNITS_PER_LOG_ODDS * log_odds).round().clamp(1.0, LARGEST_PRIOR) as i16
}

impl TannerGraph {
    /// `columns` has the checks that each error flips.
    pub fn new(checks: usize, columns: &[&[u32]]) -> Self {
        let mut errors_of = vec![Vec::new(); checks];
        for (error, column) in (0u32..).zip(columns) {
            column.iter().for_each(|&check| errors_of[check as usize].push(error));
        }
        let mut layer_of = vec![usize::MAX; checks];
        // For each layer, the last check that was found to have an error in common with it.
        let mut barred_for: Vec<usize> = Vec::new();
        for (check, errors) in errors_of.iter().enumerate() {
            for &other in errors.iter().flat_map(|&error| columns[error as usize]) {
                barred_for.get_mut(layer_of[other as usize]).into_iter().for_each(|last| *last = check);
            }
            layer_of[check] = barred_for.iter().position(|&last| last != check).unwrap_or(barred_for.len());
            barred_for.resize(barred_for.len().max(layer_of[check] + 1), usize::MAX);
        }
        let mut bits: Vec<u32> = (0..checks as u32).collect();
        bits.sort_by_key(|&check| layer_of[check as usize]);
        let start_of = |layer: usize| bits.partition_point(|&check| layer_of[check as usize] < layer);
        let most_checks = columns.iter().map(|column| column.len()).max().unwrap_or(1);
        Self {
            errors: columns.len(),
            rows: bits.iter().map(|&check| errors_of[check as usize].len()).collect(),
            members: bits.iter().flat_map(|&check| &errors_of[check as usize]).copied().collect(),
            layers: (0..barred_for.len()).map(|layer| start_of(layer)..start_of(layer + 1)).collect(),
            largest_message: (LARGEST_SUM / most_checks).min(LARGEST_MESSAGE) as i16,
            bits,
        }
    }
}
