//! Annealing sixteen joint states of a model of pairs of spins at once, one in each lane, by Metropolis's rule.

use std::ops::Range;

use fearless_simd::prelude::*;

use super::simd::{Block, LANES, load, splat, with_simd};
use crate::cost_model;
use crate::engine::Annealer;
use crate::error::Result;
use crate::memory;
use crate::model::{TableGraph, chunks};
use crate::random::Random;
use crate::watch::Watch;

/// Thresholds are read from a list of this many random numbers, at random places.
const DRAWS: usize = 1 << 12;
const SPINS_BETWEEN_LOOKS: usize = 1 << 12;

/// The cost is Σ field s + Σ coupling s t, in units, with s = +1 for state 0.
pub(crate) struct Replicas {
    spins: Vec<Block>,
    /// Each spin's field, and the end of its bonds.
    sites: Vec<(f32, usize)>,
    /// The other spin, and the coupling.
    bonds: Vec<(u32, f32)>,
    exponentials: Vec<f32>,
    unit: f64,
}

impl Replicas {
    pub fn new(factor_graph: &TableGraph, penalty: f64, random: &mut Random, watch: &Watch) -> Result<Self> {
        let graph = &factor_graph.graph;
        let bytes = (size_of::<Block>() + 16 + 8 * LANES) * graph.variables() + 8 * graph.slots.total();
        memory::require(bytes as f64, "annealing")?;
        let unit = factor_graph.cost_unit();
        let in_units = |cost: f64| cost.min(penalty) / unit;
        let mut sites = Vec::with_capacity(graph.variables());
        let mut bonds = Vec::with_capacity(graph.slots.total());
        for variable in 0..graph.variables() {
            let own = factor_graph.unary_of(variable);
            let mut field = (in_units(own[0]) - in_units(own[1])) / 2.0;
            for link in graph.links(variable) {
                let table = factor_graph.table(link.factor());
                let [both_up, first_up, second_up, both_down] = [0, 1, 2, 3].map(|at| in_units(table.cost_at(at)));
                let tilt = if link.place() == 0 { first_up - second_up } else { second_up - first_up };
                field += (both_up - both_down + tilt) / 4.0;
                let coupling = (both_up + both_down - first_up - second_up) / 4.0;
                bonds.push((graph.scope(link.factor())[1 - link.place()], coupling as f32));
            }
            sites.push((field as f32, bonds.len()));
            watch.spend(32 * graph.links(variable).len())?;
        }
        let of_bits = |bits: u64| Block(std::array::from_fn(|lane| if bits >> lane & 1 == 0 { 1.0 } else { -1.0 }));
        let spins = sites.iter().map(|_| of_bits(random.word())).collect();
        let exponentials = (0..DRAWS + LANES).map(|_| random.exponential() as f32).collect();
        Ok(Self { spins, sites, bonds, exponentials, unit })
    }

    #[inline(always)]
    fn visit<S: Simd>(&mut self, simd: S, spins: Range<usize>, temperature: f32, mut word: u64) {
        let mut start = spins.start.checked_sub(1).map_or(0, |before| self.sites[before].1);
        for spin in spins {
            let (field, end) = self.sites[spin];
            // In four sums, so that none waits for the last.
            let mut fields = [splat(simd, field), splat(simd, 0.0), splat(simd, 0.0), splat(simd, 0.0)];
            let (fours, rest) = self.bonds[start..end].as_chunks::<4>();
            for four in fours {
                for (field, &(other, coupling)) in fields.iter_mut().zip(four) {
                    *field = self.spins[other as usize].load(simd).mul_add(coupling, *field);
                }
            }
            for &(other, coupling) in rest {
                fields[0] = self.spins[other as usize].load(simd).mul_add(coupling, fields[0]);
            }
            start = end;
            word = word.wrapping_mul(0x5851_F42D_4C95_7F2D).wrapping_add(1);
            let threshold = load(simd, &self.exponentials, (word >> (64 - DRAWS.ilog2())) as usize);
            let own = self.spins[spin].load(simd);
            let half_the_gain = own * ((fields[0] + fields[1]) + (fields[2] + fields[3]));
            // By its sign, since a choice would become a masked store, which is slow on some processors.
            let margin = threshold.mul_add(-0.5 * temperature, -half_the_gain);
            self.spins[spin].store(own.copysign(own * margin));
        }
    }
}

impl Annealer for Replicas {
    fn sweep(&mut self, temperature: f64, random: &mut Random, watch: &Watch) -> Result<f64> {
        let temperature = (temperature / self.unit) as f32;
        for spins in chunks(0..self.sites.len(), SPINS_BETWEEN_LOOKS) {
            let word = random.word();
            with_simd!(simd => self.visit(simd, spins.clone(), temperature, word));
            watch.spend(spins.len() * (1 + self.bonds.len() / self.sites.len()))?;
        }
        Ok(cost_model::REPLICAS_PER_SPIN * self.sites.len() as f64
            + cost_model::REPLICAS_PER_BOND * self.bonds.len() as f64)
    }

    fn states(&self) -> Vec<Vec<usize>> {
        (0..LANES).map(|lane| self.spins.iter().map(|spins| usize::from(spins.0[lane] < 0.0)).collect()).collect()
    }
}
