//! The ADMM on qubits, with SIMD across edges.

mod eigen;
mod pairs;

use std::borrow::Cow;
use std::ops::Range;

use fearless_simd::prelude::*;

use super::binary::spins::Spin;
use super::simd::{Block, LANES, Lanes, exp, lanes_before, mask, only, splat, with_simd};
use crate::backends::layout::EdgeStep;
use crate::backends::layout::qubits::{from_bloch, split_term, to_bloch};
use crate::engine::{Engine, Form, Problem, Residuals, SlotArray, State, Step};
use crate::error::Result;
use crate::model::chunks;
use crate::{memory, tasks};
use pairs::{Pairs, Vectors};

const EDGES_PER_TASK: usize = 16 * LANES;
const SITES_PER_TASK: usize = 2048;

/// The coefficients of X, Y and Z, padded.
type Vector = [f32; 4];
type Ends = [Vector; 2];

pub(super) struct Qubits {
    problem: Problem,
    fields: Vec<Vector>,
    /// The Hamiltonian's terms for each block of edges, or one set for all.
    terms: Vec<[Block; 16]>,
    beliefs: Vec<Vector>,
    multipliers: Vec<Ends>,
    potentials: Vec<Ends>,
    marginals: Vec<Ends>,
    alpha: f64,
}

fn vectors<T: bytemuck::Pod>(packed: &[f64]) -> Vec<T> {
    bytemuck::cast_slice(&to_bloch(packed)).to_vec()
}

/// The vectors of up to sixteen edges, with a lane for each edge.
#[inline(always)]
fn transposed<S: Simd>(simd: S, edges: impl Iterator<Item = Ends>) -> [Vectors<S>; 2] {
    let mut lanes = [[splat(simd, 0.0); 3]; 2];
    for (lane, ends) in (0..LANES).zip(edges) {
        for side in 0..2 {
            for axis in 0..3 {
                lanes[side][axis][lane] = ends[side][axis];
            }
        }
    }
    lanes
}

/// KL between two qubits' beliefs: that of their eigenvalues, and a term for the angle between their axes.
#[inline(always)]
fn divergence<S: Simd>(p: Vectors<S>, q: Vectors<S>) -> Lanes<S> {
    let [p_length, q_length] = [length(p).max(1e-15), length(q).max(1e-15)];
    let chord = length([
        p[0] / p_length - q[0] / q_length,
        p[1] / p_length - q[1] / q_length,
        p[2] / p_length - q[2] / q_length,
    ]);
    let square = p_length * p_length;
    let odds = exp(p_length * -2.0, -40.0);
    let tanh = square.simd_lt(1e-2).select(p_length * square.mul_add(-1.0 / 3.0, 1.0), (-odds + 1.0) / (odds + 1.0));
    Spin::new(p_length * 2.0).divergence((q_length - p_length) * 2.0) + tanh * q_length * chord * chord * 0.5
}

#[inline(always)]
fn length<S: Simd>([x, y, z]: Vectors<S>) -> Lanes<S> {
    x.mul_add(x, y.mul_add(y, z * z)).sqrt()
}

/// The sum of the first `count` lanes.
#[inline(always)]
fn sum_of_first<S: Simd>(lanes: Lanes<S>, count: usize) -> f64 {
    only(mask(lanes.simd, lanes_before(count, 0)), lanes).reduce_sum().into()
}

impl Qubits {
    pub fn new(problem: &Problem) -> Result<Self> {
        let edges = problem.graph.factors();
        memory::require((300 * edges + 200 * problem.graph.variables()) as f64, "solving on the CPU")?;
        problem.graph.list_links();
        let distinct = if problem.tables.are_all_alike() { edges.min(LANES) } else { edges };
        let mut terms = vec![[Block([0.0; LANES]); 16]; distinct.div_ceil(LANES)];
        for edge in 0..distinct {
            terms[edge / LANES]
                .iter_mut()
                .zip(split_term(problem.tables.quantum_term(edge)))
                .for_each(|(block, value)| block.0[edge % LANES] = value);
        }
        Ok(Self {
            problem: problem.clone(),
            fields: vectors(&problem.unary),
            terms,
            beliefs: vec![],
            multipliers: vec![],
            potentials: vec![],
            marginals: vec![],
            alpha: 0.0,
        })
    }

