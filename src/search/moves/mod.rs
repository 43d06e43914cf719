//! Exact moves: from a joint state to the best one in a `Subspace` around it.
//!
//! The subspace is a model of its own, with a variable for each block. What is left of that, once enough blocks are
//! held, is eliminated. With a small width those are trees, and with a larger one whole windows.

mod narrow;
mod subspace;

use rustc_hash::FxHashMap;
pub(crate) use subspace::Subspace;

use crate::cost_model;
use crate::elimination::{BYTES_PER_TABLE, Domain, Outline, Passes, Schedule, Tree, Variables, Workspace};
use crate::error::Result;
use crate::memory;
use crate::model::{TableGraph, position};
use crate::random::Random;
use crate::watch::Watch;

const NONE: u32 = u32::MAX;

/// A move's sums have up to 2^`width` terms. Each option's cost is lowered by a random amount, whose mean is `noise`.
#[derive(Clone, Copy)]
pub(crate) struct Move {
    pub width: f64,
    pub noise: f64,
}

pub(crate) struct Mover {
    factor_graph: TableGraph,
    /// Each variable's place among the members of the subspace at hand.
    places: Vec<u32>,
    space: Workspace,
    /// About how long the move at hand has taken.
    seconds: f64,
}

impl Mover {
    pub fn new(factor_graph: &TableGraph) -> Self {
        let places = vec![NONE; factor_graph.graph.variables()];
        Self { factor_graph: factor_graph.clone(), places, space: Workspace::default(), seconds: 0.0 }
    }

    /// Moves `states` to the best joint state in the subspace. Returns about how long that took.
    pub fn improve(
        &mut self,
        states: &mut [usize],
        subspace: &Subspace,
        manner: Move,
        random: &mut Random,
        watch: &Watch,
    ) -> Result<f64> {
        self.seconds = 0.0;
        let members = &subspace.members;
        members.iter().zip(0..).for_each(|(member, place)| self.places[member.variable as usize] = place);
        let outcome = self.choose(states, subspace, manner, random, watch);
        members.iter().for_each(|member| self.places[member.variable as usize] = NONE);
        let options = outcome?;
        for &member in members {
            states[member.variable as usize] = subspace.states_of(member)[options[member.block as usize]] as usize;
        }
        Ok(self.seconds)
    }

    /// Each factor that has a member, once.
    fn factors_of(&self, subspace: &Subspace) -> Vec<usize> {
        let graph = &self.factor_graph.graph;
        let is_member = |variable: &&u32| self.places[**variable as usize] != NONE;
        let led_by = |variable: u32| {
            let factors = graph.links(variable as usize).iter().map(|link| link.factor());
            factors.filter(move |&factor| graph.scope(factor).iter().find(is_member) == Some(&variable))
        };
        subspace.members.iter().flat_map(|member| led_by(member.variable)).collect()
    }

    /// The blocks that a factor touches, in rising order.
    fn blocks_of(&self, factor: usize, subspace: &Subspace) -> Variables {
        let members = self.factor_graph.graph.scope(factor).iter().map(|&variable| self.places[variable as usize]);
        let mut blocks: Variables =
            members.filter_map(|place| Some(subspace.members.get(place as usize)?.block)).collect();
        blocks.sort_unstable();
        blocks.dedup();
        blocks
    }

