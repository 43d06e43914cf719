//! Refining and checking the Bethe answer of a quantum model.
//!
//! A quantum window is a few sites with their own Hamiltonian, and the Bethe messages as fields on their border. Its
//! thermal state corrects the density matrices at its centre. Each round has larger windows than the last.

mod alike;
mod borders;
mod bounds;
mod checks;
mod rounds;
mod window;

use std::time::Instant;

pub(super) use checks::{check_energy, check_windows};

use self::borders::Borders;
use self::bounds::{Cover, SiteTerms};
use self::rounds::Rounds;
use self::window::Grower;
use super::{Basis, Estimate, Next, Refiner, Start};
use crate::elimination::MOST_JOINT_STATES;
use crate::engine::State;
use crate::error::{Result, unless_stopped};
use crate::model::{FactorGraph, Kind};
use crate::presolve::{Beliefs, Outcome};
use crate::watch::Watch;
use crate::{certificate, math, presolve};

/// No window has more sites, however few states they have.
const MOST_SITES: usize = 20;
const FIRST_SIZE: usize = 4;
/// Random vectors may add as much noise to a round as the last round's change, within these limits.
const NOISE: [f64; 2] = [1e-6, 4e-3];
/// The entropy stays within these multiples of the windows' own.
const ENTROPY_RANGE: [f64; 2] = [0.85, 1.15];
/// The most of the time that is left which one turn gives to ln Z, to the upper bound, and to the lower bound.
const FRACTION_FOR_LOG_Z: f64 = 0.15;
const FRACTION_FOR_THE_UPPER_BOUND: f64 = 0.05;
const FRACTION_FOR_THE_LOWER_BOUND: f64 = 0.05;

/// The most sites that have no more than so many joint states.
fn sites_within(joint_states: usize, model: &FactorGraph) -> usize {
    (joint_states.ilog(model.states(0).max(2)) as usize).min(MOST_SITES)
}

/// The refiner of a quantum model. A turn is a round for the density matrices, and then rounds for ln Z and its bound.
pub(super) struct Windows<'a> {
    state: &'a State<'a>,
    model: &'a FactorGraph,
    rounds: Option<Rounds<'a>>,
    /// The sites of a window in the last whole round, and that round's density matrices.
    size: usize,
    beliefs: Option<Beliefs>,
    /// The estimates of ln Z and of the entropy, from windows of 2, 3 and more sites.
    log_zs: Vec<[f64; 2]>,
    /// Whether larger windows have proved too slow for ln Z, and for its bound.
    has_last_log_z: bool,
    has_last_bound: bool,
}

impl<'a> Windows<'a> {
    /// `model` has a site, and `state` is that of its Bethe answer.
    pub fn new(model: &'a FactorGraph, state: &'a State<'a>) -> Self {
        let log_zs = Vec::new();
        Self {
            state,
            model,
            rounds: None,
            size: 0,
            beliefs: None,
            log_zs,
            has_last_log_z: false,
            has_last_bound: false,
        }
    }