    /// The sum of `of` over a site's edges and sides, added to its field.
    #[inline]
    fn field_plus(problem: &Problem, fields: &[Vector], site: usize, of: impl Fn(usize, usize) -> Vector) -> Vector {
        problem.graph.links(site).iter().fold(fields[site], |sum, link| {
            let term = of(link.factor(), link.place());
            std::array::from_fn(|axis| sum[axis] + term[axis])
        })
    }

    fn admm_beliefs(&mut self, penalty: f32) {
        let pull = |edge: usize, side: usize| {
            let [multiplier, marginal] = [self.multipliers[edge][side], self.marginals[edge][side]];
            std::array::from_fn(|axis| multiplier[axis] - penalty * marginal[axis])
        };
        tasks::run_on(
            chunks(0..self.fields.len(), SITES_PER_TASK),
            |sites| sites,
            [&mut self.beliefs],
            |sites, [beliefs]| {
                for (site, belief) in sites.zip(beliefs) {
                    let sum = Self::field_plus(&self.problem, &self.fields, site, pull);
                    let degree = self.problem.graph.links(site).len() as f32;
                    *belief = std::array::from_fn(|axis| {
                        if degree == 0.0 {
                            -sum[axis]
                        } else {
                            ((degree - 1.0) * belief[axis] - sum[axis]) / (penalty * degree)
                        }
                    });
                }
            },
        );
    }

    fn admm_edges(&mut self, step: EdgeStep) {
        let ends = self.problem.graph.members().as_chunks().0;
        let arrays = [&mut self.multipliers[..], &mut self.potentials, &mut self.marginals];
        tasks::run_on(
            chunks(0..ends.len(), EDGES_PER_TASK),
            |edges| edges,
            arrays,
            |edges, arrays| {
                with_simd!(simd => admm_edges(simd, edges.start, &ends[edges], arrays, &self.terms, &self.beliefs, step));
            },
        );
    }

    /// The primal residual of these edges, and their terms of the dual.
    #[inline(always)]
    fn measure_edges<S: Simd>(&self, simd: S, edges: Range<usize>) -> Residuals {
        let ends = self.problem.graph.members().as_chunks::<2>().0;
        let mut residuals = Residuals::default();
        let mut largest = splat(simd, 0.0);
        for block in chunks(edges, LANES) {
            let terms = &self.terms[block.start / LANES % self.terms.len()];
            let of_block = |array: &[Ends]| transposed(simd, array[block.clone()].iter().copied());
            let multipliers = of_block(&self.multipliers);
            let held = Pairs::new(simd, terms, self.alpha as f32, of_block(&self.potentials));
            residuals.dual += sum_of_first(held.divergence(&Pairs::new(simd, terms, 1.0, multipliers)), block.len());
            let beliefs =
                transposed(simd, ends[block.clone()].iter().map(|ends| ends.map(|end| self.beliefs[end as usize])));
            let marginals = of_block(&self.marginals);
            for side in 0..2 {
                residuals.primal += sum_of_first(divergence(beliefs[side], marginals[side]), block.len());
                for part in multipliers[side] {
                    largest = largest.max(part.abs());
                }
            }
        }
        Residuals { largest_multiplier: largest.reduce_max().into(), ..residuals }
    }

    /// These sites' terms of the dual residual.
    #[inline(always)]
    fn measure_variables<S: Simd>(&self, simd: S, sites: Range<usize>) -> Residuals {
        let mut dual = 0.0;
        for block in chunks(sites, LANES) {
            let [held, implied] =
                transposed(simd, block.clone().map(|site| [self.beliefs[site], self.implied_belief(site)]));
            dual += sum_of_first(divergence(held, implied), block.len());
        }
        Residuals { dual, ..Residuals::default() }
    }

