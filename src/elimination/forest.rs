//! Exact beliefs on a pairwise model with no loops, for many cases that share its graph and often its tables.
//!
//! Messages are weights, so a case takes no exponential for each entry. A case in which some weight is so small that a
//! product of two could underflow gets no answer here.

use fearless_simd::prelude::*;

use crate::certificate::LiftedCheck;
use crate::math;
use crate::model::{FactorGraph, Graph, Link};
use crate::presolve::{Beliefs, FactorBeliefs};
use crate::simd::{self, Doubles, WIDTH, with_simd};

const LEAST_WEIGHT: f64 = 1e-100;
/// -ln of the least weight.
const WIDEST_COSTS: f64 = 230.0;
/// Larger costs may need the allowances for rounding that presolve makes.
const LARGEST_COST: f64 = 1e5;

/// The order of the messages.
pub(crate) struct Forest {
    /// Each variable but the roots, as its place in the edge to its parent. Parents come first.
    children: Vec<Link>,
    roots: Vec<usize>,
}

/// A table's weights, with the largest of them 1. Each array ends with `WIDTH` zeros, so that a whole vector can be
/// loaded from any entry on.
struct TableWeights {
    /// With a row for each state of the first variable, and with one for each state of the second.
    from: [Vec<f64>; 2],
    /// Each weight times the excess of its cost over the least, laid out like `from[0]`.
    weighted_excesses: Vec<f64>,
    least_cost: f64,
}

/// Which beliefs of the edges an answer holds.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum EdgeBeliefs {
    None,
    Each,
    /// Their sum, as the belief of the first edge; the others have none. All tables must have the same shape.
    Summed,
}

pub(crate) struct ForestWeights(Vec<Option<TableWeights>>);

pub(crate) struct ForestAnswer {
    pub log_z: f64,
    pub beliefs: Beliefs,
    pub check: LiftedCheck,
}

/// Takes the least from some costs, and returns it. `None` if they are all forbidden, or too far apart.
fn level(costs: &mut [f64]) -> Option<f64> {
    let least = math::least(costs);
    costs.iter_mut().for_each(|cost| *cost -= least);
    costs.iter().all(|&excess| excess <= WIDEST_COSTS || excess == f64::INFINITY).then_some(least)
}

fn weights_of(excesses: &[f64]) -> Vec<f64> {
    let mut weights: Vec<f64> = excesses.iter().map(|excess| -excess).collect();
    simd::take_exponentials(&mut weights);
    weights
}

fn padded(mut entries: Vec<f64>) -> Vec<f64> {
    entries.extend([0.0; WIDTH]);
    entries
}

/// Scales weights to a sum of 1, and returns the old sum. `None` if that was 0, or a weight was too small.
#[inline(always)]
fn normalise(weights: &mut [f64]) -> Option<f64> {
    let sum: f64 = weights.iter().sum();
    let is_safe = weights.iter().fold(sum > 0.0, |is_safe, &own| is_safe & ((own == 0.0) | (own >= LEAST_WEIGHT)));
    let factor = 1.0 / sum;
    weights.iter_mut().for_each(|weight| *weight *= factor);
    is_safe.then_some(sum)
}

/// The message through a table that has a row for each of the `input`'s states.
#[inline(always)]
fn send<S: Simd>(simd: S, rows: &[f64], input: &[f64], message: &mut [f64]) {
    let columns = message.len();
    for (first, out) in (0..).step_by(WIDTH).zip(message.chunks_mut(WIDTH)) {
        let mut sums = Doubles::splat(simd, 0.0);
        for (row, &weight) in input.iter().enumerate() {
            let entries = Doubles::from_slice(simd, &rows[row * columns + first..][..WIDTH]);
            sums = entries.mul_add(weight, sums);
        }
        out.iter_mut().zip(*sums).for_each(|(out, sum)| *out = sum);
    }
}

impl EdgeBeliefs {
    fn zeros(self, posed: &FactorGraph) -> Option<FactorBeliefs> {
        let of_sum = |edge| vec![0.0; if edge == 0 { posed.tables.entries_of(0) } else { 0 }];
        match self {
            Self::None => None,
            Self::Each => Some(FactorBeliefs::zeros(posed)),
            Self::Summed => Some((0..posed.graph.factors()).map(of_sum).collect()),
        }
    }
}

