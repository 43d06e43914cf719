//! All that is gathered at one temperature that the user asked for, the tests of mixing, and the findings.

use super::frequencies::{FactorCounts, Frequencies, Sums};
use super::observables::{Observable, Observations};
use super::record::{Figure, Jackknife};
use super::{Draws, Findings, Sampled};
use crate::engine::chains::{CHAINS, Group, STEPS_PER_PROBABILITY, SampledModel, Totals};
use crate::error::Result;
use crate::presolve::{Beliefs, Detail, FactorBeliefs};
use crate::watch::Watch;

/// Each chain must be worth this many independent draws. That is a potential scale reduction of 1.05.
const LEAST_DRAWS_PER_CHAIN: f64 = 10.0;
/// Among many variables, the chains of one differ by this many times the usual variance by chance.
const EXTREME_OF_MANY: f64 = 6.0;
/// The sums of probabilities are moved to wider ones before they can overflow.
const SWEEPS_THAT_FIT: u64 = 1 << 21;
/// Where counting the factors' entries is slow, one group is counted in one round out of this many.
const ROUNDS_PER_FACTOR_COUNT: u64 = 8;
const MOST_TRACE_POINTS: usize = 512;

/// Why chains have failed the tests of mixing.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Doubt {
    /// The chains disagree about this quantity.
    Disagreement(&'static str),
    DisagreementAbout {
        variable: usize,
    },
    /// This quantity still drifts, or depends on the start.
    Unsettled(&'static str),
    /// Hard constraints may have kept the chains from some allowed states.
    Constraints,
}

/// The outcome of the tests of mixing.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Mixing {
    /// The independent draws that one chain is worth, by the quantity that mixes most slowly.
    pub draws_per_chain: f64,
    pub doubt: Option<Doubt>,
}

impl Mixing {
    fn of(draws_per_chain: f64, doubt: Doubt) -> Self {
        Self { draws_per_chain, doubt: (draws_per_chain < LEAST_DRAWS_PER_CHAIN).then_some(doubt) }
    }

    /// The first doubt stands.
    pub(super) fn and(self, other: Self) -> Self {
        Self { draws_per_chain: self.draws_per_chain.min(other.draws_per_chain), doubt: self.doubt.or(other.doubt) }
    }
}

/// What a population knows about its chains' way across hard constraints.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Passage {
    /// There are no such constraints, or states have crossed a ladder on which they are soft.
    Free,
    /// Each chain has found an allowed state by itself.
    Independent,
    /// Some chains started as copies of an allowed state.
    Copied,
}

pub(super) struct Target<'a> {
    model: &'a SampledModel,
    pub observations: Observations<'a>,
    detail: Detail,
    factor_counts: Option<FactorCounts>,
    rounds: u64,
    /// The sweeps whose probabilities are in the sums; and the sums that the engine no longer holds.
    sweeps: u64,
    earlier_sums: Vec<u64>,
    pub draws: Vec<Group>,
    /// The sweeps so far, with the least and the greatest energy of a chain. It outlasts restarts.
    trace: Vec<[f64; 3]>,
    sweeps_in_trace: u64,
}

impl<'a> Target<'a> {
    pub fn new(model: &'a SampledModel, beta: f64, temperature: f64, detail: Detail) -> Self {
        Self {
            model,
            observations: Observations::new(model, beta, temperature),
            detail,
            factor_counts: None,
            rounds: 0,
            sweeps: 0,
            earlier_sums: Vec::new(),
            draws: Vec::new(),
            trace: Vec::new(),
            sweeps_in_trace: 0,
        }
    }

    /// Forgets all measurements.
    pub fn restart(&mut self) {
        self.observations = self.observations.restarted();
        self.factor_counts = None;
        self.rounds = 0;
        self.sweeps = 0;
        self.earlier_sums.clear();
        self.draws.clear();
    }

    /// Measures its groups after a round of so many sweeps.
    pub fn measure(&mut self, groups: &[Group], totals: &[Totals], beta: f64, sweeps: u64) -> Result<()> {
        self.observations.add(groups, totals);
        let counted = match self.detail {
            Detail::VariablesAndFactors if FactorCounts::are_quick(self.model) => groups,
            Detail::VariablesAndFactors if self.rounds.is_multiple_of(ROUNDS_PER_FACTOR_COUNT) => {
                std::slice::from_ref(&groups[(self.rounds / ROUNDS_PER_FACTOR_COUNT) as usize % groups.len()])
            }
            _ => &[],
        };
        for group in counted {
            let counts = self.factor_counts.take().map_or_else(|| FactorCounts::new(self.model), Ok)?;
            self.factor_counts.insert(counts).add(self.model, group);
        }
        self.rounds += 1;
        self.sweeps += sweeps;
        self.sweeps_in_trace += sweeps;
        self.add_to_trace(totals[0].energies.map(|energy| beta * energy));
        Ok(())
    }

    /// The points thin out as the run grows.
    fn add_to_trace(&mut self, energies: [f64; CHAINS]) {
        let sweeps = self.sweeps_in_trace as f64;
        if self.trace.last().is_none_or(|last| sweeps - last[0] >= 2.0 * sweeps / MOST_TRACE_POINTS as f64) {
            self.trace.push([sweeps, crate::math::least(&energies), crate::math::largest(&energies)]);
        }
    }

    /// Whether the engine's sums, which were last cleared so many sweeps ago, must now be handed to `keep_sums`.
    pub fn sums_are_full(sweeps: u64) -> bool {
        sweeps >= SWEEPS_THAT_FIT
    }

