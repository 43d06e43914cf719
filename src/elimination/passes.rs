//! Running a schedule: up the tree for ln Z, and back down for each table's beliefs or a best state.
//!
//! A table's beliefs are its entries times the gradient of Z, and a gradient is a contraction like any other.
//!
//! Linear entries are only ever rounded up to their floor, so the gradients bound what that has added to Z.
//! If it could matter, the work is done again with logarithms.

use std::f64::consts::LN_2;
use std::ops::Range;

use super::arena::{self, Arena};
use super::kernel::{self, Axes, Axis, Contraction, Domain, FLOOR_EXPONENT, LEFT, OUT, RIGHT, Terms};
use super::schedule::Schedule;
use super::sum::Sum;
use crate::error::Result;
use crate::random::Random;
use crate::watch::Watch;
use crate::{math, tasks};

/// The floor may add 2^this of Z for each entry. No table has enough entries for that to show.
const HARMLESS_EXPONENT: i64 = -100;
/// In the units of `Watch::spend`.
const WORK_OF_A_SMALL_CONTRACTION: usize = 256;

/// A linear table stands for its entries times 2^`exponent`.
#[derive(Clone, Copy, Default)]
struct Scale {
    exponent: i64,
    /// The exponent of its largest entry.
    top: i64,
}

/// Memory that can be used again for other schedules.
#[derive(Default)]
pub(crate) struct Workspace {
    arena: Arena,
    scales: Vec<Scale>,
    terms: Terms,
    axes: Axes,
}

pub(crate) struct Passes<'a> {
    schedule: &'a Schedule,
    space: &'a mut Workspace,
    watch: &'a Watch,
    is_reporting: bool,
    /// `Linear` until that proves too narrow.
    pub domain: Domain,
    /// If Z is 0, a variable of the first table that showed it.
    pub contradiction: Option<u32>,
}

impl<'a> Passes<'a> {
    pub fn new(schedule: &'a Schedule, domain: Domain, space: &'a mut Workspace, watch: &'a Watch) -> Self {
        space.arena.reserve(schedule.entries);
        space.scales.resize(schedule.places.len(), Scale::default());
        Self { schedule, space, watch, is_reporting: false, domain, contradiction: None }
    }

    /// Tells the monitor of each of the schedule's estimated nanoseconds as it is done.
    pub fn reporting(self) -> Self {
        Self { is_reporting: true, ..self }
    }

    /// Goes up the tree. A linear result is too large, if anything.
    pub fn log_z(&mut self, costs: &[f64]) -> Result<f64> {
        let Schedule { tree, places, steps, .. } = self.schedule;
        let entries = self.space.arena.entries();
        let mut log_z = 0.0;
        for (table, place) in places[..tree.tables()].iter().enumerate() {
            let least = math::least(&costs[place.clone()]);
            if least == f64::INFINITY {
                self.contradiction = tree.scopes[table].first().copied();
                return Ok(f64::NEG_INFINITY);
            }
            for (entry, cost) in entries[place.clone()].iter_mut().zip(&costs[place.clone()]) {
                *entry = self.domain.of_cost(cost - least);
            }
            self.space.scales[table] = Scale::default();
            log_z -= least;
        }
        for &node in steps {
            if self.go_up(node)? == self.domain.zero() {
                let children = tree.children_of(node).unwrap_or_default();
                self.contradiction = children.iter().find_map(|&child| tree.scopes[child as usize].first().copied());
                return Ok(f64::NEG_INFINITY);
            }
        }
        let root = self.space.arena.entries()[places[tree.root() as usize].start];
        let exponent = self.space.scales[tree.root() as usize].exponent;
        Ok(log_z + if self.domain == Domain::Linear { root.ln() + LN_2 * exponent as f64 } else { root })
    }