    /// Finds the first bounds, and prepares the rounds.
    fn begin(&mut self, start: &Start, estimate: &mut Estimate, watch: &Watch) -> Result<Rounds<'a>> {
        watch.monitor.begin("bounding", 0);
        let sites = start.bethe.marginals.to_vec();
        estimate.refinement.lower = bounds::lower(self.model, sites, &watch.for_fraction(FRACTION_FOR_THE_LOWER_BOUND));
        let grower = Grower::new(self.model);
        unless_stopped(self.bound(&grower, 2, estimate, &watch.for_fraction(0.5)))?;
        let beliefs = certificate::beliefs(self.model, self.state, presolve::Detail::VariablesAndFactors);
        self.beliefs = Some(beliefs);
        let borders = Borders::new(self.model, start.bethe.problem.scale, self.state, &grower, watch)?;
        Ok(Rounds::new(grower, borders))
    }

    /// Lowers the upper bound on ln Z with windows of this size.
    fn bound(&self, grower: &Grower, size: usize, estimate: &mut Estimate, watch: &Watch) -> Result<()> {
        let cover = Cover::around_edges(self.model, grower, size, watch)?;
        let has_site_terms = self.model.unary.survey().largest > 0.0;
        for &site_terms in &[SiteTerms::WithEdges, SiteTerms::Whole][..1 + usize::from(has_site_terms)] {
            let upper = &mut estimate.refinement.upper;
            *upper = upper.min(cover.upper_bound_on_log_z(site_terms, watch)?);
        }
        Ok(())
    }

    /// Brings the windows of ln Z up to the size of the last round's.
    fn improve_log_z(&mut self, rounds: &Rounds, noise: f64, watch: &Watch) -> Result<()> {
        for size in self.log_zs.len() + 2..=self.size {
            let [log_z, entropy] = rounds.log_z_and_entropy(size, noise, watch)?;
            self.log_zs.push([log_z - self.model.constant, entropy]);
        }
        Ok(())
    }

    /// The best ln Z so far, within what the estimate's energy allows.
    ///
    /// The two come from different windows, and both grow as the temperature falls. So their difference could be any
    /// entropy at all, if it were not kept near that of the windows.
    fn log_z_beside(&self, estimate: &Estimate) -> f64 {
        let of_uniform = self.model.graph.variables() as f64 * (self.model.states(0) as f64).ln();
        let (log_z, entropies) = match self.log_zs[..] {
            // Windows of odd and of even size err in opposite directions.
            [.., before, last] => {
                (0.5 * (before[0] + last[0]), ENTROPY_RANGE.map(|own| own * 0.5 * (before[1] + last[1])))
            }
            _ => (estimate.log_z, [0.0, of_uniform]),
        };
        let [least, most] = entropies.map(|entropy| entropy.clamp(0.0, of_uniform) - estimate.energy);
        log_z.max(least).min(most)
    }

    /// Makes a round's density matrices those of the estimate.
    fn hand_over(&mut self, beliefs: Beliefs, start: &Start, estimate: &mut Estimate) -> Result<()> {
        let energy = beliefs.energy(self.model, &Watch::default())?;
        let own = Estimate::new(self.model, beliefs.clone(), start.bethe.detail, estimate.log_z, energy);
        estimate.basis = Basis::Windows;
        estimate.marginals = own.marginals;
        estimate.factor_beliefs = own.factor_beliefs;
        estimate.energy = energy;
        estimate.refinement.rounds += 1;
        estimate.refinement.last_change = self.beliefs.as_ref().map(|last| mean_change(self.model, last, &beliefs));
        self.beliefs = Some(beliefs);
        Ok(())
    }

    fn take_turn(&mut self, rounds: &Rounds, start: &Start, estimate: &mut Estimate, watch: &Watch) -> Result<Next> {
        let most = sites_within(MOST_JOINT_STATES, self.model);
        let size = (self.size + 2).max(FIRST_SIZE).min(most);
        let is_repeated = size == self.size && rounds.largest_part() > size;
        if size < 3 || is_repeated {
            return Ok(Next::Done);
        }
        let started = Instant::now();
        let noise = estimate.refinement.last_change.unwrap_or(1.0).clamp(NOISE[0], NOISE[1]);
        let round = rounds.densities(self.model, size, noise, watch)?;
        self.size = size;
        self.hand_over(round.beliefs, start, estimate)?;
        estimate.round_seconds = started.elapsed().as_secs_f64();
        if let Some(log_z) = round.log_z {
            estimate.log_z = log_z - self.model.constant;
            return Ok(if round.is_sampled && noise > NOISE[0] { Next::Again } else { Next::Done });
        }
        if !self.has_last_log_z {
            let outcome = self.improve_log_z(rounds, noise, &watch.for_fraction(FRACTION_FOR_LOG_Z));
            self.has_last_log_z = unless_stopped(outcome)?.is_none();
        }
        estimate.log_z = self.log_z_beside(estimate);
        if !self.has_last_bound {
            let outcome = self.bound(&rounds.grower, size, estimate, &watch.for_fraction(FRACTION_FOR_THE_UPPER_BOUND));
            self.has_last_bound = unless_stopped(outcome)?.is_none();
        }
        Ok(Next::Again)
    }
}

impl Refiner for Windows<'_> {
    fn improve(&mut self, start: &Start, estimate: &mut Estimate, watch: &Watch) -> Outcome<Next> {
        let rounds = self.rounds.take().map_or_else(|| self.begin(start, estimate, watch), Ok)?;
        let next = self.take_turn(&rounds, start, estimate, watch);
        self.rounds = Some(rounds);
        Ok(next?)
    }
}

/// The mean over sites of the largest change in an entry of the site's density matrix, or of one of its edges'.
/// The edges count because a symmetry can hold every site still.
fn mean_change(model: &FactorGraph, before: &Beliefs, after: &Beliefs) -> f64 {
    let graph = &model.graph;
    let of_site = |site| {
        Kind::Quantum.distance(&before.variables[graph.values.range(site)], &after.variables[graph.values.range(site)])
    };
    let mut changes: Vec<f64> = (0..graph.variables()).map(of_site).collect();
    if let (Some(before), Some(after)) = (&before.factors, &after.factors) {
        graph.for_each_scope(0..graph.factors(), |edge, ends| {
            let change = Kind::Quantum.distance(before.of(edge), after.of(edge));
            ends.iter().for_each(|&end| changes[end as usize] = math::greater(changes[end as usize], change));
        });
    }
    changes.iter().sum::<f64>() / graph.variables() as f64
}
