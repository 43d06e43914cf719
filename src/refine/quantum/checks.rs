//! Cheap signs that a quantum Bethe answer is far from the truth.

use super::borders::Cleaner;
use super::bounds::{Cover, star};
use super::window::{Grower, Window};
use crate::engine::{Problem, State};
use crate::error::Result;
use crate::model::FactorGraph;
use crate::note::Note;
use crate::watch::Watch;
use crate::{cost_model, hermitian, tasks};

/// The most joint states of a window that looks for a change, and of a star in the bound on the energy.
const STATES_OF_A_WINDOW: usize = 81;
const STATES_OF_A_STAR: usize = 256;
const FEWEST_WINDOWS: usize = 3;
const MOST_WINDOWS: usize = 48;
/// Small windows see about a third of the error, so a change by this fraction of the energy means an error of 5 to 10%.
const LARGE_CHANGE: f64 = 0.02;
/// A change in an edge's energy that is a smaller fraction of the temperature matters to no density matrix.
const LEAST_CHANGE: f64 = 0.002;
const NOISE: f64 = 1e-4;
/// An energy must be below its bound by this fraction, since a converged one is only that accurate.
const MARGIN: f64 = 5e-3;

/// An edge's term with its part of its sites' terms, and no multiple of the identity. These add up to the Hamiltonian.
fn local_hamiltonian(model: &FactorGraph, edge: usize) -> Vec<f64> {
    let graph = &model.graph;
    let part = |place: usize| {
        let site = graph.scope(edge)[place] as usize;
        model.unary_of(site).iter().map(|entry| entry / graph.links(site).len() as f64).collect::<Vec<_>>()
    };
    let mut term = model.tables.quantum_term(edge).to_vec();
    hermitian::add_kronecker_sum(&mut term, &part(0), &part(1));
    hermitian::traceless(&term)
}

/// Warns if a few small windows give their central edges another energy. They take about `seconds`.
pub(in crate::refine) fn check_windows(
    problem: &Problem,
    state: &State,
    seconds: f64,
    watch: &Watch,
) -> Result<Option<Note>> {
    let graph = &problem.graph;
    let size = super::sites_within(STATES_OF_A_WINDOW, problem);
    if size < 3 || graph.factors() < 2 {
        return Ok(None);
    }
    let affordable = (seconds / cost_model::SMALL_QUANTUM_WINDOW) as usize;
    let windows = affordable.clamp(FEWEST_WINDOWS, MOST_WINDOWS).min(graph.factors());
    let grower = Grower::new(problem);
    let cleaner = Cleaner::new(problem.scale);
    let energies = |index: usize| -> Result<[f64; 2]> {
        // The golden ratio spreads the edges evenly, whatever a lattice's periods.
        let edge = ((0.5 + index as f64 * 0.618_033_988_75).fract() * graph.factors() as f64) as usize;
        let hamiltonian = local_hamiltonian(problem, edge);
        let energy = |window: Window| -> Result<f64> {
            let cluster = window.bordered(problem, |link| cleaner.message(problem, state, link).0);
            let pair = cluster.thermal_state(&window.subsystems(1), NOISE, watch)?.densities;
            Ok(pair.iter().zip(&hamiltonian).map(|(entry, cost)| entry * cost).sum())
        };
        // The Bethe answer is that of the edge alone.
        Ok([
            energy(grower.grow(graph.scope(edge), 2, u32::MAX))?,
            energy(grower.grow(graph.scope(edge), size, u32::MAX))?,
        ])
    };
    let mut change = 0.0;
    let mut total = 0.0;
    for own in tasks::run((0..windows).collect(), energies) {
        let [of_bethe, of_window] = own?;
        change += (of_window - of_bethe).abs();
        total += of_window.abs();
    }
    let is_large = change > LARGE_CHANGE * total && change > LEAST_CHANGE * windows as f64;
    Ok(is_large.then_some(Note::WindowsChangeEnergy { windows, percent: 100.0 * change / total }))
}

/// Warns if `energy` is below a bound on the ground state's, unless that bound would take over `seconds`.
pub(in crate::refine) fn check_energy(
    model: &FactorGraph,
    energy: f64,
    seconds: f64,
    watch: &Watch,
) -> Result<Option<Note>> {
    let graph = &model.graph;
    let left = seconds - cost_model::QUANTUM_STAR_PER_SLOT * graph.slots.total() as f64;
    if left < 0.0 || graph.largest_degree() >= super::sites_within(STATES_OF_A_STAR, model) {
        return Ok(None);
    }
    let Some(hub) = (0..graph.variables()).max_by_key(|&site| graph.links(site).len()) else { return Ok(None) };
    let of_a_star = Window::of_sites(graph, star(graph, hub)).cluster(model).seconds_to_diagonalise()?;
    let affordable = 1 + (left / of_a_star) as usize;
    let cover = Cover::of_stars(model, watch)?;
    if cover.different_windows(affordable + 1) > affordable {
        return Ok(None);
    }
    let bound = cover.lower_bound_on_energy(&watch.silenced())?;
    Ok((energy < bound - MARGIN * bound.abs().max(1.0)).then_some(Note::BelowGroundState { energy, bound }))
}
