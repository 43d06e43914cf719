//! What sampling has found at one temperature.

use std::sync::Arc;

use super::observables::{Observable, Observations};
use super::record::Figure;
use super::target::Mixing;
use crate::backends::Backend;
use crate::engine::chains::{CHAINS, Group, PottsCosts, SampledModel, Sweeps};
use crate::error::Result;
use crate::presolve::Beliefs;
use crate::watch::Watch;

/// Joint states, packed as the chains hold them.
#[derive(Clone, Debug, Default)]
pub(crate) struct Draws {
    groups: Vec<Group>,
    count: usize,
}

impl Draws {
    /// The first states of some groups, up to `most`.
    pub fn new(mut groups: Vec<Group>, most: usize) -> Self {
        groups.truncate(most.div_ceil(CHAINS));
        Self { count: most.min(CHAINS * groups.len()), groups }
    }

    pub fn groups(&self) -> &[Group] {
        &self.groups
    }

    pub fn count(&self) -> usize {
        self.count
    }

    /// The state of each variable in one draw.
    pub fn states(&self, draw: usize) -> impl ExactSizeIterator<Item = usize> {
        self.groups[draw / CHAINS].states(draw % CHAINS)
    }
}

/// What a sampled answer has beyond its beliefs.
#[derive(Clone, Debug, Default)]
pub(crate) struct Sampled {
    pub figures: Vec<(Observable, Figure)>,
    /// The correlation of two spins at each distance. It is empty unless they lie on a lattice.
    pub correlation: Vec<Figure>,
    /// The standard error of each belief.
    pub errors: Arc<Beliefs>,
    pub draws: Arc<Draws>,
    /// After some numbers of sweeps, the least and the greatest energy of a chain.
    pub trace: Vec<[f64; 3]>,
    /// The Bethe answer's figures, if the run found one.
    pub bethe: Vec<(Observable, f64)>,
}

impl Sampled {
    pub fn figure(&self, observable: Observable) -> Option<Figure> {
        self.figures.iter().find(|(own, _)| *own == observable).map(|&(_, figure)| figure)
    }

    /// Drops what only `sample` reports.
    pub fn keep_figures_of_any_solution(&mut self) {
        use Observable::{Energy, Entropy, LogZ, MeanSpin, MeanSquareSpin};
        self.figures.retain(|(own, _)| matches!(own, Energy | LogZ | Entropy | MeanSpin | MeanSquareSpin));
        self.correlation.clear();
    }

    pub fn set_figure(&mut self, observable: Observable, figure: Figure) {
        self.figures.retain(|(own, _)| *own != observable);
        self.figures.push((observable, figure));
    }
}

pub(crate) struct Findings {
    pub sampled: Sampled,
    pub beliefs: Beliefs,
    pub mixing: Mixing,
}

impl Findings {
    /// If renaming the states changes no cost, all are equally likely. This replaces the sampled marginals with those.
    pub fn use_symmetry(&mut self, model: &SampledModel, watch: &Watch) -> Result<()> {
        if !model.potts.as_ref().is_some_and(PottsCosts::is_symmetric) {
            return Ok(());
        }
        self.beliefs.variables.fill(1.0 / model.graph.values.longest() as f64);
        Arc::make_mut(&mut self.sampled.errors).variables.fill(0.0);
        let is_of_spins = |own: &Observable| matches!(own, Observable::MeanSpin | Observable::MeanSquareSpin);
        self.sampled.figures.iter_mut().filter(|(own, _)| is_of_spins(own)).for_each(|own| own.1 = Figure::exact(0.0));
        if self.beliefs.factors.is_some() { self.beliefs.reconcile(model, watch).map(drop) } else { Ok(()) }
    }
}

/// The figures of some independent joint states, of which the first `draws` are kept. The beliefs have no errors yet.
pub(crate) fn of_exact_draws(
    model: &Arc<SampledModel>,
    temperature: f64,
    mut groups: Vec<Group>,
    draws: usize,
) -> Result<Sampled> {
    let rungs = vec![model.rung(1.0, false); groups.len()];
    let mut observations = Observations::new(model, 1.0, temperature);
    if let Some(mut engine) = Backend::Cpu.chains(model)? {
        let totals = engine.sweep(&mut groups, &rungs, Sweeps { seed: 0, first: 0, count: 0 }, &Watch::default())?;
        observations.add(&groups, &totals);
    }
    let correlation = observations.correlations(&groups);
    Ok(Sampled {
        figures: observations.figures(),
        correlation,
        draws: Draws::new(groups, draws).into(),
        ..Sampled::default()
    })
}