    /// Returns ln Z, and sets a probability for each cost unless Z is 0.
    pub fn beliefs(&mut self, costs: &[f64], beliefs: &mut [f64]) -> Result<f64> {
        let log_z = self.log_z(costs)?;
        if log_z == f64::NEG_INFINITY {
            return Ok(log_z);
        }
        let Schedule { tree, places, .. } = self.schedule;
        let root = tree.root() as usize;
        let entries = self.space.arena.entries();
        beliefs.copy_from_slice(&entries[..self.schedule.inputs()]);
        entries[places[root].start] = self.domain.of_cost(0.0);
        let z = std::mem::take(&mut self.space.scales[root]);
        if !self.descend(|passes, node| passes.go_down(node, z.exponent + z.top))? {
            self.domain = Domain::Log;
            return self.beliefs(costs, beliefs);
        }
        let gradients = self.space.arena.entries();
        for place in &places[..tree.tables()] {
            let belief = &mut beliefs[place.clone()];
            let pairs = belief.iter_mut().zip(&gradients[place.clone()]);
            if self.domain == Domain::Linear {
                pairs.for_each(|(entry, gradient)| *entry *= gradient);
            } else {
                pairs.for_each(|(entry, gradient)| *entry += gradient);
                let top = math::largest(belief);
                belief.iter_mut().for_each(|entry| *entry = (*entry - top).exp());
            }
            let total: f64 = belief.iter().sum();
            belief.iter_mut().for_each(|entry| *entry /= total);
        }
        Ok(log_z)
    }

    /// After `log_z` in the domain `Max`: a joint state that has that weight.
    pub fn best_state(&mut self) -> Result<Vec<usize>> {
        let mut states = vec![0; self.schedule.outline.states.len()];
        self.descend(|passes, node| {
            if let Some(sum) = passes.sum_at(node) {
                let weights = sum.terms(&states).map(|[left, right]| left + right).enumerate();
                let best = weights.min_by(|a, b| b.1.total_cmp(&a.1)).map_or(0, |(number, _)| number);
                sum.take_term(best, &mut states);
            }
            Ok(true)
        })?;
        Ok(states)
    }

    /// After `log_z` in a domain of sums: independent joint states, each drawn with its own probability.
    pub fn draw(&mut self, count: usize, random: &mut Random) -> Result<Vec<Vec<usize>>> {
        const DRAWS_PER_TASK: usize = 256;
        let mut draws = vec![vec![0; self.schedule.outline.states.len()]; count];
        let mut streams: Vec<Random> =
            (0..count.div_ceil(DRAWS_PER_TASK)).map(|_| Random::new(random.word())).collect();
        let (domain, watch) = (self.domain, self.watch);
        self.descend(|passes, node| {
            let Some(sum) = passes.sum_at(node) else { return Ok(true) };
            tasks::run(draws.chunks_mut(DRAWS_PER_TASK).zip(&mut streams).collect(), |(draws, random)| {
                let mut weights = Vec::new();
                for states in draws {
                    weights.clear();
                    weights.extend(
                        sum.terms(states)
                            .map(|[left, right]| if domain == Domain::Linear { left * right } else { left + right }),
                    );
                    if domain != Domain::Linear {
                        weights = math::softmax(&weights);
                    }
                    sum.take_term(random.choose(&weights), states);
                }
            });
            watch.check_after_grace().map(|()| true)
        })?;
        Ok(draws)
    }

