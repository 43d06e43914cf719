//! Parallel tempering: a ladder of distributions from the uniform one to the coldest target, whose neighbours exchange
//! states. Bennett's acceptance ratio between neighbours gives ln Z.

use super::budget::Budget;
use super::record::{Jackknife, Lanes, Record, mean_of};
use crate::backends::Backend;
use crate::engine::chains::{CHAINS, Group, Rung, SampledModel, Totals};
use crate::error::Result;
use crate::random::Random;

/// The standard deviation of the log ratio of a state's weights at neighbouring rungs. About 40% of exchanges succeed.
const SPACING: f64 = 1.2;
const SWEEPS_PER_PILOT_RUNG: u64 = 8;
/// Beyond this penalty no chain takes on a forbidden entry, so the next rung may as well be a target.
const HIGHEST_SOFT_PENALTY: f64 = 40.0;
/// A gap in which fewer exchanges succeed gets another rung.
const LEAST_ACCEPTANCE: f64 = 0.12;

/// Rungs from the hottest to the coldest, each with a group to start from.
pub(super) type Rungs = Vec<(Rung, Group)>;

/// The coldest beta up to `target` whose rung overlaps well with that of `beta`, where a group had these totals.
fn next_beta(model: &SampledModel, totals: &Totals, beta: f64, target: f64) -> f64 {
    let is_near = |other: f64| {
        let differences: Lanes =
            std::array::from_fn(|chain| totals.difference(chain, model.rung(other, false), model.rung(beta, false)));
        mean_of(&differences).error * (CHAINS as f64).sqrt() <= SPACING
    };
    // Sixteen chains can all be in the ground state by chance, and would then allow any step.
    let farthest = if beta > 0.0 { target.min(2.0 * beta) } else { target };
    let halve = |[near, far]: [f64; 2], _| {
        let middle = (near + far) / 2.0;
        if is_near(middle) { [middle, far] } else { [near, middle] }
    };
    let next = if is_near(farthest) { farthest } else { (0..60).fold([beta, farthest], halve)[1] };
    if next < 1.0 && model.rung(next, false).penalty > HIGHEST_SOFT_PENALTY { 1.0 } else { next }
}

/// Chooses rungs while it cools one group from the uniform distribution. `None` if they would be over `most`.
///
/// The odd chains then start from the `targets`' own groups instead, and are heated from there. So if a transition
/// makes cooling and heating differ, the chains disagree.
pub(super) fn choose(
    model: &std::sync::Arc<SampledModel>,
    targets: &[(Rung, &Group)],
    most: usize,
    budget: &mut Budget,
) -> Result<Option<Rungs>> {
    const ODD_CHAINS: u16 = 0xAAAA;
    let Some(mut engine) = Backend::Cpu.chains(model)? else { return Ok(None) };
    let mut relax = |group: &mut Group, beta: f64, budget: &mut Budget| {
        let sweeps = budget.uncounted_sweeps(SWEEPS_PER_PILOT_RUNG, group.variables());
        engine
            .sweep(std::slice::from_mut(group), &[model.rung(beta, false)], sweeps, budget.watch)
            .map(|totals| totals[0])
    };
    let mut group = Group::new(&model.graph);
    let mut totals = relax(&mut group, 0.0, budget)?;
    let mut rungs = vec![(model.rung(0.0, false), group.clone())];
    for (target, _) in targets {
        while let Some(beta) = rungs.last().map(|(last, _)| last.beta).filter(|&beta| beta < target.beta) {
            if rungs.len() >= most {
                return Ok(None);
            }
            let beta = next_beta(model, &totals, beta, target.beta);
            totals = relax(&mut group, beta, budget)?;
            rungs.push((model.rung(beta, beta == target.beta), group.clone()));
        }
    }
    for (rung, own) in rungs.iter_mut().rev() {
        match targets.iter().find(|(target, _)| target.beta == rung.beta) {
            Some(&(_, of_target)) => group.clone_from(of_target),
            None => _ = relax(&mut group, rung.beta, budget)?,
        }
        own.swap(&mut group.clone(), ODD_CHAINS);
    }
    Ok(Some(rungs))
}

/// What the exchanges between rungs have shown. Each rung has `width` groups, and each chain of those its own ladder.
pub(super) struct Exchanges {
    width: usize,
    /// Even and odd gaps take turns, so that states keep their direction along the ladder.
    parity: usize,
    /// For each gap, a typical log ratio of the weights; the record has the two sides of Bennett's ratio about it.
    offsets: Vec<f64>,
    record: Record,
    /// For each gap, the exchanges that were tried and those that succeeded.
    counts: Vec<[u64; 2]>,
    /// For each group, the chains whose state has been at the hottest rung since it was last at the coldest.
    are_fresh: Vec<u16>,
    arrivals: u64,
}

