//! The entries of all tables as plain lists, for the instances of a batch, which share a graph.

use std::ops::Range;

use crate::model::{Domain, FactorGraph, Offsets, Sums};
use crate::{math, simd};

/// One bit for each instance.
pub(crate) type LaneBits = u16;

pub(crate) struct Listing {
    /// The factor graph of any one instance.
    pub factor_graph: FactorGraph,
    /// Each factor's list, which is empty for a gate, and the first factor that has each.
    list_of: Vec<u32>,
    owners: Vec<usize>,
    entries: Offsets,
    /// For each entry and each of its variables, where that state lies among the factor's inputs.
    places: Vec<u32>,
    place_extents: Offsets,
}

/// An instance's tables, as listed.
pub(crate) struct ListedCosts {
    /// Less the least of each table.
    pub costs: Vec<f64>,
    pub weights: Vec<f64>,
    /// The sum of those least costs over all factors.
    pub constant: f64,
}

#[derive(Clone, Copy)]
struct Possible;

impl Domain for Possible {
    type Weight = LaneBits;

    fn weight(self, plain: f64) -> LaneBits {
        if plain > 0.0 { LaneBits::MAX } else { 0 }
    }

    fn add(self, a: LaneBits, b: LaneBits) -> LaneBits {
        a | b
    }

    fn times(self, a: LaneBits, b: LaneBits) -> LaneBits {
        a & b
    }

    fn of_cost(self, cost: f64) -> LaneBits {
        if cost < f64::INFINITY { LaneBits::MAX } else { 0 }
    }
}

impl Listing {
    /// `tables_vary` says whether instances may differ in their tables.
    pub fn new(factor_graph: &FactorGraph, tables_vary: bool) -> Self {
        let FactorGraph { graph, tables, .. } = factor_graph;
        let mut owners = Vec::new();
        let mut known = rustc_hash::FxHashMap::default();
        let list_of = |factor| {
            let key = if tables_vary { factor } else { tables.id_of(factor) };
            *known.entry(key).or_insert_with(|| {
                owners.push(factor);
                owners.len() as u32 - 1
            })
        };
        let list_of = (0..graph.factors()).map(list_of).collect();
        let count = |&factor: &usize| if tables.gate_of(factor).is_some() { 0 } else { tables.entries_of(factor) };
        let mut places = Vec::new();
        for factor in &owners {
            let slots: Vec<_> = graph.slots_of(graph.scope(*factor)).map(|(_, values)| values).collect();
            let Some(table) = tables.unweighted(*factor) else { continue };
            for index in 0..table.entries() {
                let mut position = table.position_of(index);
                for values in slots.iter().rev() {
                    places.push((values.start as u64 + position % values.len() as u64) as u32);
                    position /= values.len() as u64;
                }
                let first = places.len() - slots.len();
                places[first..].reverse();
            }
        }
        let entries = owners.iter().map(count).collect();
        let place_extents = owners.iter().map(|factor| count(factor) * graph.slots.length(*factor)).collect();
        Self { factor_graph: factor_graph.clone(), list_of, owners, entries, places, place_extents }
    }

    pub fn entries(&self) -> usize {
        self.entries.total()
    }

    #[inline(always)]
    pub fn entries_of(&self, factor: usize) -> Range<usize> {
        self.entries.range(self.list_of[factor] as usize)
    }

    #[inline(always)]
    pub fn places_of(&self, factor: usize) -> &[u32] {
        &self.places[self.place_extents.range(self.list_of[factor] as usize)]
    }

    pub fn costs_of(&self, instance: &FactorGraph) -> ListedCosts {
        let mut costs = Vec::with_capacity(self.entries());
        let mut least_costs = vec![0.0; self.owners.len()];
        for (&factor, least) in self.owners.iter().zip(&mut least_costs) {
            if let Some(table) = instance.tables.table_of(factor) {
                let own = table.costs();
                *least = math::least(&own);
                costs.extend(own.iter().map(|cost| cost - *least));
            }
        }
        let mut weights: Vec<f64> = costs.iter().map(|cost| -cost).collect();
        simd::take_exponentials(&mut weights);
        ListedCosts { costs, weights, constant: self.list_of.iter().map(|&list| least_costs[list as usize]).sum() }
    }

    /// The `lanes` whose joint state no factor forbids. `chosen` says which lanes are in each state of each variable,
    /// and `allowed` which allow each entry.
    pub fn feasible(&self, mut lanes: LaneBits, chosen: &[LaneBits], allowed: &[LaneBits]) -> LaneBits {
        let FactorGraph { graph, tables, .. } = &self.factor_graph;
        let mut inputs = Vec::new();
        for factor in 0..graph.factors() {
            let scope = graph.scope(factor);
            inputs.clear();
            scope
                .iter()
                .flat_map(|&variable| &chosen[graph.values.range(variable as usize)])
                .for_each(|&bits| inputs.push(bits));
            lanes &= match tables.gate_of(factor) {
                Some(gate) => Sums::new(gate, Possible).whole(&inputs),
                None => {
                    let takers = |(places, &allowed): (&[u32], _)| {
                        places.iter().fold(allowed, |all, &at| all & inputs[at as usize])
                    };
                    let entries = self.places_of(factor).chunks(scope.len()).zip(&allowed[self.entries_of(factor)]);
                    entries.map(takers).fold(0, |any, takers| any | takers)
                }
            };
            if lanes == 0 {
                break;
            }
        }
        lanes
    }
}

impl ListedCosts {
    /// Sets one lane's bit for each entry that is allowed.
    pub fn mark_allowed(&self, lane: usize, allowed: &mut [LaneBits]) {
        for (bits, &cost) in allowed.iter_mut().zip(&self.costs) {
            *bits = *bits & !(1 << lane) | LaneBits::from(cost < f64::INFINITY) << lane;
        }
    }
}
