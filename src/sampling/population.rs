//! Groups of chains on some rungs, and their rounds of moves and measurements.
//!
//! A *plain* population has only the targets' rungs. A *tempered* one has a whole ladder, and exchanges states on it.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use super::budget::Budget;
use super::ladder::{Exchanges, Rungs};
use super::pace::Pace;
use super::record::{Figure, Jackknife};
use super::target::{Mixing, Passage, Target};
use super::{Findings, Request, clusters, starts};
use crate::engine::chains::{CHAINS, Chains, Group, PottsCosts, Rung, SampledModel, Totals};
use crate::error::{Error, ErrorKind, Result, fail, unless_stopped};
use crate::memory;
use crate::presolve::Outcome;

/// A round that has begun gets this long to end after a stop.
const TIME_TO_END_A_ROUND: Duration = Duration::from_secs(1);
/// With so many crossings of each ladder, the hard constraints have not held the chains.
const LEAST_CROSSINGS: f64 = 2.0;
/// While plain chains look for allowed states, the penalty of a forbidden entry rises to this.
const LAST_SOFT_PENALTY: f64 = 12.0;

pub(super) struct Population<'a> {
    model: &'a Arc<SampledModel>,
    request: &'a Request,
    engine: Box<dyn Chains>,
    pub pace: Pace,
    /// A rung and totals for each group. The groups of a rung lie side by side.
    groups: Vec<Group>,
    rungs: Vec<Rung>,
    totals: Vec<Totals>,
    targets: Vec<Target<'a>>,
    exchanges: Option<Exchanges>,
    pub moves_clusters: bool,
    is_symmetric: bool,
    has_copies: bool,
    /// Whether the next round starts the measurements afresh. Until then the old ones stand, in case the run is stopped.
    must_restart: bool,
    sweeps_since_clusters: u64,
    sweeps_in_sums: u64,
    /// The fraction of the budget that it has spent: in all, and since the last restart.
    pub spent: f64,
    measured_for: f64,
}

impl<'a> Population<'a> {
    /// It is tempered if any rung is no target's.
    pub fn new(model: &'a Arc<SampledModel>, request: &'a Request, rungs: Rungs, budget: &Budget) -> Result<Self> {
        let Some(engine) = request.backend.chains(model)? else {
            fail!(Unsupported, "{} has no kernel to sample this model", request.backend.name())
        };
        let betas = rungs.iter().filter(|(rung, _)| rung.is_target).map(|(rung, _)| rung.beta);
        let target = |(beta, &temperature)| Target::new(model, beta, temperature, request.detail);
        let pace = Pace::of(&request.backend, model.graph.variables(), rungs.len(), budget.must_repeat());
        let mut population = Self {
            model,
            request,
            engine,
            pace: if rungs.iter().all(|(rung, _)| rung.is_target) { pace } else { pace.tempered() },
            groups: Vec::new(),
            rungs: Vec::new(),
            totals: Vec::new(),
            targets: betas.zip(&request.temperatures).map(target).collect(),
            exchanges: None,
            moves_clusters: false,
            is_symmetric: model.potts.as_ref().is_some_and(PottsCosts::is_symmetric),
            has_copies: false,
            must_restart: true,
            sweeps_since_clusters: 0,
            sweeps_in_sums: 0,
            spent: 0.0,
            measured_for: 0.0,
        };
        let width = population.pace.width;
        memory::require((4 * width * rungs.len() * rungs[0].1.words.len()) as f64, "the chains")?;
        population.place(rungs.into_iter().flat_map(|own| std::iter::repeat_n(own, width)).collect());
        Ok(population)
    }

    fn place(&mut self, groups: Rungs) {
        (self.rungs, self.groups) = groups.into_iter().unzip();
        let is_tempered = self.rungs.iter().any(|rung| !rung.is_target);
        self.exchanges = is_tempered.then(|| Exchanges::new(self.rungs.len() / self.pace.width, self.pace.width));
        self.restart();
    }