impl ForestWeights {
    /// `None` if some table's costs are too far apart.
    pub fn new(factor_graph: &FactorGraph) -> Option<Self> {
        let FactorGraph { graph, tables, .. } = factor_graph;
        let mut all: Vec<Option<TableWeights>> = (0..tables.count()).map(|_| None).collect();
        for edge in 0..graph.factors() {
            let own = &mut all[tables.id_of(edge)];
            if own.is_some() {
                continue;
            }
            let [rows, columns] = [0, 1].map(|place| graph.width(graph.scope(edge)[place]));
            let mut excesses = vec![0.0; rows * columns];
            tables.table_of(edge)?.write_dense(&mut excesses);
            let least_cost = level(&mut excesses)?;
            let weights = weights_of(&excesses);
            let transposed =
                (0..columns).flat_map(|column| weights[column..].iter().step_by(columns)).copied().collect();
            let weighted = |(&excess, &weight): (&f64, &f64)| if weight > 0.0 { excess * weight } else { 0.0 };
            let weighted_excesses = padded(excesses.iter().zip(&weights).map(weighted).collect());
            *own = Some(TableWeights { from: [weights, transposed].map(padded), weighted_excesses, least_cost });
        }
        Some(Self(all))
    }

    fn of(&self, factor_graph: &FactorGraph, edge: usize) -> Option<&TableWeights> {
        self.0[factor_graph.tables.id_of(edge)].as_ref()
    }
}

impl Forest {
    /// `None` unless the graph has only pairs, and no loop.
    pub fn of(graph: &Graph) -> Option<Self> {
        if !graph.is_pairwise() || graph.factors() >= graph.variables() {
            return None;
        }
        let mut forest = Self { children: Vec::new(), roots: Vec::new() };
        let mut is_reached = vec![false; graph.variables()];
        for variable in graph.breadth_first().into_iter().map(|variable| variable as usize) {
            let is_to_parent = |link: &&Link| is_reached[graph.scope(link.factor())[1 - link.place()] as usize];
            match graph.links(variable).iter().find(is_to_parent) {
                Some(&link) => forest.children.push(link),
                None => forest.roots.push(variable),
            }
            is_reached[variable] = true;
        }
        (forest.children.len() == graph.factors()).then_some(forest)
    }

    /// `None` if no joint state is allowed, or the weights are too far apart. The tables are dense.
    pub fn solve(&self, posed: &FactorGraph, weights: &ForestWeights, wanted: EdgeBeliefs) -> Option<ForestAnswer> {
        let graph = &posed.graph;
        let mut excesses = posed.unary.to_vec();
        let least_costs = graph.values.ranges().map(|own| level(&mut excesses[own])).sum::<Option<f64>>()?;
        let mut variables = weights_of(&excesses);
        let mut inputs = vec![0.0; graph.factor_values.total()];
        let log_total = with_simd!(simd => self.pass_messages(simd, posed, weights, &mut variables, &mut inputs))?;
        let log_z = log_total - least_costs - posed.constant;
        let (check, factors) =
            with_simd!(simd => check_edges(simd, posed, weights, &variables, inputs, log_z, wanted))?;
        let answer = ForestAnswer { log_z, beliefs: Beliefs { variables, factors }, check };
        (check.is_exact() && posed.largest_cost() <= LARGEST_COST).then_some(answer)
    }

    /// Turns the variables' own weights into their `beliefs`, and sets each slot's `inputs`: its variable's belief
    /// without the edge's message. Returns ln of the total weight.
    #[inline(always)]
    fn pass_messages<S: Simd>(
        &self,
        simd: S,
        posed: &FactorGraph,
        weights: &ForestWeights,
        beliefs: &mut [f64],
        inputs: &mut [f64],
    ) -> Option<f64> {
        let graph = &posed.graph;
        let values_of = |link: Link| graph.values.range(graph.scope(link.factor())[link.place()] as usize);
        let parent_of = |child: Link| Link::new(child.factor(), 1 - child.place());
        let mut log_total = 0.0;
        // On the way up, the parent's slot holds the message to the parent.
        let mut message = vec![0.0; graph.values.longest()];
        for &child in self.children.iter().rev() {
            let table = weights.of(posed, child.factor())?;
            let parent = parent_of(child);
            let own = &beliefs[values_of(child)];
            inputs[graph.slot_values(child)].copy_from_slice(own);
            let upwards = &mut inputs[graph.slot_values(parent)];
            send(simd, &table.from[child.place()], own, upwards);
            let of_message = normalise(upwards)?;
            let of_parent = &mut beliefs[values_of(parent)];
            of_parent.iter_mut().zip(upwards).for_each(|(belief, message)| *belief *= *message);
            log_total += (of_message * normalise(of_parent)?).ln() - table.least_cost;
        }
        for &root in &self.roots {
            log_total += normalise(&mut beliefs[graph.values.range(root)])?.ln();
        }
        for &child in &self.children {
            let parent = parent_of(child);
            let input = &mut inputs[graph.slot_values(parent)];
            for (entry, belief) in input.iter_mut().zip(&beliefs[values_of(parent)]) {
                *entry = belief / math::greater(*entry, f64::MIN_POSITIVE);
            }
            normalise(input)?;
            let own = &mut beliefs[values_of(child)];
            let downwards = &mut message[..own.len()];
            send(simd, &weights.of(posed, child.factor())?.from[parent.place()], input, downwards);
            own.iter_mut().zip(downwards).for_each(|(belief, message)| *belief *= *message);
            normalise(own)?;
        }
        Some(log_total)
    }
}