    /// The log belief that a site's multipliers imply.
    fn implied_belief(&self, site: usize) -> Vector {
        let others = self.problem.graph.links(site).len() as f32 - 1.0;
        let stress = Self::field_plus(&self.problem, &self.fields, site, |edge, side| self.multipliers[edge][side]);
        std::array::from_fn(
            |axis| if others == 0.0 { self.beliefs[site][axis] - stress[axis] } else { stress[axis] / others },
        )
    }
}

/// The edge update and the dual step, for the edges from `first` on that have these `ends`.
#[inline(always)]
fn admm_edges<S: Simd>(
    simd: S,
    first: usize,
    ends: &[[u32; 2]],
    [multipliers, potentials, marginals]: [&mut [Ends]; 3],
    terms: &[[Block; 16]],
    beliefs: &[Vector],
    step: EdgeStep,
) {
    for block in chunks(0..ends.len(), LANES) {
        for edge in block.clone() {
            for side in 0..2 {
                let belief = beliefs[ends[edge][side] as usize];
                let potential = &mut potentials[edge][side];
                for axis in 0..4 {
                    potential[axis] += step.pull
                        * (multipliers[edge][side][axis] + step.penalty * (belief[axis] - marginals[edge][side][axis])
                            - potential[axis]);
                }
            }
        }
        let pairs = Pairs::new(
            simd,
            &terms[(first + block.start) / LANES % terms.len()],
            step.alpha,
            transposed(simd, potentials[block.clone()].iter().copied()),
        );
        for (side, [x, y, z]) in [pairs.log_marginal(0), pairs.log_marginal(1)].iter().enumerate() {
            for (lane, edge) in block.clone().enumerate() {
                let belief = beliefs[ends[edge][side] as usize];
                let marginal = [x[lane], y[lane], z[lane], 0.0];
                marginals[edge][side] = marginal;
                for axis in 0..4 {
                    multipliers[edge][side][axis] += step.penalty * (belief[axis] - marginal[axis]);
                }
            }
        }
    }
}

impl Engine for Qubits {
    fn kernels(&self) -> &'static str {
        "quantum"
    }

    fn load(&mut self, state: &State) -> Result<()> {
        let edges = self.problem.graph.factors();
        let read = |field| vectors(&state.read(&self.problem, field, Form::Full, 0..edges));
        self.multipliers = read(SlotArray::Multipliers);
        self.potentials = read(SlotArray::Potentials);
        self.beliefs = vectors(&state.log_beliefs);
        self.marginals = vec![Ends::default(); edges];
        self.alpha = state.alpha;
        self.admm_edges(EdgeStep::still(self.alpha));
        Ok(())
    }

    fn set_unary(&mut self, problem: &Problem) -> Result<()> {
        self.fields = vectors(&problem.unary);
        self.problem = problem.clone();
        Ok(())
    }

    fn advance(&mut self, step: &Step, iterations: u64) -> Result<()> {
        for _ in 0..iterations {
            self.admm_beliefs(step.penalty as f32);
            let edge_step = EdgeStep::next(step, &mut self.alpha, 2);
            self.admm_edges(edge_step);
        }
        Ok(())
    }

    fn measure(&mut self, _: Option<f64>) -> Result<Residuals> {
        let of_edges = |edges| with_simd!(simd => self.measure_edges(simd, edges));
        let of_sites = |sites| with_simd!(simd => self.measure_variables(simd, sites));
        let of_edges = tasks::in_pieces(self.potentials.len(), EDGES_PER_TASK, of_edges);
        let of_sites = tasks::in_pieces(self.beliefs.len(), SITES_PER_TASK, of_sites);
        Ok(of_edges.into_iter().chain(of_sites).fold(Residuals::default(), Residuals::join))
    }

    fn state(&mut self) -> Result<State<'_>> {
        let packed = |ends: &[Ends]| Cow::Owned(from_bloch(bytemuck::cast_slice(ends)));
        let arrays = vec![
            (SlotArray::Multipliers, packed(&self.multipliers)),
            (SlotArray::Potentials, packed(&self.potentials)),
        ];
        Ok(State::in_arrays::<f64>(
            self.problem.graph.clone(),
            Form::Full,
            self.alpha,
            from_bloch(self.beliefs.as_flattened()),
            arrays,
        ))
    }
}
