//! The ADMM on qubits, with SIMD across edges.

mod eigen;
mod pairs;

use std::borrow::Cow;
use std::ops::Range;

use fearless_simd::prelude::*;

use super::simd::{Block, LANES, splat, with_simd};
use crate::backends::layout::EdgeStep;
use crate::backends::layout::qubits::{from_bloch, split_term, to_bloch};
use crate::engine::{Engine, Form, Problem, Residuals, SlotArray, State, Step};
use crate::error::Result;
use crate::model::chunks;
use crate::tasks;
use crate::{math, memory};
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
fn transposed<S: Simd>(simd: S, edges: &[Ends]) -> [Vectors<S>; 2] {
    let mut lanes = [[splat(simd, 0.0); 3]; 2];
    for (lane, ends) in edges.iter().take(LANES).enumerate() {
        for side in 0..2 {
            for axis in 0..3 {
                lanes[side][axis][lane] = ends[side][axis];
            }
        }
    }
    lanes
}

/// KL between two qubits' beliefs: that of their eigenvalues, and a term for the angle between their axes.
fn divergence(p: Vector, q: Vector) -> f64 {
    let [p, q] = [p, q].map(|vector| vector.map(f64::from));
    let [p_length, q_length] =
        [p, q].map(|vector| vector.iter().map(|part| part * part).sum::<f64>().sqrt().max(1e-30));
    let chord: f64 = p.iter().zip(q).map(|(p, q)| (p / p_length - q / q_length).powi(2)).sum();
    let [p_likely, q_likely] = [p_length, q_length].map(|length| -(-2.0 * length).exp().ln_1p());
    let eigenvalues = math::divergence_term(p_likely, q_likely)
        + math::divergence_term(p_likely - 2.0 * p_length, q_likely - 2.0 * q_length);
    eigenvalues + p_length.tanh() * q_length * chord / 2.0
}

impl Qubits {
    pub fn new(problem: &Problem) -> Result<Self> {
        let edges = problem.graph.factors();
        memory::require((300 * edges + 200 * problem.graph.variables()) as f64, "solving on the CPU")?;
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

    /// The sum of `of` over a site's slots, added to its field.
    fn field_plus(
        problem: &Problem,
        fields: &[Vector],
        site: usize,
        of: impl Fn(usize, usize, usize) -> f32,
    ) -> Vector {
        let links = problem.graph.links(site);
        links.iter().fold(fields[site], |sum, link| {
            std::array::from_fn(|axis| sum[axis] + of(link.factor(), link.place(), axis))
        })
    }

    fn admm_beliefs(&mut self, penalty: f32) {
        let pull = |edge: usize, side: usize, axis: usize| {
            self.multipliers[edge][side][axis] - penalty * self.marginals[edge][side][axis]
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

    #[inline(always)]
    fn measure_edges<S: Simd>(&self, simd: S, edges: Range<usize>) -> f64 {
        let mut sum = 0.0;
        for block in chunks(edges, LANES) {
            let terms = &self.terms[block.start / LANES % self.terms.len()];
            let held = Pairs::new(simd, terms, self.alpha as f32, transposed(simd, &self.potentials[block.clone()]));
            let implied = Pairs::new(simd, terms, 1.0, transposed(simd, &self.multipliers[block.clone()]));
            sum += f64::from(held.divergence(&implied).as_slice()[..block.len()].iter().sum::<f32>());
        }
        sum
    }

    fn measure_variables(&self, sites: Range<usize>) -> Residuals {
        sites.map(|site| self.measure_site(site)).fold(Residuals::default(), Residuals::join)
    }

    fn measure_site(&self, site: usize) -> Residuals {
        let belief = self.beliefs[site];
        let links = self.problem.graph.links(site);
        let stress =
            Self::field_plus(&self.problem, &self.fields, site, |edge, side, axis| self.multipliers[edge][side][axis]);
        let implied = std::array::from_fn(|axis| {
            if links.len() == 1 { belief[axis] - stress[axis] } else { stress[axis] / (links.len() as f32 - 1.0) }
        });
        Residuals {
            primal: links.iter().map(|link| divergence(belief, self.marginals[link.factor()][link.place()])).sum(),
            dual: divergence(belief, implied),
            largest_multiplier: links
                .iter()
                .flat_map(|link| self.multipliers[link.factor()][link.place()])
                .map(|part| part.abs().into())
                .fold(0.0, math::worst),
        }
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
            transposed(simd, &potentials[block.clone()]),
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
        let of_edges = tasks::run(
            chunks(0..self.potentials.len(), EDGES_PER_TASK).collect(),
            |edges| with_simd!(simd => self.measure_edges(simd, edges)),
        );
        let of_sites =
            tasks::run(chunks(0..self.beliefs.len(), EDGES_PER_TASK).collect(), |sites| self.measure_variables(sites));
        Ok(of_sites
            .into_iter()
            .fold(Residuals { dual: of_edges.into_iter().sum(), ..Residuals::default() }, Residuals::join))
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
