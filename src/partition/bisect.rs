//! Sharing out a graph's variables, so that the parts have as much work and small borders.

use crate::model::FactorGraph;

struct Bisection<'a> {
    factor_graph: &'a FactorGraph,
    /// The first part of those among which each variable is still to be placed.
    owners: Vec<u32>,
    /// The search that last met each variable, and each factor.
    variable_marks: Vec<u32>,
    factor_marks: Vec<u32>,
    searches: u32,
}

/// Each variable's part. No part is empty, if there are as many variables.
pub(super) fn owners(factor_graph: &FactorGraph, parts: usize) -> Vec<u32> {
    let graph = &factor_graph.graph;
    let mut bisection = Bisection {
        factor_graph,
        owners: vec![0; graph.variables()],
        variable_marks: vec![0; graph.variables()],
        factor_marks: vec![0; graph.factors()],
        searches: 0,
    };
    bisection.split((0..graph.variables() as u32).collect(), parts);
    bisection.owners
}

impl Bisection<'_> {
    /// Cuts the variables in their own order, or as a search from a far end meets them, whichever cuts fewer factors.
    fn split(&mut self, variables: Vec<u32>, parts: usize) {
        if parts == 1 {
            return;
        }
        let far_end = self.breadth_first(variables[0], &variables)[variables.len() - 1];
        let searched = self.breadth_first(far_end, &variables);
        let [own, other] = [variables, searched].map(|mut first| {
            let second = first.split_off(self.middle(&first, parts));
            (self.factors_between(&first, &second), [first, second])
        });
        let [mut first, mut second] = if other.0 < own.0 { other.1 } else { own.1 };
        first.sort_unstable();
        second.sort_unstable();
        second.iter().for_each(|&variable| self.owners[variable as usize] += (parts / 2) as u32);
        self.split(first, parts / 2);
        self.split(second, parts - parts / 2);
    }

    /// How many go to the first half of the parts.
    fn middle(&self, order: &[u32], parts: usize) -> usize {
        let FactorGraph { graph, tables, .. } = self.factor_graph;
        let of_factor = |factor: usize| 8 + tables.entries_of(factor) / graph.slots.length(factor);
        let work =
            |&variable: &u32| graph.links(variable as usize).iter().map(|link| of_factor(link.factor())).sum::<usize>();
        let mut left = order.iter().map(work).sum::<usize>() * (parts / 2) / parts;
        let fits = |variable: &&u32| left.checked_sub(work(variable)).map(|rest| left = rest).is_some();
        order.iter().take_while(fits).count().clamp(parts / 2, order.len() - parts.div_ceil(2))
    }

    fn factors_between(&mut self, first: &[u32], second: &[u32]) -> usize {
        let graph = &self.factor_graph.graph;
        let factors = |variable: &u32| graph.links(*variable as usize).iter().map(|link| link.factor());
        self.searches += 1;
        first.iter().flat_map(factors).for_each(|factor| self.factor_marks[factor] = self.searches);
        second
            .iter()
            .flat_map(factors)
            .filter(|&factor| std::mem::take(&mut self.factor_marks[factor]) == self.searches)
            .count()
    }

    /// All of `variables`, which have one owner.
    fn breadth_first(&mut self, start: u32, variables: &[u32]) -> Vec<u32> {
        let graph = &self.factor_graph.graph;
        self.searches += 1;
        let is_new = |marks: &mut [u32], at: usize| std::mem::replace(&mut marks[at], self.searches) != self.searches;
        let mut order = Vec::with_capacity(variables.len());
        let mut next = 0;
        for &root in [start].iter().chain(variables) {
            order.extend(is_new(&mut self.variable_marks, root as usize).then_some(root));
            while let Some(&variable) = order.get(next) {
                next += 1;
                let factors = graph.links(variable as usize).iter().map(|link| link.factor());
                let met = factors
                    .filter(|&factor| is_new(&mut self.factor_marks, factor))
                    .flat_map(|factor| graph.scope(factor));
                let within = met.filter(|&&other| self.owners[other as usize] == self.owners[start as usize]);
                order.extend(within.filter(|&&other| is_new(&mut self.variable_marks, other as usize)));
            }
        }
        order
    }
}

#[cfg(test)]
mod tests {
    use crate::Model;

    #[test]
    fn a_shuffled_grid_is_cut_evenly_along_short_borders() {
        const SIDE: usize = 60;
        let shuffled = |site: usize| site * 1237 % (SIDE * SIDE);
        let grid = Model::load(format!("ising:{SIDE}x{SIDE},coupling=1")).unwrap();
        let edge = |factor| [0, 1].map(|end| shuffled(grid.scope(factor)[end]));
        let edges: Vec<[usize; 2]> = (0..grid.factors()).map(edge).collect();
        let factor_graph = Model::pairwise(2, vec![0.0; 2 * SIDE * SIDE], &edges, vec![0.0; 4]).unwrap().factor_graph;
        for parts in [2, 3, 8] {
            let owners = super::owners(&factor_graph, parts);
            let cut = edges.iter().filter(|&&[first, second]| owners[first] != owners[second]).count();
            assert!(cut <= 2 * SIDE * (parts - 1), "{parts} parts cut {cut} edges");
            let size = |part| owners.iter().filter(|&&owner| owner as usize == part).count();
            assert!((0..parts).all(|part| size(part).abs_diff(SIDE * SIDE / parts) < SIDE));
        }
    }
}
