//! The Bethe messages that windows have on their borders, in a form that makes windows cheap.
//!
//! A run leaves its messages a little uncertain. That noise would make every window different from the others, complex,
//! and without conserved quantities. So it is removed, in the basis where that leaves the sparsest matrices.

use faer::Mat;
use num_complex::Complex64;

use super::window::{Grower, Window, strength};
use crate::engine::{Form, SlotArray, State};
use crate::error::Result;
use crate::hermitian::{self, Spectrum};
use crate::model::{FactorGraph, Link};
use crate::watch::Watch;
use crate::{math, memory};

/// A part of a message is noise if it is below this fraction of the message's size, or of its edge's strength.
const NOISE_OF_A_MESSAGE: f64 = 1e-2;
const NOISE_OF_AN_EDGE: f64 = 1e-3;
/// Messages are made equal to one of the first few different ones. A model with more has few windows that are alike.
const MOST_TYPICAL: usize = 32;
/// Entries are rounded to this many bits of the largest cost, so that their sums are the same in any order.
const BITS: f64 = 42.0;
/// The most joint states of the window on which a basis is tried.
const STATES_OF_A_TRIAL: usize = 256;

/// One unitary change of basis, for every site.
struct Basis {
    of_a_site: Mat<Complex64>,
    of_a_pair: Mat<Complex64>,
}

impl Basis {
    /// The eigenvectors of a one-site matrix. They are real if it is.
    fn diagonalising(packed: &[f64]) -> Self {
        let Spectrum { vectors, .. } = Spectrum::of(packed);
        let side = vectors.nrows();
        let phase = |column: usize| {
            let largest = vectors.col_as_slice(column).iter().max_by(|a, b| a.norm().total_cmp(&b.norm()));
            largest.map_or(Complex64::ONE, |entry| entry / entry.norm())
        };
        let of_a_site = Mat::from_fn(side, side, |row, column| vectors[(row, column)] / phase(column));
        let product =
            |row: usize, column: usize| of_a_site[(row / side, column / side)] * of_a_site[(row % side, column % side)];
        Self { of_a_pair: Mat::from_fn(side * side, side * side, product), of_a_site }
    }

    fn inverse(&self) -> Self {
        Self { of_a_site: self.of_a_site.adjoint().to_owned(), of_a_pair: self.of_a_pair.adjoint().to_owned() }
    }

    /// A matrix of one site or of two, in this basis.
    fn express(&self, packed: &[f64]) -> Vec<f64> {
        let side = hermitian::side(packed);
        let unitary = if side == self.of_a_site.nrows() { &self.of_a_site } else { &self.of_a_pair };
        let matrix = Mat::from_fn(side, side, |row, column| hermitian::entry(packed, side, row, column));
        let turned = unitary.adjoint() * matrix * unitary;
        (0..packed.len()).map(|at| hermitian::pack(turned[(at / side, at % side)])).collect()
    }
}

/// Expresses matrices in the windows' basis, and rounds their noise away. With no `basis`, that is the user's.
pub(super) struct Cleaner {
    basis: Option<Basis>,
    /// A power of two, of which every entry becomes a multiple.
    step: f64,
}

impl Cleaner {
    pub fn new(scale: f64) -> Self {
        Self { basis: None, step: (scale.log2().ceil() - BITS).exp2() }
    }

    /// The matrix in the basis, without the real and imaginary parts that are below `floor`.
    fn matrix(&self, packed: &[f64], floor: f64) -> Vec<f64> {
        let turned = self.basis.as_ref().map_or_else(|| packed.to_vec(), |basis| basis.express(packed));
        let clean = |part: f64| if part.abs() < floor { 0.0 } else { (part / self.step).round() * self.step };
        hermitian::unpack(&turned).map(|entry| clean(entry.re) + clean(entry.im)).collect()
    }

    /// The log message of an edge to one of its sites, and the size of the noise that was removed.
    pub fn message(&self, model: &FactorGraph, state: &State, link: Link) -> (Vec<f64>, f64) {
        let edge = link.factor();
        let both = state.read(model, SlotArray::Messages, Form::Full, edge..edge + 1);
        let message = hermitian::traceless(&both[link.place() * both.len() / 2..][..both.len() / 2]);
        let of_edge = NOISE_OF_AN_EDGE * strength(model.tables.quantum_term(edge));
        let noise = of_edge.max(NOISE_OF_A_MESSAGE * strength(&message));
        (self.matrix(&message, noise), noise)
    }

