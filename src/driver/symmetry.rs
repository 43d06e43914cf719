//! Leaving symmetric saddles.
//!
//! Random noise would freeze into domains. The nudge follows one low-cost joint state instead, so
//! a ferromagnet, an antiferromagnet and a Potts model each order as a whole.

use std::borrow::Cow;
use std::ops::Range;

use super::decode;
use crate::engine::{CHUNK, Form, Problem, SpinTable, State};
use crate::error::Result;
use crate::hermitian;
use crate::hermitian::Spectrum;
use crate::model::{FactorGraph, chunks};
use crate::partition::Ranks;
use crate::presolve::UNDECIDED;
use crate::watch::Watch;
use crate::{math, memory, tasks};

/// In log belief: small enough that a stable point draws the run back.
const NUDGE: f64 = 0.2;
/// Two probabilities are tied within this fraction, over the root of the number of factors, so that chance rarely ties
/// neighbours,
const CHANCE_OF_A_TIE: f64 = 0.1;
/// and at most within this one.
const WIDEST_TIE: f64 = 0.03;
/// By chance, this many times as many variables are tied within a margin this many times as wide.
const NEAR_TIES: f64 = 25.0;
/// A tie within this fraction is taken for a symmetry, however many near ties there are.
const EXACT_TIE: f64 = 1e-6;
const ITEMS_PER_TASK: usize = 1 << 16;

/// What to add to the log beliefs of a converged run, unless it is plainly on no saddle.
pub(super) fn nudge(problem: &Problem, marginals: &[f64], watch: &Watch) -> Result<Option<Vec<f64>>> {
    if problem.is_quantum() {
        // A quantum symmetry can hide in any basis, so there is no cheap test for one.
        return Ok(Some(product_state(problem).into_iter().map(|value| NUDGE * value).collect()));
    }
    if !is_suspect(problem, marginals) {
        return Ok(None);
    }
    let bytes = problem.graph.index_bytes()
        + problem.unary.slice_bytes()
        + 8 * marginals.len()
        + 24 * problem.graph.variables();
    problem.subdomain.ranks().agree(memory::require(bytes as f64, "breaking a symmetry"))?;
    let mut nudge = vec![0.0; marginals.len()];
    for (states, state) in problem.graph.values.ranges().zip(decode_in_turns(problem, marginals, watch)) {
        nudge[states.start + state] = NUDGE;
    }
    Ok(Some(nudge))
}

/// Each rank goes on from the states that those before it have chosen, or they would order in different ways.
fn decode_in_turns(problem: &Problem, marginals: &[f64], watch: &Watch) -> Vec<usize> {
    let subdomain = &problem.subdomain;
    let mut marginals = Cow::Borrowed(marginals);
    let mut states = vec![UNDECIDED; problem.graph.variables()];
    for rank in 0..subdomain.ranks().count() {
        if rank == subdomain.ranks().own() {
            let copies = (0..subdomain.owned.start).chain(subdomain.owned.end..states.len());
            for copy in copies.filter(|&copy| states[copy] != UNDECIDED) {
                let belief = &mut marginals.to_mut()[problem.graph.values.range(copy)];
                belief.fill(0.0);
                belief[states[copy]] = 1.0;
            }
            states = decode::decode(problem, &marginals, decode::Persistence::Slight, watch);
        }
        subdomain.halo.refresh(&mut states);
    }
    states
}

/// Whether these marginals of a whole model may be those of a saddle.
pub(super) fn may_be_a_saddle(factor_graph: &FactorGraph, marginals: &[f64]) -> bool {
    has_tied_neighbours(factor_graph, marginals, factor_graph.graph.factors(), Ranks::default())
        && is_suspect(&Problem::new(factor_graph.clone()), marginals)
}

fn is_suspect(problem: &Problem, marginals: &[f64]) -> bool {
    let ranks = problem.subdomain.ranks();
    !ranks.any(problem.graph.is_too_wide_to_search())
        && has_tied_neighbours(problem, marginals, problem.subdomain.whole.factors, ranks)
        && !ranks.all(has_one_stationary_point(problem))
}

pub(super) fn apply(nudge: &[f64], state: &mut State) {
    state.is_zero = false;
    for (at, log) in std::sync::Arc::make_mut(&mut state.log_beliefs).iter_mut().enumerate() {
        *log += if state.form == Form::Full { nudge[at] } else { nudge[2 * at + 1] - nudge[2 * at] };
    }
}

/// How close a variable's two best states are.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Tie {
    None,
    /// Within `NEAR_TIES` times the margin of a tie.
    Near,
    WithinMargin,
    Exact,
}

impl Tie {
    #[inline]
    fn of(marginal: &[f64], margin: f64) -> Self {
        let order = |[best, second]: [f64; 2], &own: &f64| {
            [math::greater(own, best), math::greater(math::lesser(own, best), second)]
        };
        let [best, second] = marginal.iter().fold([0.0; 2], order);
        match best - second {
            gap if gap > NEAR_TIES * margin * best => Self::None,
            gap if gap <= EXACT_TIE * best => Self::Exact,
            gap if gap <= margin * best => Self::WithinMargin,
            _ => Self::Near,
        }
    }
}