/// Logarithms that a probability of 0 can be multiplied by.
fn finite_logs(mut weights: Vec<f64>) -> Vec<f64> {
    weights.iter_mut().for_each(|weight| *weight = math::greater(*weight, f64::MIN_POSITIVE));
    simd::take_logs(&mut weights);
    weights
}

/// Checks that the edges' beliefs agree with the variables' and have a free energy of -`log_z`, and returns those
/// that are `wanted`. An edge's belief is its table's weights times the `inputs` of its two slots.
#[inline(always)]
fn check_edges<S: Simd>(
    simd: S,
    posed: &FactorGraph,
    weights: &ForestWeights,
    variables: &[f64],
    inputs: Vec<f64>,
    log_z: f64,
    wanted: EdgeBeliefs,
) -> Option<(LiftedCheck, Option<FactorBeliefs>)> {
    let graph = &posed.graph;
    let mut beliefs = wanted.zeros(posed);
    let mut marginals = vec![0.0; inputs.len()];
    let mut check = LiftedCheck { energy: posed.constant, ..LiftedCheck::default() };
    let mut free_energy = posed.constant;
    for edge in 0..graph.factors() {
        let table = weights.of(posed, edge)?;
        let [first, second] = [0, 1].map(|place| graph.slot_values(Link::new(edge, place)));
        let both = first.start..second.end;
        let (of_rows, of_columns) = marginals[both.clone()].split_at_mut(first.len());
        let [first, second] = [&inputs[first], &inputs[second]];
        send(simd, &table.weighted_excesses, first, of_columns);
        let weighted_excess = math::expectation(second, of_columns);
        send(simd, &table.from[0], first, of_columns);
        send(simd, &table.from[1], second, of_rows);
        let total = math::expectation(second, of_columns);
        let scale = 1.0 / total;
        marginals[both.clone()].iter_mut().zip(&inputs[both]).for_each(|(marginal, input)| *marginal *= scale * input);
        check.energy += table.least_cost + scale * weighted_excess;
        free_energy += table.least_cost - total.ln();
        if let Some(beliefs) = &mut beliefs {
            let holder = if matches!(wanted, EdgeBeliefs::Summed) { 0 } else { edge };
            let rows =
                beliefs.of_mut(holder).chunks_exact_mut(second.len()).zip(table.from[0].chunks_exact(second.len()));
            for ((out, row), input) in rows.zip(first) {
                let factor = scale * input;
                out.iter_mut().zip(row).zip(second).for_each(|((out, weight), other)| *out += factor * weight * other);
            }
        }
    }
    // An entry's logarithm is that of its weight and of its two inputs, so the entropy needs none of its own.
    free_energy += math::expectation(&marginals, &finite_logs(inputs));
    let logs = finite_logs(variables.to_vec());
    for (variable, own) in graph.values.ranges().enumerate() {
        let belief = &variables[own.clone()];
        let energy = math::expectation(belief, posed.unary_of(variable));
        let links = graph.links(variable);
        check.energy += energy;
        free_energy += energy + (1.0 - links.len() as f64) * math::expectation(belief, &logs[own]);
        for (belief, marginal) in links.iter().flat_map(|&link| belief.iter().zip(&marginals[graph.slot_values(link)]))
        {
            // The divergence, to second order.
            check.primal += (belief - marginal).powi(2) / math::greater(belief + marginal, f64::MIN_POSITIVE);
            check.gap = math::worst(check.gap, (belief - marginal).abs());
        }
    }
    check.mismatch = (free_energy + log_z).abs() / (1.0 + check.energy.abs() + graph.variables() as f64);
    Some((check, beliefs))
}