fn fermi(x: f64) -> f64 {
    1.0 / (1.0 + x.exp())
}

impl Exchanges {
    pub fn new(rungs: usize, width: usize) -> Self {
        let counts = vec![[0; 2]; rungs - 1];
        Self {
            width,
            parity: 0,
            offsets: Vec::new(),
            record: Record::default(),
            counts,
            are_fresh: vec![0; rungs * width],
            arrivals: 0,
        }
    }

    pub fn restart(&mut self) {
        *self = Self { are_fresh: std::mem::take(&mut self.are_fresh), ..Self::new(self.counts.len() + 1, self.width) };
    }

    /// Measures, and then tries exchanges in every other gap. There is a rung and totals for each group.
    pub fn run(&mut self, rungs: &[Rung], groups: &mut [Group], totals: &[Totals], random: &mut Random) {
        let width = self.width;
        // For the group `hotter` and the one that is a rung colder: each chain's log ratio of its two weights.
        let ratios = |hotter: usize| {
            [hotter, hotter + width].map(|own| -> Lanes {
                std::array::from_fn(|chain| totals[own].difference(chain, rungs[hotter + width], rungs[hotter]))
            })
        };
        let gaps = 0..self.counts.len();
        if self.offsets.is_empty() {
            let median = |mut values: Lanes| *values.select_nth_unstable_by(CHAINS / 2, f64::total_cmp).1;
            let offset = |[hot, cold]: [f64; 2]| (cold + hot.min(cold + 4.0 * SPACING)) / 2.0;
            self.offsets = gaps.clone().map(|gap| offset(ratios(gap * width).map(median))).collect();
        }
        let mut columns = vec![Vec::new(); width];
        for (gap, column) in gaps.flat_map(|gap| (0..width).map(move |column| (gap, column))) {
            let hotter = gap * width + column;
            let ([hot, cold], offset) = (ratios(hotter), self.offsets[gap]);
            columns[column].extend([hot.map(|ratio| fermi(ratio - offset)), cold.map(|ratio| fermi(offset - ratio))]);
            if gap % 2 == self.parity {
                let mut succeeds =
                    |chain: usize| hot[chain] <= cold[chain] || random.exponential() > hot[chain] - cold[chain];
                let chains: u16 = (0..CHAINS).map(|chain| u16::from(succeeds(chain)) << chain).sum();
                self.exchange(groups, hotter, chains);
            }
        }
        self.record.add(&columns);
        self.parity ^= 1;
        self.are_fresh[..width].fill(u16::MAX);
        for chains in self.are_fresh.iter_mut().rev().take(width) {
            self.arrivals += u64::from(std::mem::take(chains).count_ones());
        }
    }

    fn exchange(&mut self, groups: &mut [Group], hotter: usize, chains: u16) {
        let colder = hotter + self.width;
        let (before, after) = groups.split_at_mut(colder);
        before[hotter].swap(&mut after[0], chains);
        let differences = (self.are_fresh[hotter] ^ self.are_fresh[colder]) & chains;
        self.are_fresh[hotter] ^= differences;
        self.are_fresh[colder] ^= differences;
        let [tried, succeeded] = &mut self.counts[hotter / self.width];
        *tried += CHAINS as u64;
        *succeeded += u64::from(chains.count_ones());
    }

    /// Whether the gap after this rung is too wide.
    pub fn is_blocked_after(&self, rung: usize) -> bool {
        self.counts.get(rung).is_some_and(|&[tried, succeeded]| (succeeded as f64) < LEAST_ACCEPTANCE * tried as f64)
    }

    /// How many states have come all the way from the hottest rung to the coldest, in each ladder on average.
    pub fn crossings(&self) -> f64 {
        self.arrivals as f64 / (CHAINS * self.width) as f64
    }

    /// ln Z at a rung, from `log_count`, which is that at the first; and whether the estimate has settled.
    pub fn log_z(&self, rung: usize, log_count: f64, rounding: f64) -> Option<(Jackknife, bool)> {
        let of_means = |means: &[f64]| {
            let steps = means.chunks_exact(2).zip(&self.offsets).take(rung);
            log_count + steps.map(|(sides, offset)| (sides[0] / sides[1]).ln() - offset).sum::<f64>()
        };
        let log_z = (self.record.rounds() > 0).then(|| self.record.jackknife(of_means))?;
        log_z.figure().error.is_finite().then(|| (log_z, self.record.is_settled(of_means, rounding)))
    }
}
