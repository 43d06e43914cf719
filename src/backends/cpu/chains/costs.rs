//! What each state of a variable costs beside its neighbours, in all chains of a group at once.
//!
//! A neighbour's state is a mask of chains, so a cost is added under that mask and nothing is gathered.

use std::ops::Range;
use std::sync::Arc;

use fearless_simd::prelude::*;

use super::neighbourhoods::{Neighbour, Neighbourhoods};
use crate::backends::cpu::simd::{Block, Lanes, mask, only, splat, with_simd};
use crate::engine::chains::{FORBIDDEN_STATE, Group, PottsCosts, SampledModel, chains_in};
use crate::error::Result;
use crate::model::{FactorGraph, Link, Offsets, PaddedCosts};
use crate::{math, memory};

/// A pair's work grows as the square of its states. Beyond this many, drawing one chain at a time is as quick.
const MOST_STATES_OF_A_PAIR: usize = 32;
/// The most joint states that all variables but one of a small factor have.
const MOST_JOINT_STATES: usize = 32;

/// How costs count.
#[derive(Clone, Copy)]
pub(super) struct Weighing {
    pub beta: f32,
    /// What a forbidden entry costs.
    pub penalty: f32,
    /// Whether a factor's cost is divided between its variables, so that a sum over variables counts it once.
    pub counts_once: bool,
}

/// Tables less their least costs, with every variable padded to the same number of states.
struct PaddedTables {
    unary: Vec<f32>,
    /// The stored tables, and where each lies.
    values: Vec<f32>,
    extents: Offsets,
    weights: Vec<f32>,
}

pub(super) struct Costs {
    pub states: usize,
    /// What the kernels leave out of every joint state's cost.
    pub constant: f64,
    /// `None` if the model's `PottsCosts` serve.
    tables: Option<PaddedTables>,
}

impl PaddedTables {
    fn new(model: &SampledModel, states: usize) -> Result<Self> {
        let FactorGraph { graph, tables, .. } = &model.factor_graph;
        let mut users = vec![None; tables.extents.count()];
        (0..graph.factors()).for_each(|factor| users[tables.number_of(factor)] = Some(factor));
        let size = |user: &Option<usize>| user.map_or(0, |factor| states.pow(graph.slots.length(factor) as u32));
        let extents: Offsets = users.iter().map(size).collect();
        memory::require(4.0 * (extents.total() + states * graph.variables() + graph.factors()) as f64, "sampling")?;
        let mut unweighted = model.factor_graph.clone();
        if tables.weights.is_some() {
            Arc::make_mut(&mut unweighted.tables).weights = None;
        }
        let mut padded = PaddedCosts::new(&unweighted, states);
        let mut values = Vec::with_capacity(extents.total());
        for factor in users.into_iter().flatten() {
            let costs = padded.of(factor);
            let least = math::least(&costs);
            values.extend(costs.iter().map(|cost| FORBIDDEN_STATE.min((cost - least) as f32)));
        }
        let weights = tables.weights.iter().flat_map(|weights| weights.iter()).map(|weight| weight as f32).collect();
        Ok(Self { unary: model.padded_unary(states), values, extents, weights })
    }

    /// Adds a factor's costs to those of one variable's states. `others` has the chains in which its other variables
    /// have each joint state, with the entry of that and of the variable's state 0.
    #[inline(always)]
    #[expect(clippy::too_many_arguments)]
    fn add<S: Simd>(
        &self,
        simd: S,
        model: &SampledModel,
        factor: usize,
        stride: usize,
        others: &[(u16, u16)],
        weighing: Weighing,
        out: &mut [Block],
    ) {
        let table = &self.values[self.extents.range(model.tables.number_of(factor))];
        let share = if weighing.counts_once { 1.0 / model.graph.slots.length(factor) as f32 } else { 1.0 };
        let scale = share * weighing.beta * self.weights.get(factor).unwrap_or(&1.0);
        for (state, out) in out.iter_mut().enumerate() {
            let mut costs = splat(simd, 0.0);
            for &(chains, entry) in others {
                costs = mask(simd, chains).select(splat(simd, table[usize::from(entry) + state * stride]), costs);
            }
            let weighed = costs.simd_lt(FORBIDDEN_STATE).select(costs * scale, splat(simd, share * weighing.penalty));
            out.store(out.load(simd) + weighed);
        }
    }

