//! Variable elimination on a bucket tree. Only messages are stored, never a cluster's whole table.

use super::order::{self, Cluster};
use crate::error::Result;
use crate::model::{Network, Table, position};
use crate::presolve::{Beliefs, Elimination, FactorBeliefs};
use crate::{Monitor, math};

/// A table in a bucket: a factor of the model, or an earlier bucket's message.
#[derive(Clone, Copy)]
enum Source {
    Factor(usize),
    Message(usize),
}

pub(super) struct BucketTree<'a> {
    network: &'a Network,
    clusters: Vec<Cluster>,
    buckets: Vec<Vec<Source>>,
    /// Each bucket's cost as a function of its separator.
    messages: Vec<Vec<f64>>,
}

impl<'a> BucketTree<'a> {
    pub fn eliminate(network: &'a Network, elimination: Elimination, monitor: &Monitor) -> Result<Self> {
        monitor.begin("ordering", 0);
        let clusters = order::min_fill(&network.graph)?;
        let mut turns = vec![0; clusters.len()];
        clusters.iter().enumerate().for_each(|(turn, cluster)| turns[cluster.variable as usize] = turn);
        let mut tree = Self { network, buckets: vec![Vec::new(); clusters.len()], messages: Vec::new(), clusters };
        for source in (0..network.graph.factors()).map(Source::Factor).chain((0..turns.len()).map(Source::Message)) {
            if let Some(first) = tree.scope(source).iter().map(|&variable| turns[variable as usize]).min() {
                tree.buckets[first].push(source);
            }
        }
        monitor.begin("eliminating", turns.len());
        for turn in 0..turns.len() {
            let mut message = Vec::new();
            tree.for_each_separator_state(turn, |costs, _| {
                let least = math::least(costs);
                let sums = elimination == Elimination::Sum && least < f64::INFINITY;
                message.push(if sums {
                    least - costs.iter().map(|cost| (least - cost).exp()).sum::<f64>().ln()
                } else {
                    least
                });
            });
            tree.messages.push(message);
            monitor.advance(1);
        }
        Ok(tree)
    }

    fn scope(&self, source: Source) -> &[u32] {
        match source {
            Source::Factor(factor) => self.network.graph.scope(factor),
            Source::Message(turn) => &self.clusters[turn].separator,
        }
    }

    fn table(&self, source: Source) -> Table<'_> {
        match source {
            Source::Factor(factor) => self.network.tables.of(factor),
            Source::Message(turn) => Table::dense(&self.messages[turn]),
        }
    }

    /// How far a source's position moves when `variable` goes up by one state.
    fn stride(&self, source: Source, variable: u32) -> u64 {
        let scope = self.scope(source);
        let place = scope.iter().position(|&member| member == variable);
        place
            .map_or(0, |place| scope[place + 1..].iter().map(|&later| self.network.graph.width(later) as u64).product())
    }

    /// For each joint state of a bucket's separator, in order: the cost of each state of its
    /// variable, and each source's position at the first of those.
    fn for_each_separator_state(&self, turn: usize, mut visit: impl FnMut(&[f64], &[u64])) {
        let (Cluster { variable, separator }, sources) = (&self.clusters[turn], &self.buckets[turn]);
        let strides_of =
            |variable: u32| sources.iter().map(|&source| self.stride(source, variable)).collect::<Vec<_>>();
        let (own_strides, strides): (_, Vec<_>) =
            (strides_of(*variable), separator.iter().map(|&other| strides_of(other)).collect());
        let tables: Vec<Table> = sources.iter().map(|&source| self.table(source)).collect();
        let (shape, unary) = (self.network.graph.shape(separator), self.network.unary_of(*variable as usize));
        let (mut states, mut positions, mut costs) = (vec![0; shape.len()], vec![0u64; sources.len()], unary.to_vec());
        for _ in 0..shape.iter().product::<usize>() {
            costs.copy_from_slice(unary);
            for ((table, position), stride) in tables.iter().zip(&positions).zip(&own_strides) {
                costs.iter_mut().zip(0..).for_each(|(cost, state)| *cost += table.cost_at(position + state * stride));
            }
            visit(&costs, &positions);
            for place in (0..shape.len()).rev() {
                states[place] += 1;
                if states[place] < shape[place] {
                    positions.iter_mut().zip(&strides[place]).for_each(|(position, stride)| *position += stride);
                    break;
                }
                states[place] = 0;
                positions
                    .iter_mut()
                    .zip(&strides[place])
                    .for_each(|(position, stride)| *position -= stride * (shape[place] as u64 - 1));
            }
        }
    }

    pub fn contradiction(&self) -> Option<usize> {
        let turn = self.messages.iter().position(|message| message.iter().all(|&cost| cost == f64::INFINITY))?;
        Some(self.clusters[turn].variable as usize)
    }

    pub fn total_cost(&self) -> f64 {
        let roots = self.clusters.iter().zip(&self.messages).filter(|(cluster, _)| cluster.separator.is_empty());
        self.network.constant + roots.map(|(_, message)| message[0]).sum::<f64>()
    }

    /// Walks back through the buckets, each handing its sources their share of the probability.
    pub fn beliefs(&self, monitor: &Monitor) -> Beliefs {
        monitor.begin("marginalising", self.clusters.len());
        let mut variables = vec![0.0; self.network.unary.len()];
        let mut factors = FactorBeliefs::zeros(self.network);
        let mut separators: Vec<Vec<f64>> = self
            .clusters
            .iter()
            .zip(&self.messages)
            .map(|(cluster, message)| vec![f64::from(cluster.separator.is_empty()); message.len()])
            .collect();
        for (turn, cluster) in self.clusters.iter().enumerate().rev() {
            let marginal = &mut variables[self.network.graph.values.range(cluster.variable as usize)];
            let sources: Vec<_> = self.buckets[turn]
                .iter()
                .map(|&source| (source, self.table(source), self.stride(source, cluster.variable)))
                .collect();
            let mut given = std::mem::take(&mut separators[turn]).into_iter().zip(&self.messages[turn]);
            self.for_each_separator_state(turn, |costs, positions| {
                let Some((given, message)) = given.next().filter(|(given, _)| *given > 0.0) else { return };
                for (state, cost) in costs.iter().enumerate() {
                    let probability = given * (message - cost).exp();
                    marginal[state] += probability;
                    for (&(source, table, stride), position) in sources.iter().zip(positions) {
                        match (source, table.index_of(position + state as u64 * stride)) {
                            (Source::Factor(factor), Some(index)) => factors.of_mut(factor)[index] += probability,
                            (Source::Message(earlier), Some(index)) => separators[earlier][index] += probability,
                            (_, None) => {}
                        }
                    }
                }
            });
            monitor.advance(1);
        }
        Beliefs { variables, factors: Some(factors) }
    }

    pub fn best_state(&self) -> Vec<usize> {
        let mut states = vec![0; self.clusters.len()];
        for (cluster, sources) in self.clusters.iter().zip(&self.buckets).rev() {
            let variable = cluster.variable as usize;
            let mut costs = self.network.unary_of(variable).to_vec();
            for &source in sources {
                let first = position(
                    self.scope(source)
                        .iter()
                        .map(|&member| (states[member as usize], self.network.graph.width(member))),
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