    /// About how long a window would take to diagonalise after cleaning.
    fn seconds_for(&self, window: &Window, model: &FactorGraph, state: &State) -> Result<f64> {
        let mut cluster = window.cluster(model);
        let sides = [cluster.states.pow(2), cluster.states.pow(4)];
        self.clean_each(&mut cluster.site_terms, sides[0]);
        self.clean_each(&mut cluster.bond_terms, sides[1]);
        for (&site, term) in window.sites.iter().zip(cluster.site_terms.chunks_mut(sides[0])) {
            let (message, _) = self.message(model, state, model.graph.links(site as usize)[0]);
            term.iter_mut().zip(message).for_each(|(entry, own)| *entry -= own);
        }
        cluster.seconds_to_diagonalise()
    }

    fn clean_each(&self, terms: &mut [f64], length: usize) {
        terms.chunks_mut(length).for_each(|term| term.copy_from_slice(&self.matrix(term, 0.0)));
    }
}

/// A model and its messages, both in the basis that windows use.
pub(super) struct Borders {
    pub model: FactorGraph,
    messages: Vec<f64>,
    back: Option<Basis>,
}

impl Borders {
    /// `scale` is that of the model's costs.
    pub fn new(model: &FactorGraph, scale: f64, state: &State, grower: &Grower, watch: &Watch) -> Result<Self> {
        let graph = &model.graph;
        memory::require((8 * (graph.factor_values.total() + 4 * model.entries())) as f64, "refining")?;
        let cleaner = cheapest_basis(model, scale, state, grower)?;
        let mut typical: Vec<Vec<f64>> = Vec::new();
        let mut messages = Vec::with_capacity(graph.factor_values.total());
        for slot in 0..2 * graph.factors() {
            watch.spend(graph.values.length(0).pow(2))?;
            let (message, noise) = cleaner.message(model, state, Link::new(slot / 2, slot % 2));
            let alike = typical.iter().find(|own| math::largest_difference(own, &message) <= noise);
            messages.extend(alike.unwrap_or(&message));
            if alike.is_none() && typical.len() < MOST_TYPICAL {
                typical.push(message);
            }
        }
        let mut model = model.clone();
        if cleaner.basis.is_some() {
            let width = graph.values.length(0);
            cleaner.clean_each(model.unary.make_mut(), width);
            cleaner.clean_each(std::sync::Arc::make_mut(&mut model.tables).stored_costs_mut(), width * width);
        }
        Ok(Self { model, messages, back: cleaner.basis.map(|basis| basis.inverse()) })
    }

    /// The log message of an edge to one of its sites.
    pub fn message(&self, link: Link) -> &[f64] {
        &self.messages[self.model.graph.slot_values(link)]
    }

    /// A window's density matrix of one site or of two, in the user's basis.
    pub fn in_users_basis(&self, density: &[f64]) -> Vec<f64> {
        self.back.as_ref().map_or_else(|| density.to_vec(), |back| back.express(density))
    }
}

/// Tries the user's basis, that of a site's own term, and that of a message, which shows a broken symmetry.
fn cheapest_basis(model: &FactorGraph, scale: f64, state: &State, grower: &Grower) -> Result<Cleaner> {
    let mut best = Cleaner::new(scale);
    let sites = super::sites_within(STATES_OF_A_TRIAL, model);
    if sites < 2 || model.graph.factors() == 0 {
        return Ok(best);
    }
    let window = grower.grow(model.graph.scope(0), sites, u32::MAX);
    let mut least = best.seconds_for(&window, model, state)?;
    let messages = state.read(model, SlotArray::Messages, Form::Full, 0..1);
    for matrix in [model.unary_of(window.sites[0] as usize), &messages[..messages.len() / 2]] {
        let cleaner = Cleaner { basis: Some(Basis::diagonalising(matrix)), ..Cleaner::new(scale) };
        let seconds = cleaner.seconds_for(&window, model, state)?;
        if seconds < least {
            least = seconds;
            best = cleaner;
        }
    }
    Ok(best)
}