/// Whether some factor has two variables that each have two best states, and chance does not explain that. The whole
/// model has so many `factors`.
fn has_tied_neighbours(factor_graph: &FactorGraph, marginals: &[f64], factors: usize, ranks: Ranks) -> bool {
    let graph = &factor_graph.graph;
    let margin = (CHANCE_OF_A_TIE / (factors as f64).sqrt()).min(WIDEST_TIE);
    let mut ties = vec![Tie::None; graph.variables()];
    let find_ties = |variables: Range<usize>, [ties]: [&mut [Tie]; 1]| {
        if graph.values.common_length() == Some(2) {
            let pairs = &marginals.as_chunks::<2>().0[variables];
            ties.iter_mut().zip(pairs).for_each(|(tie, pair)| *tie = Tie::of(pair, margin));
        } else {
            let vectors = variables.map(|variable| &marginals[graph.values.range(variable)]);
            ties.iter_mut().zip(vectors).for_each(|(tie, vector)| *tie = Tie::of(vector, margin));
        }
        let found: Vec<Tie> = ties.iter().copied().filter(|&tie| tie != Tie::None).collect();
        [Tie::Near, Tie::WithinMargin, Tie::Exact].map(|least| found.iter().filter(|&&tie| tie >= least).count())
    };
    let counts = tasks::run_on(chunks(0..ties.len(), ITEMS_PER_TASK), |variables| variables, [&mut ties], find_ties);
    let [near, tied, exact] = [0, 1, 2].map(|kind| ranks.sum(counts.iter().map(|counts| counts[kind]).sum::<usize>()));
    // Strong couplings tie neighbours together, so a large glass has a few tied pairs, and many more that nearly are.
    let is_by_chance = (tied as f64) < near as f64 / NEAR_TIES.sqrt();
    let (least, count) = if is_by_chance { (Tie::Exact, exact) } else { (Tie::WithinMargin, tied) };
    let is_tied = |variable: usize| ties[variable] >= least;
    let has_tied_neighbour = |variable| {
        let mut found = false;
        graph.for_each_factor_of(variable, usize::MAX, |factor| {
            graph.for_each_scope(factor..factor + 1, |_, scope| {
                found |= scope.iter().filter(|&&member| is_tied(member as usize)).count() > 1
            })
        });
        found
    };
    let has_tied_pair = |variables: Range<usize>| variables.filter(|&own| is_tied(own)).any(has_tied_neighbour);
    count > 1 && ranks.any(tasks::in_pieces(ties.len(), ITEMS_PER_TASK, has_tied_pair).contains(&true))
}

/// Whether (d - 1) tanh |J| < 1 throughout, which makes belief propagation on spins a contraction.
fn has_one_stationary_point(problem: &Problem) -> bool {
    let is_weak = |table: &SpinTable| (problem.largest_degree as f64 - 1.0) * (table.coupling.abs() / 2.0).tanh() < 1.0;
    let are_weak = |factors| {
        let tables = SpinTable::read(problem, factors);
        tables.iter().max_by(|a, b| a.coupling.abs().total_cmp(&b.coupling.abs())).is_none_or(is_weak)
    };
    problem.form == Form::LogOdds && !tasks::in_pieces(problem.graph.factors(), CHUNK, are_weak).contains(&false)
}

/// A pure state for each site in turn: the ground state in the field of its neighbours so far.
fn product_state(problem: &Problem) -> Vec<f64> {
    let graph = &problem.graph;
    let mut states = vec![0.0; graph.values.total()];
    for site in graph.breadth_first().into_iter().map(|site| site as usize) {
        let r = problem.states(site);
        // A faint field along no special axis decides the first site.
        let mut field: Vec<f64> = (0..r * r).map(|at| 1e-6 * (1.0 + 2.3 * at as f64).sin()).collect();
        for link in graph.links(site) {
            let other = &states[graph.values.range(graph.scope(link.factor())[1 - link.place()] as usize)];
            let term = problem.tables.quantum_term(link.factor());
            let index = |own: usize, theirs: usize| if link.place() == 0 { own * r + theirs } else { theirs * r + own };
            for (own, theirs) in (0..r * r).flat_map(|own| (0..r * r).map(move |theirs| (own, theirs))) {
                let entry = hermitian::entry(term, r * r, index(own / r, theirs / r), index(own % r, theirs % r));
                field[own] += hermitian::pack(entry * hermitian::entry(other, r, theirs % r, theirs / r));
            }
        }
        let spectrum = Spectrum::of(&field);
        states[graph.values.range(site)].copy_from_slice(&spectrum.map(|value| f64::from(value == spectrum.values[0])));
    }
    states
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ties_count_only_if_an_edge_joins_them() {
        // The larger lattice is searched by arithmetic, and the smaller through lists.
        for side in [10, 200] {
            let lattice = crate::Model::load(format!("ising:{side}x{side},coupling=1,periodic")).unwrap().factor_graph;
            let finds = |tied: [usize; 2]| {
                let mut marginals = vec![[0.99, 0.01]; side * side];
                tied.into_iter().for_each(|site| marginals[site] = [0.5, 0.5]);
                has_tied_neighbours(&lattice, marginals.as_flattened(), lattice.graph.factors(), Ranks::default())
            };
            assert!(finds([3, 4]) && finds([3, 3 + side]) && finds([0, side - 1]));
            assert!(!finds([3, 5]) && !finds([3, 4 + side]) && !finds([side - 1, side]));
        }
    }
}
