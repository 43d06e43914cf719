//! Windows: parts of a model that are solved exactly, with the Bethe messages of all other factors on their borders.

mod grow;
mod refiner;
mod round;

pub(super) use refiner::Windows;
pub(crate) use round::Rounds;

use std::ops::Range;

use super::growth::{self, Walks};
use super::surroundings::{Logs, Surroundings};
use crate::cost_model;
use crate::elimination::{Domain, Passes, Schedule, Workspace};
use crate::error::Result;
use crate::math;
use crate::model::{FactorGraph, Offsets};
use crate::watch::Watch;
use grow::Growth;
pub(crate) use grow::Size;

/// Choosing a window and loading it add about this fraction of the time that it is allowed.
const OVERHEAD: f64 = 0.5;
/// The time of a window for a joint distribution.
const JOINT_SECONDS: f64 = 20e-3;
const FIRST_GUESS: usize = 48;

/// A small part of the model to solve exactly. Its tables are its factors, one over its centres, and a constant.
struct Window {
    /// The centres come first, and then the rest of the core.
    variables: Vec<u32>,
    core: usize,
    factors: Vec<u32>,
    schedule: Schedule,
    /// Whether it holds all that is joined to its centres.
    is_whole: bool,
}

/// A window with its border in place.
struct Loaded<'a> {
    window: &'a Window,
    surroundings: &'a Surroundings<'a>,
    states: Offsets,
    /// Each variable's own weights and its messages from outside.
    borders: Vec<f64>,
    /// For each variable, the table that takes its border and gives its marginal, and its place there.
    carriers: Vec<Option<(usize, usize)>>,
}

impl Window {
    fn load<'a>(&'a self, surroundings: &'a Surroundings<'a>) -> Loaded<'a> {
        let outline = &self.schedule.outline;
        let states: Offsets = outline.states.iter().copied().collect();
        let mut borders = Vec::with_capacity(states.total());
        self.variables.iter().for_each(|&variable| borders.extend(surroundings.log_belief(variable as usize)));
        for (&factor, scope) in self.factors.iter().zip(&outline.scopes) {
            let values = scope.iter().flat_map(|&number| states.range(number as usize));
            values.zip(surroundings.of(factor as usize).messages).for_each(|(at, message)| borders[at] -= message);
        }
        let mut carriers = vec![None; self.variables.len()];
        for (table, scope) in outline.scopes.iter().enumerate() {
            scope.iter().enumerate().for_each(|(place, &number)| carriers[number as usize] = Some((table, place)));
        }
        Loaded { window: self, surroundings, states, borders, carriers }
    }

    /// Visits each entry of a table with the state of the variable at `place`.
    #[inline]
    fn for_each_entry(&self, table: usize, place: usize, mut visit: impl FnMut(usize, usize)) {
        let outline = &self.schedule.outline;
        let scope = &outline.scopes[table];
        let run = outline.length(&scope[place + 1..]);
        let Range { start: mut entry, end } = self.schedule.places[table];
        while entry < end {
            for state in 0..outline.states[scope[place] as usize] {
                (entry..entry + run).for_each(|entry| visit(entry, state));
                entry += run;
            }
        }
    }
}

impl Loaded<'_> {
    /// The tables' costs. A factor that `is_whole` denies only sends its messages.
    fn costs(&self, is_whole: impl Fn(usize) -> bool) -> Vec<f64> {
        let Self { window, surroundings, .. } = *self;
        let factor_graph = &surroundings.factor_graph;
        let mut costs = vec![0.0; window.schedule.inputs()];
        for (table, &factor) in window.factors.iter().enumerate() {
            if is_whole(table) {
                factor_graph.table(factor as usize).write_dense(&mut costs[window.schedule.places[table].clone()]);
                continue;
            }
            let factor = surroundings.of(factor as usize);
            for (place, (_, slot)) in factor_graph.graph.slots_of(factor.scope).enumerate() {
                window.for_each_entry(table, place, |entry, state| costs[entry] -= factor.messages[slot.start + state]);
            }
        }
        for (carrier, states) in self.carriers.iter().zip(self.states.ranges()) {
            if let Some((table, place)) = *carrier {
                window.for_each_entry(table, place, |entry, state| costs[entry] -= self.borders[states.start + state]);
            }
        }
        costs
    }

    /// The window's ln Z and beliefs, or `None` if no joint state is allowed.
    fn solve(&self, passes: &mut Passes) -> Result<Option<(f64, Vec<f64>)>> {
        let costs = self.costs(|_| true);
        let mut beliefs = vec![0.0; costs.len()];
        let log_z = passes.beliefs(&costs, &mut beliefs)?;
        Ok(log_z.is_finite().then_some((log_z, beliefs)))
    }

    /// The Bethe estimate of the window's ln Z.
    fn bethe_log_z(&self) -> f64 {
        let Self { window, surroundings, .. } = *self;
        let of_variable = |&variable: &u32| math::log_sum_exp(&surroundings.log_belief(variable as usize));
        let of_factors = window.factors.iter().map(|&factor| surroundings.factor_term(factor as usize));
        window.variables.iter().map(of_variable).chain(of_factors).sum()
    }

    /// The probability that moves within a factor of the first centre, from its Bethe belief to the window's, in the mean.
    fn change_at_the_centre(&self, beliefs: &[f64]) -> f64 {
        let Self { window, surroundings, .. } = *self;
        let change_in = |table: usize| {
            let factor = window.factors[table] as usize;
            let bethe = surroundings.belief(factor);
            let mut own = vec![0.0; bethe.len()];
            surroundings
                .factor_graph
                .table(factor)
                .read_dense(&beliefs[window.schedule.places[table].clone()], &mut own);
            own.iter().zip(bethe).map(|(own, bethe)| (own - bethe).abs()).sum::<f64>() / 2.0
        };
        let tables = (0..window.factors.len()).filter(|&table| window.schedule.outline.scopes[table].contains(&0));
        tables.clone().map(change_in).sum::<f64>() / tables.count().max(1) as f64
    }

    fn marginal(&self, number: usize, beliefs: &[f64]) -> Option<Logs> {
        let (table, place) = self.carriers[number]?;
        let mut marginal: Logs = smallvec::smallvec![0.0; self.states.length(number)];
        self.window.for_each_entry(table, place, |entry, state| marginal[state] += beliefs[entry]);
        Some(marginal)
    }
}

