//! A rank's subdomain of a lattice: whole planes across the last axis, and a copy of the next plane on each side.
//!
//! These planes make a lattice of the same kind, whose sites and edges are each a run of the whole one's, around its end.
//! Edges between two copies may be wrong, and if it is periodic some join its two ends. They reach no site that it
//! owns.

use std::ops::Range;
use std::sync::Arc;

use super::halo::Border;
use super::subdomain::Totals;
use super::{Colouring, Halo, Placement, Ranks, Subdomain};
use crate::error::Result;
use crate::model::{Boundary, FactorGraph, Graph, Held, Lattice, Model, Numbers, lattice_graph};

const FEWEST_PLANES: usize = 2;
/// No product of a lattice's counts then overflows.
const MOST_SITES: f64 = 1e14;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Slab {
    pub whole: Lattice,
    ranks: Ranks,
    /// The whole lattice's planes that it owns.
    bottom: usize,
    top: usize,
}

impl Slab {
    /// All of it.
    pub fn whole(whole: Lattice) -> Self {
        Self { whole, ranks: Ranks::default(), bottom: 0, top: whole.sides[whole.axes().max(1) - 1] }
    }

    /// This rank's slab, or `None` if the lattice is a chain, or too thin for so many ranks.
    pub fn of(whole: Lattice, ranks: Ranks) -> Option<Self> {
        let planes = Self::whole(whole).top;
        let sites: f64 = whole.sides.iter().map(|&side| side as f64).product();
        // A ring of even length keeps its two colours only if each part has an even length.
        let step = if whole.periodic && whole.colours() == 2 { 2 } else { 1 };
        let cut = |rank: usize| rank * (planes / step) / ranks.count() * step;
        let fits = whole.axes() >= 2 && planes >= FEWEST_PLANES * ranks.count() && sites <= MOST_SITES;
        fits.then(|| Self { whole, ranks, bottom: cut(ranks.own()), top: cut(ranks.own() + 1) })
    }

    fn last_axis(&self) -> usize {
        self.whole.axes().max(1) - 1
    }

    fn plane(&self) -> usize {
        self.whole.strides()[self.last_axis()]
    }

    /// The ranks below it and above it.
    fn neighbours(&self) -> [Option<usize>; 2] {
        let count = self.ranks.count();
        let rank = self.ranks.own();
        let wraps = self.whole.periodic && count > 1;
        [
            (rank > 0 || wraps).then_some((rank + count - 1) % count),
            (rank + 1 < count || wraps).then_some((rank + 1) % count),
        ]
    }

    /// The slab's own planes and its copies, as a lattice.
    pub fn local(&self) -> Lattice {
        let mut local = self.whole;
        local.sides[self.last_axis()] = self.top - self.bottom + self.neighbours().iter().flatten().count();
        local
    }

    /// The sites that the slab owns, in its own numbers.
    fn owned(&self) -> Range<usize> {
        let first = self.neighbours()[0].map_or(0, |_| self.plane());
        first..first + (self.top - self.bottom) * self.plane()
    }

    /// Each variable has `width` values.
    pub fn graph(&self, width: usize) -> Result<Graph> {
        let graph = lattice_graph(&self.local().sides, Boundary::of(self.whole.periodic), width);
        graph.map_err(|error| {
            if self.ranks.are_many() { error.at("with so few ranks, each one's share is too large") } else { error }
        })
    }

    /// Where the slab's sites and edges lie in the whole lattice, if each variable has `width` values.
    pub fn placements(&self, width: usize) -> [Placement; 2] {
        let whole = Graph::on_lattice(self.whole, width);
        let local = Graph::on_lattice(self.local(), width);
        let first_owned = self.bottom * self.plane();
        let back = |number: usize, steps: usize, total: usize| (number + total - steps) % total.max(1);
        let first_site = back(first_owned, self.owned().start, whole.variables());
        let unowned_edges = self.local().edges_before(self.owned().start);
        let first_edge = back(self.whole.edges_before(first_owned), unowned_edges, whole.factors());
        [
            Placement::around(first_site, local.variables(), &whole.values),
            Placement::around(first_edge, local.factors(), &whole.factor_values),
        ]
    }

    pub fn subdomain(&self, width: usize) -> Subdomain {
        let owned = self.owned();
        let plane = self.plane();
        let [variables, factors] = self.placements(width);
        let [below, above] = self.neighbours();
        let mut borders: Vec<Border> =
            below.iter().chain(&above).map(|&rank| Border { rank, ..Border::default() }).collect();
        borders.dedup_by_key(|border| border.rank);
        // Where both neighbours are one rank, its lower face comes first, and is this one's upper copy.
        for border in &mut borders {
            let if_its =
                |neighbour: Option<usize>, first: usize| (neighbour == Some(border.rank)).then(|| first..first + plane);
            border.sent = if_its(below, owned.start).into_iter().chain(if_its(above, owned.end - plane)).collect();
            border.received = if_its(above, owned.end).into_iter().chain(if_its(below, 0)).collect();
        }
        Subdomain {
            whole: Totals::of(&Graph::on_lattice(self.whole, width)),
            interior: owned.start + below.map_or(0, |_| plane)..owned.end - above.map_or(0, |_| plane),
            owned_factors: self.local().edges_of(owned.clone()),
            owned,
            colouring: Some(Colouring::of_lattice(self.whole, variables.number(0))),
            variables,
            factors,
            halo: Halo::new(borders, self.ranks),
        }
    }

