//! Scattering a model that one rank has read.

use serde::{Deserialize, Serialize};

use super::cut::{distinct, draft_of};
use super::halo::{Border, runs_of};
use super::subdomain::Totals;
use super::{Colouring, Halo, Placement, Ranks, Subdomain, bisect};
use crate::error::Result;
use crate::memory;
use crate::model::{Draft, FactorGraph, Kind};

/// One rank's part, as it is sent.
#[derive(Serialize, Deserialize)]
pub(crate) struct Subproblem {
    draft: Draft,
    subdomain: Subdomain,
}

impl Subproblem {
    pub fn subdomain(&self) -> &Subdomain {
        &self.subdomain
    }

    pub fn unpack(mut self, ranks: Ranks) -> (FactorGraph, Subdomain) {
        self.subdomain.halo.ranks = ranks;
        (self.draft.finish(Kind::Classical), self.subdomain)
    }
}

pub(crate) struct Scatter<'a> {
    factor_graph: &'a FactorGraph,
    owners: Vec<u32>,
    /// Each rank's variables.
    owned: Vec<Vec<u32>>,
    colouring: Colouring,
    /// Each variable's number in the subproblem that was made last.
    places: Vec<u32>,
}

impl<'a> Scatter<'a> {
    /// Divides the variables among the ranks, of which there must be no more than variables.
    pub fn new(factor_graph: &'a FactorGraph, ranks: usize) -> Result<Self> {
        let graph = &factor_graph.graph;
        let subproblem = Draft::bytes(graph, graph.variables(), graph.factors()) + 2 * factor_graph.tables.bytes();
        let lists =
            graph.index_bytes() + factor_graph.unary.slice_bytes() + 28 * graph.variables() + 4 * graph.factors();
        memory::require((lists + 2 * subproblem / ranks) as f64, "scattering the model")?;
        let owners = bisect::owners(factor_graph, ranks);
        let mut owned = vec![Vec::new(); ranks];
        owners.iter().zip(0..).for_each(|(&owner, variable)| owned[owner as usize].push(variable));
        Ok(Self { factor_graph, owned, colouring: Colouring::new(factor_graph), places: vec![0; owners.len()], owners })
    }

    /// A rank's subproblem. Its variables are the copies by their owners, then those on its border, and then the rest.
    pub fn subproblem(&mut self, rank: usize) -> Subproblem {
        let graph = &self.factor_graph.graph;
        let owner = |variable: u32| self.owners[variable as usize] as usize;
        let links = self.owned[rank].iter().flat_map(|&variable| graph.links(variable as usize));
        let held = distinct(links.map(|link| link.factor() as u32));
        // Each is another rank and a variable: one of that rank's, or one of this rank's that it has a copy of.
        let mut copies = Vec::new();
        let mut exports = Vec::new();
        for scope in held.iter().map(|&factor| graph.scope(factor as usize)) {
            let (own, others): (Vec<u32>, Vec<u32>) = scope.iter().partition(|&&variable| owner(variable) == rank);
            copies.extend(others.iter().map(|&variable| (owner(variable), variable)));
            let neighbours = distinct(others.into_iter().map(owner));
            exports.extend(neighbours.into_iter().flat_map(|other| own.iter().map(move |&variable| (other, variable))));
        }
        let [copies, exports] = [copies, exports].map(|list| distinct(list.into_iter()));
        let border = distinct(exports.iter().map(|&(_, variable)| variable));
        let interior = self.owned[rank].iter().filter(|variable| border.binary_search(variable).is_err());
        let variables: Vec<u32> = copies.iter().map(|(_, copy)| copy).chain(&border).chain(interior).copied().collect();
        let (own_factors, other_factors): (Vec<u32>, Vec<u32>) =
            held.iter().partition(|&&factor| owner(graph.scope(factor as usize)[0]) == rank);
        let factors = [&own_factors[..], &other_factors].concat();

        variables.iter().zip(0..).for_each(|(&variable, place)| self.places[variable as usize] = place);
        let places = |list: &[(usize, u32)]| runs_of(list.iter().map(|&(_, own)| self.places[own as usize] as usize));
        let by_rank = |a: &(usize, u32), b: &(usize, u32)| a.0 == b.0;
        let border_of = |(sent, received): (&[(usize, u32)], _)| Border {
            rank: sent[0].0,
            sent: places(sent),
            received: places(received),
        };
        let borders = exports.chunk_by(by_rank).zip(copies.chunk_by(by_rank)).map(border_of).collect();
        let mut draft = draft_of(self.factor_graph, &variables, &factors, |variable| self.places[variable as usize]);
        draft.constant = if rank == 0 { self.factor_graph.constant } else { 0.0 };
        let subdomain = Subdomain {
            whole: Totals::of(graph),
            owned: copies.len()..variables.len(),
            interior: copies.len() + border.len()..variables.len(),
            owned_factors: 0..own_factors.len(),
            variables: Placement::of_list(&variables, &graph.values),
            factors: Placement::of_list(&factors, &graph.factor_values),
            halo: Halo::new(borders, Ranks::default()),
            colouring: Some(self.colouring.of_some(&variables)),
        };
        Subproblem { draft, subdomain }
    }
}