/// The time of the smallest windows that can hold a few loops.
pub(crate) fn least_seconds(factor_graph: &FactorGraph) -> f64 {
    let entries = factor_graph.entries() as f64 / factor_graph.graph.factors().max(1) as f64;
    cost_model::SMALL_WINDOW
        .max(cost_model::WINDOW_PER_ENTRY * entries + cost_model::WINDOW_PER_TERM * entries.powf(1.5))
}

/// About how long each window of a sample takes, all told.
pub(crate) fn sampling_seconds(factor_graph: &FactorGraph) -> f64 {
    (1.0 + OVERHEAD) * least_seconds(factor_graph)
}

/// How far some windows move the beliefs at their centres, and what some walks found.
#[derive(Clone, Copy, Default)]
pub(crate) struct Sample {
    pub windows: usize,
    /// The sum of the largest change in a probability.
    pub change: f64,
    /// The sum, over windows, of the mean probability that moves within a factor of the centre.
    pub factor_change: f64,
    /// How many windows have a lower ln Z than Bethe's estimate for them. Only frustrated loops can cause that.
    pub frustrated: usize,
    pub walks: Walks,
}

/// Up to `most` windows spread over the model, for about `seconds` of counted work. Only their centres count, since
/// the rest of a core lies where the ties are strong, and would overstate the mean. They keep to the `owned` variables.
pub(crate) fn sample(
    surroundings: &Surroundings,
    owned: std::ops::Range<usize>,
    most: usize,
    seconds: f64,
    watch: &Watch,
) -> Result<Sample> {
    const NEGLIGIBLE_LOG_Z: f64 = 1e-6;
    const FRACTION_FOR_WALKS: f64 = 0.3;
    const GOLDEN_SECTION: f64 = 0.618_033_988_749_895;
    let graph = &surroundings.factor_graph.graph;
    let owned = owned.start..owned.end.min(graph.variables());
    let size = Size { seconds: least_seconds(&surroundings.factor_graph), core: 0.0 };
    let mut growth = Growth::default();
    let mut space = Workspace::default();
    let mut count = FIRST_GUESS;
    let mut sample =
        Sample { walks: growth::walks(surroundings, &owned, FRACTION_FOR_WALKS * seconds), ..Sample::default() };
    for turn in 1..=most.min(owned.len()) {
        if surroundings.seconds_spent() + sampling_seconds(&surroundings.factor_graph) * turn as f64 > seconds {
            break;
        }
        let centre = (owned.start + ((turn as f64 * GOLDEN_SECTION).fract() * owned.len() as f64) as usize) as u32;
        let Some(window) = growth.window(surroundings, &[centre], size, &mut count, watch)? else { continue };
        if !window.variables.iter().all(|&variable| owned.contains(&(variable as usize))) {
            continue;
        }
        let loaded = window.load(surroundings);
        let mut passes = Passes::new(&window.schedule, Domain::Linear, &mut space, watch);
        let Some((log_z, beliefs)) = loaded.solve(&mut passes)? else { continue };
        let Some(marginal) = loaded.marginal(0, &beliefs) else { continue };
        sample.change +=
            math::largest_difference(&marginal, &surroundings.marginals[graph.values.range(centre as usize)]);
        sample.factor_change += loaded.change_at_the_centre(&beliefs);
        sample.frustrated += usize::from(log_z < loaded.bethe_log_z() - NEGLIGIBLE_LOG_Z);
        sample.windows += 1;
    }
    Ok(sample)
}

/// The joint distribution of some variables, from a window around them. `None` if there is none.
pub(crate) fn joint(surroundings: &Surroundings, scope: &[u32], watch: &Watch) -> Result<Option<Vec<f64>>> {
    let size: usize = surroundings.factor_graph.graph.shape(scope).iter().product();
    let seconds =
        JOINT_SECONDS.max(least_seconds(&surroundings.factor_graph)) + cost_model::WINDOW_PER_ENTRY * size as f64;
    let Some(window) =
        Growth::default().window(surroundings, scope, Size { seconds, core: 0.0 }, &mut { FIRST_GUESS }, watch)?
    else {
        return Ok(None);
    };
    let mut space = Workspace::default();
    let solved =
        window.load(surroundings).solve(&mut Passes::new(&window.schedule, Domain::Linear, &mut space, watch))?;
    Ok(solved.map(|(_, beliefs)| beliefs[window.schedule.places[window.factors.len()].clone()].to_vec()))
}