    #[inline(always)]
    fn condition<S: Simd>(
        &self,
        simd: S,
        model: &SampledModel,
        (variable, neighbours): (usize, &[Neighbour]),
        words: &[u16],
        weighing: Weighing,
        out: &mut [Block],
    ) {
        let states = out.len();
        let planes = Group::planes_for(states);
        let mut others = [(0, 0); MOST_JOINT_STATES];
        set_own_costs(simd, &self.unary[variable * states..][..states], weighing.beta, out);
        for &Neighbour { variable: other, term: slot } in neighbours {
            let [own_stride, other_stride] = if slot % 2 == 0 { [states, 1] } else { [1, states] };
            for (state, joint) in others[..states].iter_mut().enumerate() {
                *joint = (chains_in(&words[other as usize * planes..][..planes], state), (state * other_stride) as u16);
            }
            self.add(simd, model, slot as usize / 2, own_stride, &others[..states], weighing, out);
        }
        if !model.graph.is_pairwise() {
            for &link in model.graph.links(variable) {
                let (stride, count) = list_joint_states(model, link, states, words, &mut others);
                self.add(simd, model, link.factor(), stride, &others[..count], weighing, out);
            }
        }
    }
}

/// Lists the joint states of a factor's other variables, as `PaddedTables::add` takes them. Returns the stride of the
/// link's own variable, and the length of the list.
#[inline(always)]
fn list_joint_states(
    model: &SampledModel,
    link: Link,
    states: usize,
    words: &[u16],
    out: &mut [(u16, u16)],
) -> (usize, usize) {
    let planes = Group::planes_for(states);
    let [mut stride, mut own_stride, mut count] = [1; 3];
    out[0] = (u16::MAX, 0);
    for (place, &variable) in model.graph.scope(link.factor()).iter().enumerate().rev() {
        if place == link.place() {
            own_stride = stride;
        } else {
            for state in (0..states).rev() {
                let chains = chains_in(&words[variable as usize * planes..][..planes], state);
                for at in 0..count {
                    out[state * count + at] = (out[at].0 & chains, out[at].1 + (state * stride) as u16);
                }
            }
            count *= states;
        }
        stride *= states;
    }
    (own_stride, count)
}

#[inline(always)]
fn set_own_costs<S: Simd>(simd: S, unary: &[f32], beta: f32, out: &mut [Block]) {
    for (state, out) in out.iter_mut().enumerate() {
        out.store(splat(simd, beta * unary[state]));
    }
}

/// Adds a neighbour's bond in these chains.
#[inline(always)]
fn with_bond<S: Simd>(sum: Lanes<S>, chains: u16, neighbour: &Neighbour) -> Lanes<S> {
    mask(sum.simd, chains).select(sum + f32::from_bits(neighbour.term), sum)
}

/// The sum of the bonds to the neighbouring spins that are 1, or that are 0 in the `flipped` chains; and the sum of all.
#[inline(always)]
fn bonds_to_ones<S: Simd>(simd: S, neighbours: &[Neighbour], words: &[u16], flipped: u16) -> (Lanes<S>, f32) {
    macro_rules! over {
        ($neighbours:expr) => {{
            let (mut to_ones, mut to_all) = (splat(simd, 0.0), 0.0);
            for neighbour in $neighbours {
                to_ones = with_bond(to_ones, flipped ^ words[neighbour.variable as usize], neighbour);
                to_all += f32::from_bits(neighbour.term);
            }
            (to_ones, to_all)
        }};
    }
    // With a lattice's degree known, the loop goes.
    match neighbours.len() {
        4 => over!(&neighbours[..4]),
        6 => over!(&neighbours[..6]),
        _ => over!(neighbours),
    }
}

#[inline(always)]
fn condition_potts<S: Simd>(
    simd: S,
    potts: &PottsCosts,
    (variable, neighbours): (usize, &[Neighbour]),
    words: &[u16],
    weighing: Weighing,
    out: &mut [Block],
) {
    let states = out.len();
    let planes = Group::planes_for(states);
    let share = if weighing.counts_once { 0.5 } else { 1.0 };
    for (state, out) in out.iter_mut().enumerate() {
        let own = potts.unary[variable * states + state];
        let mut bonds = splat(simd, 0.0);
        for neighbour in neighbours {
            bonds = with_bond(
                bonds,
                !chains_in(&words[neighbour.variable as usize * planes..][..planes], state),
                neighbour,
            );
        }
        out.store(bonds.mul_add(share * weighing.beta, weighing.beta * own));
    }
}