    pub fn keep_sums(&mut self, sums: &[Vec<u32>]) {
        self.earlier_sums.resize(self.model.sums_length(), 0);
        for sums in sums {
            self.earlier_sums.iter_mut().zip(sums).for_each(|(total, &sum)| *total += u64::from(sum));
        }
    }

    /// The marginals, and any factors' beliefs. `sums` are the engine's, for each of the target's groups.
    pub fn frequencies(&self, sums: &[Vec<u32>]) -> Result<(Frequencies, Option<Frequencies>)> {
        let units = self.model.units;
        let whole = (self.sweeps * u64::from(STEPS_PER_PROBABILITY)) as f64 * (sums.len() * CHAINS / units) as f64;
        let whole_of_a_spin = self.model.has_spins().then_some(whole);
        let of_variables = Sums {
            units,
            extents: &self.model.graph.values,
            recent: sums,
            earlier: &self.earlier_sums,
            whole_of_a_spin,
        };
        let of_factors = |FactorCounts { extents, counts, .. }: &FactorCounts| {
            Sums { units, extents, recent: counts, earlier: &[], whole_of_a_spin: None }.frequencies()
        };
        Ok((of_variables.frequencies()?, self.factor_counts.as_ref().map(of_factors).transpose()?))
    }

    /// The tests of mixing, for so many `chains` with these marginals.
    pub fn mixing(&self, marginals: &Frequencies, chains: usize, passage: Passage) -> Mixing {
        let per_chain = |draws: f64| draws / chains as f64;
        let of_test = |(name, draws, is_settled): (&'static str, f64, bool)| {
            let mixing = Mixing::of(per_chain(draws), Doubt::Disagreement(name));
            Mixing { doubt: mixing.doubt.or((!is_settled).then_some(Doubt::Unsettled(name))), ..mixing }
        };
        let agreement = &marginals.agreement;
        let draws = |variance: f64, square_error: f64| {
            if square_error > 0.0 { per_chain(variance / square_error) } else { f64::INFINITY }
        };
        let of_all =
            Mixing::of(draws(agreement.variance, agreement.square_error), Doubt::Disagreement("the marginals"));
        let (ratio, variable) = agreement.worst;
        let of_worst = Mixing::of(draws(EXTREME_OF_MANY, ratio), Doubt::DisagreementAbout { variable });
        let mixing = self.observations.tests().into_iter().map(of_test).fold(of_all, Mixing::and).and(of_worst);
        // Chains that are caught in the same corner agree with each other, but never see some states.
        let have_seen_all = || {
            marginals.entries().zip(self.model.unary.iter()).all(|([mean, _], cost)| mean > 0.0 || cost.is_infinite())
        };
        if passage == Passage::Free || (passage == Passage::Independent && have_seen_all()) {
            return mixing;
        }
        Mixing::of(0.0, Doubt::Constraints).and(mixing)
    }

    /// `groups` are the target's present ones. The engine's sums have become `frequencies`, and may be gone.
    pub fn findings(
        mut self,
        groups: &[Group],
        (marginals, of_factors): (Frequencies, Option<Frequencies>),
        mixing: Mixing,
        log_z: Option<Jackknife>,
        draws: usize,
    ) -> Result<Findings> {
        let model = self.model;
        let (rounding, unseen) = (self.observations.rounding(), self.observations.unseen());
        let mut figures = self.observations.figures();
        if let Some(log_z) = log_z {
            let both = [(Observable::LogZ, log_z), (Observable::Entropy, log_z.plus(self.observations.energy()))];
            figures.extend(both.map(|(name, own)| (name, own.figure().with_error(rounding).with_error(unseen))));
        }
        if let Some(means) = marginals.spin_means() {
            let with_unseen = |mean: Figure| mean.with_error(unseen / model.graph.variables() as f64);
            figures.extend([Observable::MeanSpin, Observable::MeanSquareSpin].into_iter().zip(means.map(with_unseen)));
        }
        let [variables, mut of_variables] = marginals.into_beliefs(&model.graph.values, unseen)?;
        if model.unary.survey().has_infinite {
            clear_certain(model, &mut of_variables);
        }
        let mut beliefs = Beliefs { variables, factors: None };
        let mut errors = Beliefs { variables: of_variables, factors: None };
        if let Some((FactorCounts { extents, seen, .. }, frequencies)) = self.factor_counts.take().zip(of_factors) {
            let of = |values| Some(FactorBeliefs { extents: extents.clone(), values, ..FactorBeliefs::default() });
            [beliefs.factors, errors.factors] = frequencies.into_beliefs(&extents, 1.0 / seen as f64)?.map(of);
            beliefs.reconcile(model, &Watch::default())?;
        }
        let correlation = self.observations.correlations(groups);
        let draws = Draws::new(self.draws, draws).into();
        let sampled =
            Sampled { figures, correlation, errors: errors.into(), draws, trace: self.trace, bethe: Vec::new() };
        Ok(Findings { sampled, beliefs, mixing })
    }
}

/// A state that is ruled out has no error, and nor has the only one that is not.
fn clear_certain(model: &SampledModel, errors: &mut [f64]) {
    for (variable, states) in model.graph.values.ranges().enumerate() {
        let costs = model.unary_of(variable);
        let is_certain = costs.iter().filter(|cost| cost.is_finite()).count() == 1;
        errors[states]
            .iter_mut()
            .zip(costs)
            .filter(|(_, cost)| is_certain || cost.is_infinite())
            .for_each(|(error, _)| *error = 0.0);
    }
}