    /// Each block's best option.
    fn choose(
        &mut self,
        states: &[usize],
        subspace: &Subspace,
        Move { width, noise }: Move,
        random: &mut Random,
        watch: &Watch,
    ) -> Result<Vec<usize>> {
        let factors = self.factors_of(subspace);
        let blocks = subspace.options.len();
        memory::require(BYTES_PER_TABLE * (blocks + factors.len() / 8) as f64, "a move")?;
        let scopes = factors.iter().map(|&factor| self.blocks_of(factor, subspace)).collect();
        let mut outline = Outline { states: subspace.options.clone(), scopes };
        let mut order = narrow::order(&outline, width, random);
        watch.spend(64 * factors.len())?;
        let mut is_held = vec![true; blocks];
        order.iter().for_each(|&block| is_held[block as usize] = false);
        for block in (0..blocks).filter(|&block| is_held[block]) {
            outline.states[block] = 1;
            order.push(block as u32);
        }

        // The factors of the same blocks are added up in one table.
        let own = (0..blocks as u32).map(|block| Variables::from_slice(&[block]));
        let scopes = std::mem::replace(&mut outline.scopes, own.chain([Variables::new()]).collect());
        let mut numbers = FxHashMap::default();
        let table_of = |mut scope: Variables| {
            scope.retain(|block| !is_held[*block as usize]);
            match scope[..] {
                [] => None,
                [block] => Some(block as usize),
                _ => Some(*numbers.entry(scope.clone()).or_insert_with(|| {
                    outline.scopes.push(scope);
                    outline.scopes.len() - 1
                })),
            }
        };
        let tables: Vec<Option<usize>> = scopes.into_iter().map(table_of).collect();
        let tree = Tree::from_order(&outline, &order, f64::INFINITY, watch)?.expect("no width is refused");
        memory::require(8.0 * tree.scopes.iter().map(|scope| outline.size(scope)).sum::<f64>(), "a move")?;
        self.seconds += tree.seconds(&outline) + cost_model::MOVE_PER_FACTOR * factors.len() as f64;
        let schedule = Schedule::whole(outline, tree);
        let Schedule { outline, places, .. } = &schedule;

        let mut costs = vec![0.0; schedule.inputs()];
        for &member in &subspace.members {
            let own = self.factor_graph.unary_of(member.variable as usize);
            let options = costs[places[member.block as usize].clone()].iter_mut().zip(subspace.states_of(member));
            options.for_each(|(cost, &state)| *cost += own[state as usize]);
        }
        let mut positions = Vec::new();
        for (&factor, table) in factors.iter().zip(tables) {
            let Some(table) = table else { continue };
            self.list_positions(factor, &outline.scopes[table], states, subspace, &mut positions);
            let own = self.factor_graph.table(factor);
            costs[places[table].clone()].iter_mut().zip(&positions).for_each(|(cost, &at)| *cost += own.cost_at(at));
            self.seconds += cost_model::MOVE_PER_COST * positions.len() as f64;
            watch.spend(positions.len())?;
        }

        costs[..places[blocks].start].iter_mut().for_each(|cost| *cost -= noise * random.exponential());
        let mut passes = Passes::new(&schedule, Domain::Max, &mut self.space, watch);
        if passes.log_z(&costs)? == f64::NEG_INFINITY { Ok(vec![0; blocks]) } else { passes.best_state() }
    }

    /// The factor's position for each joint option of some blocks.
    fn list_positions(&self, factor: usize, blocks: &[u32], states: &[usize], subspace: &Subspace, out: &mut Vec<u64>) {
        let graph = &self.factor_graph.graph;
        let scope = graph.scope(factor);
        out.clear();
        out.push(position(scope.iter().map(|&variable| (states[variable as usize], graph.width(variable)))));
        for &block in blocks.iter().rev() {
            let listed = out.len();
            (1..subspace.options[block as usize]).for_each(|_| out.extend_from_within(..listed));
            let mut stride = 1u64;
            for &variable in scope.iter().rev() {
                let member = subspace.members.get(self.places[variable as usize] as usize);
                let own = member.filter(|member| member.block == block).map_or(&[][..], |&own| subspace.states_of(own));
                for (positions, &state) in out.chunks_mut(listed).zip(own).skip(1) {
                    let step = u64::from(state).wrapping_sub(own[0].into()).wrapping_mul(stride);
                    positions.iter_mut().for_each(|at| *at = at.wrapping_add(step));
                }
                stride = stride.wrapping_mul(graph.width(variable) as u64);
            }
        }
    }
}
