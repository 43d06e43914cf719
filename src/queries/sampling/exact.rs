//! Exact marginals and ln Z, with the other figures from exact draws, where elimination is cheap.

use crate::elimination::{Effort, Plan};
use crate::engine::chains::CHAINS;
use crate::model::FactorGraph;
use crate::presolve::{Beliefs, Detail, FactorBeliefs, Outcome};
use crate::queries::Options;
use crate::random::Random;
use crate::refine::{Estimate, ExactPlan, if_it_fits};
use crate::sampling::{self, Figure, Observable};
use crate::watch::Watch;
use crate::{cost_model, memory, tasks};

/// The answer and its draws eliminate about twice, and may plan to take this fraction of the time for each.
const FRACTION_OF_THE_TIME: f64 = 0.25;
const FRACTION_TO_PLAN: f64 = 0.03;
/// A run with no time limit counts as one of this many seconds on one thread.
const SECONDS_WITH_NO_LIMIT: f64 = 8.0;
/// The figures come from as many draws as take this long, within these limits.
const SECONDS_TO_DRAW: f64 = 1.0;
const LEAST_DRAWS: usize = 1 << 9;
const MOST_DRAWS: usize = 1 << 15;

/// `None` if elimination is not cheap.
pub(super) fn estimate(
    posed: &FactorGraph,
    temperature: f64,
    options: &Options,
    watch: &Watch,
) -> Outcome<Option<Estimate>> {
    let graph = &posed.graph;
    let must_repeat = options.settings.max_iterations.is_some();
    let seconds = if must_repeat { SECONDS_WITH_NO_LIMIT } else { watch.seconds_left() * tasks::cores() as f64 };
    let effort =
        Effort { most: Effort::FULL.most.min(FRACTION_TO_PLAN * seconds), goal: FRACTION_OF_THE_TIME * seconds };
    let of_a_draw = cost_model::EXACT_DRAW_PER_VARIABLE * graph.variables() as f64;
    let is_out_of_reach = Plan::seconds_to_find(graph) > effort.most || LEAST_DRAWS as f64 * of_a_draw > effort.goal;
    if graph.variables() > 0 && (is_out_of_reach || Plan::is_surely_wide(graph)) {
        return Ok(None);
    }
    let detail = Detail::with_factors_if(options.factor_beliefs);
    let plan = if_it_fits(ExactPlan::for_draws(posed, detail, effort, watch))?.flatten();
    let Some(plan) = plan.filter(|plan| graph.variables() == 0 || plan.seconds(1) <= effort.goal) else {
        return Ok(None);
    };
    let Some(mut estimate) = if_it_fits(plan.estimate(posed, watch))? else { return Ok(None) };

    let for_the_figures = ((SECONDS_TO_DRAW.min(effort.goal) / of_a_draw) as usize).clamp(LEAST_DRAWS, MOST_DRAWS);
    let groups = for_the_figures.max(options.draws).div_ceil(CHAINS);
    memory::require(groups as f64 * (400.0 + 8.0 * graph.variables() as f64), "the draws")?;
    let groups = plan.draw(posed, groups, &mut Random::new(options.settings.seed.into()), watch)?;
    let mut sampled = match groups.is_empty() {
        true => sampling::Sampled::default(),
        false => {
            sampling::of_exact_draws(&sampling::prepare(posed, &Watch::default())?, temperature, groups, options.draws)?
        }
    };
    // A wide noisy-OR leaves the energy to the draws.
    let energy = if estimate.energy.is_nan() {
        sampled.figure(Observable::Energy)
    } else {
        Some(Figure::exact(estimate.energy))
    };
    sampled.set_figure(Observable::LogZ, Figure::exact(estimate.log_z));
    if let Some(energy) = energy {
        estimate.energy = energy.value;
        sampled.set_figure(Observable::Energy, energy);
        sampled.set_figure(Observable::Entropy, Figure { value: energy.value + estimate.log_z, ..energy });
    }
    let no_errors =
        |beliefs: &FactorBeliefs| FactorBeliefs { values: vec![0.0; beliefs.values.len()], ..beliefs.clone() };
    let errors = Beliefs {
        variables: vec![0.0; estimate.marginals.len()],
        factors: estimate.factor_beliefs.as_ref().map(no_errors),
    };
    sampled.errors = errors.into();
    Ok(Some(Estimate { sampled: Some(sampled), ..estimate }))
}