    /// Visits the nodes from the root down, each while its children hold their values, until `visit` says no.
    fn descend(&mut self, mut visit: impl FnMut(&mut Self, u32) -> Result<bool>) -> Result<bool> {
        let Schedule { steps, segments, .. } = self.schedule;
        for segment in segments.iter().rev() {
            if segment.end < steps.len() {
                steps[segment.start..segment.end - 1].iter().try_for_each(|&node| self.go_up(node).map(drop))?;
            }
            for &node in steps[segment.clone()].iter().rev() {
                if !visit(self, node)? {
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }

    /// Makes a node's table, and returns its largest entry.
    fn go_up(&mut self, node: u32) -> Result<f64> {
        let [left, right] = self.find_axes(node);
        let place = &self.schedule.places[node as usize];
        let (scale, top) = self.contract(node, [left, right], place.clone())?;
        self.space.scales[node as usize] = scale;
        if let Some(&power) = self.schedule.powers.get(node as usize).filter(|&&power| power != 1.0) {
            self.space.arena.entries()[place.clone()].iter_mut().for_each(|log| *log *= power);
        }
        Ok(top)
    }

    /// Replaces the children's tables by their gradients. Returns whether the floor has been harmless.
    fn go_down(&mut self, node: u32, exponent_of_z: i64) -> Result<bool> {
        let Schedule { places, spare, .. } = self.schedule;
        let [larger, smaller] = self.find_axes(node);
        if let Some(&power) = self.schedule.powers.get(node as usize).filter(|&&power| power != 1.0) {
            self.undo_power(node, [larger, smaller], power)?;
        }
        let spare = *spare..spare + places[smaller].len();
        self.space.axes.iter_mut().for_each(|axis| axis.strides.swap(RIGHT, OUT));
        let (of_smaller, _) = self.contract(node, [larger, node as usize], spare.clone())?;
        self.space.axes.iter_mut().for_each(|axis| axis.strides.swap(LEFT, OUT));
        let (of_larger, _) = self.contract(node, [smaller, node as usize], places[larger].clone())?;
        self.space.arena.entries().copy_within(spare, places[smaller].start);

        let mut is_harmless = true;
        for (child, gradient) in [(larger, of_larger), (smaller, of_smaller)] {
            let value = std::mem::replace(&mut self.space.scales[child], gradient);
            let added = FLOOR_EXPONENT + value.exponent + gradient.exponent + value.top.max(gradient.top);
            is_harmless &= added - exponent_of_z < HARMLESS_EXPONENT;
        }
        Ok(is_harmless)
    }

    /// Turns the gradient for a table's power into the gradient for the table.
    fn undo_power(&mut self, node: u32, children: [usize; 2], power: f64) -> Result<()> {
        let place = self.schedule.places[node as usize].clone();
        let gradient = self.space.arena.entries()[place.clone()].to_vec();
        self.contract(node, children, place.clone())?;
        for (log, gradient) in self.space.arena.entries()[place].iter_mut().zip(gradient) {
            *log = if log.is_finite() { gradient + (power - 1.0) * *log } else { *log };
        }
        Ok(())
    }

    /// The sum that a node takes over its children's tables, unless it only multiplies them.
    fn sum_at(&mut self, node: u32) -> Option<Sum<'_>> {
        let children = self.find_axes(node);
        let Workspace { arena, axes, .. } = &mut *self.space;
        axes.retain(|axis| axis.strides[OUT] == 0 && axis.size > 1);
        (!axes.is_empty()).then(|| Sum::new(self.schedule, node, children, axes, arena.entries()))
    }

    /// Sets the axes of a node's contraction. Returns its children, the larger first.
    #[inline]
    fn find_axes(&mut self, node: u32) -> [usize; 2] {
        let Schedule { outline, tree, places, .. } = self.schedule;
        let mut children = tree.children_of(node).unwrap_or_default().map(|child| child as usize);
        if places[children[0]].len() < places[children[1]].len() {
            children.reverse();
        }
        let axes = &mut self.space.axes;
        let mut variables = super::outline::Variables::new();
        axes.clear();
        for (table, member) in [(OUT, node as usize), (LEFT, children[0]), (RIGHT, children[1])] {
            let mut stride = 1;
            for &variable in tree.scopes[member].iter().rev() {
                let size = outline.states[variable as usize];
                let at = variables.iter().position(|&other| other == variable).unwrap_or_else(|| {
                    variables.push(variable);
                    axes.push(Axis { size, strides: [0; 3] });
                    axes.len() - 1
                });
                axes[at].strides[table] = stride;
                stride *= size;
            }
        }
        children
    }

    /// Runs one of the three contractions of `node`, and returns the result's scale and its largest entry.
    #[inline]
    fn contract(&mut self, node: u32, inputs: [usize; 2], out: Range<usize>) -> Result<(Scale, f64)> {
        let Self { schedule, watch, is_reporting, domain, .. } = *self;
        let Workspace { arena, scales, terms, axes } = &mut *self.space;
        let tops = scales[inputs[0]].top + scales[inputs[1]].top;
        let ([left, right], out) =
            arena::borrow(arena.entries(), inputs.map(|input| schedule.places[input].clone()), out);
        let report = |fraction: f64| {
            if is_reporting {
                let time = schedule.tree.nanoseconds_of(&schedule.outline, node) / schedule.contractions_per_node();
                watch.monitor.advance((fraction * time) as usize);
            }
        };
        let tick = |fraction: f64| {
            report(fraction);
            watch.check_after_grace()
        };
        let gain = f64::from_bits(((1023 - tops) as u64) << 52);
        let top = Contraction { domain, axes, left, right, gain }.run(out, terms, &tick)?;
        // A linear window is over too soon to be worth a look at the clock.
        if (is_reporting || domain != Domain::Linear) && !kernel::is_large(domain, axes) {
            report(1.0);
            watch.spend(WORK_OF_A_SMALL_CONTRACTION)?;
        }
        if domain != Domain::Linear {
            return Ok((Scale::default(), top));
        }
        let exponent = scales[inputs[0]].exponent + scales[inputs[1]].exponent + tops;
        Ok((Scale { exponent, top: ((top.to_bits() >> 52) as i64 - 1023).max(FLOOR_EXPONENT) }, top))
    }
}