    pub fn kernels(&self) -> &'static str {
        self.engine.kernels()
    }

    pub fn rung_count(&self) -> usize {
        self.rungs.len() / self.pace.width
    }

    /// The groups of each target.
    fn groups_of_targets(&self) -> Vec<Range<usize>> {
        let width = self.pace.width;
        (0..self.rungs.len())
            .step_by(width)
            .filter(|&first| self.rungs[first].is_target)
            .map(|first| first..first + width)
            .collect()
    }

    /// Each target's rung, and one of its groups.
    pub fn at_targets(&self) -> Vec<(Rung, &Group)> {
        self.groups_of_targets()
            .into_iter()
            .map(|groups| (self.rungs[groups.start], &self.groups[groups.start]))
            .collect()
    }

    pub fn restart(&mut self) {
        self.must_restart = true;
    }

    pub fn has_measurements(&self) -> bool {
        !self.targets[0].observations.is_empty()
    }

    /// Splits each gap of the ladder in which few exchanges succeed.
    pub fn split_blocked_gaps(&mut self) {
        let Some(exchanges) = self.exchanges.as_ref().filter(|_| !self.must_restart) else { return };
        if !(0..self.rung_count()).any(|rung| exchanges.is_blocked_after(rung)) {
            return;
        }
        let width = self.pace.width;
        let mut placed = Vec::new();
        for (number, (rungs, groups)) in self.rungs.chunks(width).zip(self.groups.chunks(width)).enumerate() {
            placed.extend(rungs.iter().copied().zip(groups.iter().cloned()));
            if exchanges.is_blocked_after(number) {
                let between = self.model.rung((rungs[0].beta + self.rungs[(number + 1) * width].beta) / 2.0, false);
                placed.extend(groups.iter().map(|group| (between, group.clone())));
            }
        }
        // The measurements are of the old rungs, so they cannot stand until the next round.
        self.targets.iter_mut().for_each(Target::restart);
        self.place(placed);
    }

    /// Sweeps with the hard constraints soft at first, for this fraction of the budget. Then every chain of a target
    /// that has found no allowed state is given one.
    pub fn find_allowed_states(&mut self, fraction: f64, budget: &mut Budget) -> Outcome<()> {
        if !self.model.tables.forbid_any() {
            return Ok(());
        }
        let begun = budget.spent();
        let variables = self.model.graph.variables();
        while let progress @ ..1.0 = (budget.spent() - begun) / fraction
            && budget.spent() < 1.0
        {
            let softened = |rung: &Rung| Rung { penalty: 1.0 + progress * LAST_SOFT_PENALTY, ..*rung };
            let rungs: Vec<Rung> = self.rungs.iter().map(softened).collect();
            let sweeps = budget.take_sweeps(1, self.groups.len(), variables);
            self.engine.sweep(&mut self.groups, &rungs, sweeps, budget.watch)?;
        }
        let sweeps = budget.uncounted_sweeps(self.pace.sweeps_per_round, self.groups.len() * variables);
        self.totals = self.engine.sweep(&mut self.groups, &self.rungs, sweeps, budget.watch)?;
        let all = self.groups.iter_mut().zip(&self.totals).zip(&self.rungs);
        let mut of_targets: Vec<_> = all.filter(|(_, rung)| rung.is_target).map(|(own, _)| own).collect();
        self.has_copies |= starts::make_allowed(self.model, &mut of_targets, budget.watch)?;
        Ok(())
    }

    /// Takes on the doubt that comes with starting from another population's states.
    pub fn descend_from(&mut self, other: &Self) {
        self.has_copies |= other.has_copies;
        self.moves_clusters = other.moves_clusters;
    }

    fn move_many(&mut self, budget: &mut Budget) -> Result<()> {
        if self.moves_clusters && self.sweeps_since_clusters >= self.pace.sweeps_per_cluster_move {
            self.sweeps_since_clusters = 0;
            for (group, rung) in self.groups.iter_mut().zip(&self.rungs).filter(|(_, rung)| rung.beta > 0.0) {
                clusters::update(self.model, rung.beta, group, &mut budget.random, budget.watch)?;
                budget.updates += (CHAINS * group.variables()) as u64;
            }
        }
        for (group, _) in
            self.groups.iter_mut().zip(&self.rungs).filter(|(_, rung)| self.is_symmetric && rung.is_target)
        {
            clusters::rename_states(self.model.graph.values.longest(), group, &mut budget.random);
        }
        Ok(())
    }

    fn prepare_sums(&mut self) -> Result<()> {
        if std::mem::take(&mut self.must_restart) {
            self.targets.iter_mut().for_each(Target::restart);
            self.exchanges.iter_mut().for_each(Exchanges::restart);
            self.measured_for = 0.0;
        } else if Target::sums_are_full(self.sweeps_in_sums) {
            let groups = self.groups_of_targets();
            let sums = self.engine.sums()?;
            self.targets.iter_mut().zip(groups).for_each(|(target, groups)| target.keep_sums(&sums[groups]));
        } else {
            return Ok(());
        }
        self.sweeps_in_sums = 0;
        self.engine.clear_sums()
    }

    /// `draws` is how many joint states each target should have kept after the round.
    fn round(&mut self, draws: usize, budget: &mut Budget) -> Result<()> {
        self.move_many(budget)?;
        self.prepare_sums()?;
        let sweeps = budget.take_sweeps(self.pace.sweeps_per_round, self.groups.len(), self.model.graph.variables());
        self.totals =
            self.engine.sweep(&mut self.groups, &self.rungs, sweeps, &budget.watch.with_grace(TIME_TO_END_A_ROUND))?;
        self.sweeps_since_clusters += sweeps.count;
        self.sweeps_in_sums += sweeps.count;
        for (own, target) in self.groups_of_targets().into_iter().zip(&mut self.targets) {
            let groups = &self.groups[own.clone()];
            target.measure(groups, &self.totals[own.clone()], self.rungs[own.start].beta, sweeps.count)?;
            let lacking = draws.div_ceil(CHAINS).saturating_sub(target.draws.len());
            target.draws.extend(groups.iter().take(lacking).cloned());
        }
        if let Some(exchanges) = &mut self.exchanges {
            exchanges.run(&self.rungs, &mut self.groups, &self.totals, &mut budget.random);
        }
        Ok(())
    }

    /// Runs rounds for a fraction of the budget, and keeps so many joint states, spread evenly over that. Plain chains
    /// get their first round whatever is left, so that a small model has figures under any limit, and so do draws.
    pub fn run(&mut self, fraction: f64, draws: usize, budget: &mut Budget) -> Result<()> {
        /// The last draw is due this early, since the last round cannot be foreseen.
        const LAST_DRAW: f64 = 0.95;
        let begun = budget.spent();
        let end = (begun + fraction).min(1.0);
        let mut now = begun;
        let lacks_draws = |own: &Self| draws > 0 && own.targets.iter().any(|target| target.draws.is_empty());
        while now < end || lacks_draws(self) || !(self.has_measurements() || self.exchanges.is_some()) {
            let due = (draws as f64 * (now - begun) / (LAST_DRAW * (end - begun))).ceil() as usize;
            if unless_stopped(self.round(due.clamp(1.min(draws), draws), budget))?.is_none() {
                break;
            }
            now = budget.spent();
        }
        self.spent += now - begun;
        self.measured_for += now - begun;
        Ok(())
    }

    fn passage(&self) -> Passage {
        let has_crossed = self.exchanges.as_ref().is_some_and(|exchanges| exchanges.crossings() >= LEAST_CROSSINGS);
        match () {
            () if has_crossed || !self.model.tables.forbid_any() => Passage::Free,
            () if self.has_copies => Passage::Copied,
            () => Passage::Independent,
        }
    }

    /// The tests of mixing over all targets, or `None` if nothing has been measured.
    pub fn mixing(&mut self) -> Result<Option<Mixing>> {
        if !self.has_measurements() {
            return Ok(None);
        }
        let (groups, passage) = (self.groups_of_targets(), self.passage());
        let sums = self.engine.sums()?;
        let of_target = |(target, groups): (&Target, Range<usize>)| {
            Ok(target.mixing(&target.frequencies(&sums[groups.clone()])?.0, CHAINS * groups.len(), passage))
        };
        let each: Vec<Mixing> = self.targets.iter().zip(groups).map(of_target).collect::<Result<_>>()?;
        Ok(each.into_iter().reduce(Mixing::and))
    }

    /// How many independent draws the whole budget would give at this rate. A chain that never moves counts for none.
    pub fn yield_of(&self, mixing: Mixing) -> f64 {
        (mixing.draws_per_chain - 1.0).max(0.0) * self.pace.width as f64 / self.measured_for
    }

    pub fn energies(&self) -> Vec<Figure> {
        self.targets
            .iter()
            .map(|target| target.observations.energy().figure().with_error(target.observations.rounding()))
            .collect()
    }

    /// For each target, any estimate of ln Z, and whether that has settled.
    pub fn log_zs(&self) -> Vec<Option<(Jackknife, bool)>> {
        let model = self.model;
        let log_count = || {
            let allowed = |variable| match model.unary.survey().has_infinite {
                true => model.unary_of(variable).iter().filter(|cost| cost.is_finite()).count(),
                false => model.states(variable),
            };
            (0..model.graph.variables()).map(|variable| (allowed(variable) as f64).ln()).sum()
        };
        let of_target = |(groups, target): (Range<usize>, &Target)| {
            self.exchanges.as_ref()?.log_z(groups.start / self.pace.width, log_count(), target.observations.rounding())
        };
        self.groups_of_targets().into_iter().zip(&self.targets).map(of_target).collect()
    }

    /// An estimate of ln Z that has not settled is given only if the target's other figures are in doubt too.
    pub fn findings(mut self, log_zs: Vec<Option<(Jackknife, bool)>>) -> Outcome<Vec<Findings>> {
        if !self.has_measurements() {
            return Err(Error::new(ErrorKind::Stopped, "the run ended before its first measurement").into());
        }
        let (groups, passage) = (self.groups_of_targets(), self.passage());
        let sums = self.engine.sums()?;
        let frequencies =
            self.targets.iter().zip(&groups).map(|(target, groups)| target.frequencies(&sums[groups.clone()]));
        let frequencies: Vec<_> = frequencies.collect::<Result<_>>()?;
        // The sums are most of the sampler's memory, and the results need as much.
        drop(self.engine);
        let mut all = Vec::new();
        for (((target, groups), frequencies), log_z) in
            self.targets.into_iter().zip(groups).zip(frequencies).zip(log_zs)
        {
            let mixing = target.mixing(&frequencies.0, CHAINS * groups.len(), passage);
            let log_z = log_z.filter(|&(_, is_settled)| is_settled || mixing.doubt.is_some()).map(|(log_z, _)| log_z);
            all.push(target.findings(&self.groups[groups], frequencies, mixing, log_z, self.request.draws)?);
        }
        Ok(all)
    }
}