    /// The slab's part of a number for each site of the whole lattice, and of one for each edge.
    pub fn select(&self, numbers: [Arc<dyn Numbers>; 2]) -> [Arc<dyn Numbers>; 2] {
        let [sites, edges] = self.placements(1);
        let [of_sites, of_edges] = numbers;
        match self.ranks.are_many() {
            true => [Arc::new(Selected(of_sites, sites)), Arc::new(Selected(of_edges, edges))],
            false => [of_sites, of_edges],
        }
    }

    /// The whole lattice as this rank knows it, given its own sites and edges as a model.
    pub fn held_in(&self, local: Model) -> Model {
        let graph = Graph::on_lattice(self.whole, local.factor_graph.graph.values.longest()).into();
        let owned = self.bottom * self.plane()..self.top * self.plane();
        let held = Held { factor_graph: local.factor_graph.clone(), owned, first_place: self.owned().start };
        Model { factor_graph: FactorGraph { graph, ..FactorGraph::default() }, slab: Some(held), ..local }
    }
}

struct Selected(Arc<dyn Numbers>, Placement);

impl Numbers for Selected {
    fn count(&self) -> usize {
        self.1.count()
    }

    fn bound(&self) -> f64 {
        self.0.bound()
    }

    fn read(&self, range: Range<usize>) -> Vec<f64> {
        let mut runs = self.1.numbers(range).map(|run| self.0.read(run));
        let mut numbers = runs.next().unwrap_or_default();
        numbers.extend(runs.flatten());
        numbers
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::partition::{Communicator, Node};

    /// A rank and their count, with no others to talk to.
    struct Seat(usize, usize);

    impl Communicator for Seat {
        fn rank(&self) -> usize {
            self.0
        }

        fn count(&self) -> usize {
            self.1
        }

        fn node(&self) -> Node {
            unreachable!()
        }

        fn exchange(&self, _: &[(usize, &[u8])], _: &mut [(usize, &mut [u8])], _: &mut dyn FnMut()) {
            unreachable!()
        }

        fn all_gather(&self, _: &[u8], _: &mut [u8]) {
            unreachable!()
        }
    }

    #[test]
    fn a_share_of_a_lattice_of_eight_billion_sites_has_its_own_numbers() {
        const SIDE: usize = 2048;
        const PLANE: usize = SIDE * SIDE;
        let ranks = Ranks(&Seat(63, 64));
        let name = "edwards-anderson:2048x2048x2048,coupling=1,field=1,periodic";
        let model = crate::instances::build_slab(name, ranks, &Default::default()).unwrap().unwrap();
        assert_eq!([model.variables(), model.factors()], [1 << 33, 3 << 33]);
        assert_eq!(model.owned(), 2016 * PLANE..1 << 33);
        let subdomain = Slab::of(model.factor_graph.graph.lattice.unwrap(), ranks).unwrap().subdomain(2);
        let local = model.held();
        assert_eq!([local.graph.variables(), subdomain.owned_factors.len()], [34 * PLANE, 96 * PLANE]);

        // The last site, and above it the copy of one in plane 0.
        let last = subdomain.owned.end - 1;
        assert_eq!([last, last + PLANE].map(|site| subdomain.variables.number(site)), [(1 << 33) - 1, PLANE - 1]);
        let edge_above = 3 * (last + PLANE);
        assert_eq!(local.graph.members_of(edge_above..edge_above + 1)[..], [last as u32, (last + PLANE) as u32]);
        assert_eq!(subdomain.factors.number(edge_above), 3 * (PLANE - 1));
        let of_a_plane = Model::load("edwards-anderson:2048x2048x4,coupling=1,field=1,periodic").unwrap().factor_graph;
        assert_eq!(local.tables.weight_of(edge_above), of_a_plane.tables.weight_of(3 * (PLANE - 1)));
        let runs = subdomain.factors.in_order(subdomain.owned_factors.clone(), &local.graph.factor_values);
        assert_eq!([runs.len(), runs[0].first_value], [1, 4 * 3 * 2016 * PLANE]);
        let borders =
            subdomain.halo.borders.iter().map(|border| [border.rank, border.sent[0].len(), border.received[0].len()]);
        assert!(borders.eq([[62, PLANE, PLANE], [0, PLANE, PLANE]]));
        assert_eq!(subdomain.colouring.unwrap().of(last), (3 * (SIDE - 1)) % 2);
    }
}
