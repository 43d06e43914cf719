//! A model that the first rank has read, and all solve together.

use serde::{Deserialize, Serialize};

use super::iterate::{Iterated, Origin, iterate};
use super::{Checks, Options, Solution, Threads};
use crate::driver::checkpoint::Checkpoints;
use crate::driver::{Driver, EngineCache};
use crate::engine::Problem;
use crate::error::Result;
use crate::memory;
use crate::model::FactorGraph;
use crate::partition::{Ranks, Scatter, Subproblem};
use crate::presolve::{Beliefs, Detail, FactorBeliefs};
use crate::watch::Watch;

/// What the first rank asks of all.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Request<'a> {
    pub checkpoints: Option<Checkpoints<'a>>,
    /// The marginals of a warm start.
    pub warm: Option<Vec<f64>>,
    pub checks: Checks,
    pub wants_factors: bool,
}

/// Runs of a rank's own beliefs: each with the number of its first value, or of its first factor.
#[derive(Serialize, Deserialize)]
struct Reply {
    variables: Vec<(usize, Vec<f64>)>,
    factors: Vec<(usize, Vec<f64>)>,
}

/// Scatters the core, solves its own part, and collects the beliefs, which presolve must have whole.
pub(super) fn lead(
    core: &FactorGraph,
    request: Request,
    options: &Options,
    watch: &Watch,
    engines: &mut EngineCache,
) -> Result<Iterated> {
    let ranks = options.ranks;
    watch.monitor.begin("scattering", ranks.count());
    let mut scatter = Scatter::new(core, ranks.count())?;
    let mut prepare = |rank: usize| {
        let subproblem = scatter.subproblem(rank);
        let variables = &subproblem.subdomain().variables;
        let select = |marginals: &Vec<f64>| {
            variables
                .numbers(0..variables.count())
                .flat_map(|run| &marginals[core.graph.values.span(run)])
                .copied()
                .collect()
        };
        let warm = request.warm.as_ref().map(select);
        watch.monitor.advance(1);
        (subproblem, Request { warm, checkpoints: request.checkpoints.clone(), ..request })
    };
    ranks.others().for_each(|rank| ranks.send(rank, &Some(prepare(rank))));
    let (subproblem, own_request) = prepare(0);
    drop(scatter);
    let (mut iterated, own) = solve_subproblem(subproblem, own_request, options, watch, engines)?;
    let mut variables = vec![0.0; core.graph.values.total()];
    let mut factors = request.wants_factors.then(|| FactorBeliefs::zeros(core));
    for reply in [own].into_iter().chain(ranks.others().map(|rank| ranks.receive(rank))) {
        reply.variables.iter().for_each(|(first, values)| variables[*first..][..values.len()].copy_from_slice(values));
        for (FactorBeliefs { extents, values: all, .. }, runs) in factors.iter_mut().zip([reply.factors]) {
            runs.iter()
                .for_each(|(first, values)| all[extents.start(*first)..][..values.len()].copy_from_slice(values));
        }
    }
    memory::share_among(1);
    iterated.ending.beliefs = Beliefs { variables, factors };
    Ok(iterated)
}

/// What the other ranks do while the first has the model, until it calls [`dismiss`].
#[expect(clippy::missing_errors_doc)]
pub fn follow(options: &Options) -> Result<()> {
    let ranks = options.ranks;
    let mut engines = EngineCache::default();
    Threads::for_many(options)?.install(|| {
        while let Some((subproblem, request)) = ranks.receive(0) {
            let (_, reply) =
                solve_subproblem(subproblem, request, options, &Watch::new(&options.monitor, None), &mut engines)?;
            ranks.send(0, &reply);
        }
        Ok(())
    })
}

/// Ends [`follow`] on the other ranks.
pub fn dismiss(ranks: Ranks) {
    ranks.tell_all(&None::<(Subproblem, Request)>);
}

fn solve_subproblem(
    subproblem: Subproblem,
    request: Request,
    options: &Options,
    watch: &Watch,
    engines: &mut EngineCache,
) -> Result<(Iterated, Reply)> {
    let (factor_graph, subdomain) = subproblem.unpack(options.ranks);
    let problem = &Problem::of_subdomain(factor_graph, subdomain);
    memory::share_among(options.ranks.0.node().ranks);
    let detail = Detail::with_factors_if(request.wants_factors);
    let origin = request.warm.map_or(Origin::Fresh, |marginals| Origin::Warm(marginals.into()));
    let driver = Driver::new(problem, &options.settings, watch, engines, request.checkpoints, detail)?;
    let iterated = iterate(driver, origin, |marginals| marginals, request.checks)?;

    let Problem { factor_graph: FactorGraph { graph, .. }, subdomain, .. } = problem;
    let beliefs = &iterated.ending.beliefs;
    let runs = subdomain.variables.runs(subdomain.owned.clone(), &graph.values);
    let variables =
        runs.map(|run| (run.first_value, beliefs.variables[graph.values.span(run.local)].to_vec())).collect();
    let own_runs = |all: &FactorBeliefs| {
        let runs = subdomain.factors.runs(subdomain.owned_factors.clone(), &graph.factor_values);
        runs.map(|run| (run.first, all.values[all.extents.span(run.local)].to_vec())).collect()
    };
    let factors = beliefs.factors.as_ref().map(own_runs).unwrap_or_default();
    Ok((iterated, Reply { variables, factors }))
}

/// The marginals of these variables, whichever rank owns them. All ranks must call this.
pub fn gather_marginals(solution: &Solution, variables: &[usize]) -> Vec<Vec<f64>> {
    let ranks = solution.host().ranks;
    let gather = |&variable: &usize| {
        let mut own = solution.marginal(variable).to_vec();
        own.resize(solution.model().states(variable), 0.0);
        let of_ranks = ranks.gather(&own);
        of_ranks.chunks(own.len()).find(|marginal| marginal.iter().any(|&part| part > 0.0)).unwrap_or(&own).to_vec()
    };
    variables.iter().filter(|_| !solution.marginals().is_empty()).map(gather).collect()
}