impl Costs {
    /// `None` if there is no kernel for the model's factors.
    pub fn of(model: &SampledModel) -> Result<Option<Self>> {
        if let Some(potts) = &model.potts {
            return Ok(Some(Self { states: potts.states, constant: potts.constant, tables: None }));
        }
        let states = model.graph.values.longest().max(2);
        let has_like_pairs =
            model.is_pairwise() && model.graph.values.common_length().is_some_and(|own| own <= MOST_STATES_OF_A_PAIR);
        if model.has_gates || !model.fits_single_precision() || !(has_like_pairs || model.has_small_factors()) {
            return Ok(None);
        }
        Ok(Some(Self { states, constant: model.least_costs(), tables: Some(PaddedTables::new(model, states)?) }))
    }

    pub fn are_of_spins(&self) -> bool {
        self.states == 2 && self.tables.is_none()
    }

    /// Sets the cost of each state of each variable of a piece. Spins get one block: what state 1 costs more.
    pub fn condition(
        &self,
        model: &SampledModel,
        neighbourhoods: &Neighbourhoods,
        piece: Range<usize>,
        words: &[u16],
        weighing: Weighing,
        out: &mut [Block],
    ) {
        if let Some(potts) = model.potts.as_ref().filter(|_| self.are_of_spins()) {
            let (fields, beta) = (&potts.unary[..], weighing.beta);
            return with_simd!(simd => for place in piece.clone() {
                let (variable, neighbours) = neighbourhoods.at(place);
                let (beside_ones, all_bonds) = bonds_to_ones(simd, neighbours, words, 0);
                let beside_zeros = fields[variable] + all_bonds;
                out[place - piece.start].store(beside_ones.mul_add(-2.0 * beta, beta * beside_zeros));
            });
        }
        self.condition_states(model, neighbourhoods, piece.clone(), words, weighing, out);
        if model.has_spins() {
            with_simd!(simd => for at in 0..piece.len() {
                let difference = out[2 * at + 1].load(simd) - out[2 * at].load(simd);
                out[at].store(difference);
            });
        }
    }

    fn condition_states(
        &self,
        model: &SampledModel,
        neighbourhoods: &Neighbourhoods,
        piece: Range<usize>,
        words: &[u16],
        weighing: Weighing,
        out: &mut [Block],
    ) {
        macro_rules! with_states {
            ($simd:ident, $states:expr) => {
                for place in piece.clone() {
                    let neighbourhood = neighbourhoods.at(place);
                    let out = &mut out[(place - piece.start) * $states..][..$states];
                    match (&self.tables, &model.potts) {
                        (Some(tables), _) => tables.condition($simd, model, neighbourhood, words, weighing, out),
                        (None, Some(potts)) => condition_potts($simd, potts, neighbourhood, words, weighing, out),
                        (None, None) => unreachable!("`Costs::of` makes tables unless there are Potts costs"),
                    }
                }
            };
        }
        // With the number of states known, the loops over them go.
        with_simd!(simd => match self.states {
            2 => with_states!(simd, 2),
            3 => with_states!(simd, 3),
            4 => with_states!(simd, 4),
            states => with_states!(simd, states),
        })
    }

    /// The sum over a piece's variables of what their present states cost. `scratch` is as `condition` needs it.
    pub fn total(
        &self,
        model: &SampledModel,
        neighbourhoods: &Neighbourhoods,
        piece: Range<usize>,
        words: &[u16],
        weighing: Weighing,
        scratch: &mut [Block],
    ) -> Block {
        let mut total = Block::ZERO;
        if let Some(potts) = model.potts.as_ref().filter(|_| self.are_of_spins()) {
            with_simd!(simd => for place in piece.clone() {
                let (variable, neighbours) = neighbourhoods.at(place);
                let (own, field) = (words[variable], potts.unary[variable]);
                let (bonds, _) = bonds_to_ones(simd, neighbours, words, own);
                let against_the_field = only(mask(simd, if field < 0.0 { !own } else { own }), splat(simd, field.abs()));
                total.store(total.load(simd) + bonds.mul_add(0.5, against_the_field));
            });
            return total;
        }
        self.condition_states(model, neighbourhoods, piece.clone(), words, weighing, scratch);
        let planes = Group::planes_for(self.states);
        with_simd!(simd => for place in piece.clone() {
            let variable = neighbourhoods.variables[place];
            let costs = &scratch[(place - piece.start) * self.states..][..self.states];
            let mut own = splat(simd, 0.0);
            for (state, cost) in costs.iter().enumerate() {
                own += only(mask(simd, chains_in(&words[variable as usize * planes..][..planes], state)), cost.load(simd));
            }
            total.store(total.load(simd) + own);
        });
        total
    }
}
