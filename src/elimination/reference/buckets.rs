//! Variable elimination on a bucket tree. Only messages are stored, never a cluster's whole table.

use super::order::{self, Cluster};
use super::walk::{Level, Settled, Walk};
use crate::error::Result;
use crate::math;
use crate::model::{Table, TableGraph, position};
use crate::presolve::{Beliefs, Elimination, FactorBeliefs};
use crate::watch::Watch;

/// A table in a bucket: a factor of the model, or an earlier bucket's message.
#[derive(Clone, Copy)]
enum Source {
    Factor(usize),
    Message(usize),
}

pub(super) struct BucketTree<'a> {
    factor_graph: &'a TableGraph,
    clusters: Vec<Cluster>,
    buckets: Vec<Vec<Source>>,
    /// Each bucket's cost as a function of its separator.
    messages: Vec<Vec<f64>>,
}

impl<'a> BucketTree<'a> {
    pub fn eliminate(factor_graph: &'a TableGraph, elimination: Elimination, watch: &Watch) -> Result<Self> {
        let monitor = &watch.monitor;
        monitor.begin("ordering", 0);
        let clusters = order::min_fill(&factor_graph.graph, watch)?;
        let mut turns = vec![0; clusters.len()];
        clusters.iter().enumerate().for_each(|(turn, cluster)| turns[cluster.variable as usize] = turn);
        let mut tree = Self { factor_graph, buckets: vec![Vec::new(); clusters.len()], messages: Vec::new(), clusters };
        for source in (0..factor_graph.graph.factors()).map(Source::Factor).chain((0..turns.len()).map(Source::Message))
        {
            if let Some(first) = tree.scope(source).iter().map(|&variable| turns[variable as usize]).min() {
                tree.buckets[first].push(source);
            }
        }
        monitor.begin("eliminating", turns.len());
        for turn in 0..turns.len() {
            let mut message = Vec::new();
            let send = |costs: &[f64], _: &mut [f64]| {
                let least = math::least(costs);
                let sums = elimination == Elimination::Sum && least < f64::INFINITY;
                message.push(if sums {
                    least - costs.iter().map(|cost| (least - cost).exp()).sum::<f64>().ln()
                } else {
                    least
                });
            };
            tree.walk(turn).run(watch, send, |_, _, _| {})?;
            tree.messages.push(message);
            monitor.advance(1);
        }
        Ok(tree)
    }

    fn scope(&self, source: Source) -> &[u32] {
        match source {
            Source::Factor(factor) => self.factor_graph.graph.scope(factor),
            Source::Message(turn) => &self.clusters[turn].separator,
        }
    }

    fn table(&self, source: Source) -> Table<'_> {
        match source {
            Source::Factor(factor) => self.factor_graph.table(factor),
            Source::Message(turn) => Table::dense(&self.messages[turn]),
        }
    }

    /// How far a source's position moves when `variable` goes up by one state.
    fn stride(&self, source: Source, variable: u32) -> u64 {
        let scope = self.scope(source);
        let place = scope.iter().position(|&member| member == variable);
        place.map_or(0, |place| {
            scope[place + 1..].iter().map(|&later| self.factor_graph.graph.width(later) as u64).product()
        })
    }

    /// A walk over the joint states of a bucket's variables.
    fn walk(&self, turn: usize) -> Walk<'_> {
        let Cluster { variable, separator } = &self.clusters[turn];
        let sources = &self.buckets[turn];
        let level = |&member: &u32| Level {
            states: self.factor_graph.graph.width(member),
            strides: sources
                .iter()
                .map(|&source| self.stride(source, member))
                .enumerate()
                .filter(|&(_, stride)| stride > 0)
                .collect(),
            settled: Vec::new(),
        };
        let mut levels: Vec<Level> = separator.iter().map(level).collect();
        levels.insert(0, Level { states: 1, strides: Vec::new(), settled: Vec::new() });
        for (number, &source) in sources.iter().enumerate() {
            let last =
                levels.iter().rposition(|level| level.strides.iter().any(|moved| moved.0 == number)).unwrap_or(0);
            levels[last].settled.push(Settled {
                number,
                table: self.table(source),
                stride: self.stride(source, *variable),
            });
        }
        Walk { levels, unary: self.factor_graph.unary_of(*variable as usize), sources: sources.len() }
    }

    pub fn contradiction(&self) -> Option<usize> {
        let turn = self.messages.iter().position(|message| message.iter().all(|&cost| cost == f64::INFINITY))?;
        Some(self.clusters[turn].variable as usize)
    }

    pub fn total_cost(&self) -> f64 {
        let roots = self.clusters.iter().zip(&self.messages).filter(|(cluster, _)| cluster.separator.is_empty());
        self.factor_graph.constant + roots.map(|(_, message)| message[0]).sum::<f64>()
    }

    /// Walks back through the buckets, each handing its sources their share of the probability.
    pub fn beliefs(&self, watch: &Watch) -> Result<Beliefs> {
        let monitor = &watch.monitor;
        monitor.begin("marginalising", self.clusters.len());
        let mut variables = vec![0.0; self.factor_graph.unary.len()];
        let mut factors = FactorBeliefs::zeros(self.factor_graph);
        let mut separators: Vec<Vec<f64>> = self
            .clusters
            .iter()
            .zip(&self.messages)
            .map(|(cluster, message)| vec![f64::from(cluster.separator.is_empty()); message.len()])
            .collect();
        for (turn, cluster) in self.clusters.iter().enumerate().rev() {
            let marginal = &mut variables[self.factor_graph.graph.values.range(cluster.variable as usize)];
            let mut given = std::mem::take(&mut separators[turn]).into_iter();
            let weigh = |costs: &[f64], probabilities: &mut [f64]| {
                let Some(given) = given.next().filter(|&given| given > 0.0) else { return };
                let least = math::least(costs);
                let total: f64 = costs.iter().map(|cost| (least - cost).exp()).sum();
                for ((probability, sum), cost) in probabilities.iter_mut().zip(&mut *marginal).zip(costs) {
                    *probability = given * (least - cost).exp() / total;
                    *sum += *probability;
                }
            };
            let hand_over = |source: usize, index: usize, probability: f64| match self.buckets[turn][source] {
                Source::Factor(factor) => factors.of_mut(factor)[index] += probability,
                Source::Message(earlier) => separators[earlier][index] += probability,
            };
            self.walk(turn).run(watch, weigh, hand_over)?;
            monitor.advance(1);
        }
        Ok(Beliefs { variables, factors: Some(factors) })
    }

    pub fn best_state(&self) -> Vec<usize> {
        let mut states = vec![0; self.clusters.len()];
        for (cluster, sources) in self.clusters.iter().zip(&self.buckets).rev() {
            let variable = cluster.variable as usize;
            let mut costs = self.factor_graph.unary_of(variable).to_vec();
            for &source in sources {
                let first = position(
                    self.scope(source)
                        .iter()
                        .map(|&member| (states[member as usize], self.factor_graph.graph.width(member))),
                );
                let stride = self.stride(source, cluster.variable);
                costs
                    .iter_mut()
                    .zip(0..)
                    .for_each(|(cost, state)| *cost += self.table(source).cost_at(first + state * stride));
            }
            states[variable] = math::cheapest(&costs);
        }
        states
    }
}
