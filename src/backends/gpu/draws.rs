//! The random couplings and fields of a large lattice, which the device draws itself so that they need no upload.
//!
//! They are within a few roundings of f32 of the host's, and the certificate uses those.

use std::ops::Range;

use wgpu::Buffer;

use super::buffers::BufferId;
use super::shaders::{KernelId, Variant, Wiring};
use super::{Params, Recorder, wiring};
use crate::engine::{Problem, SpinTable};
use crate::error::Result;
use crate::model::{Lattice, Recipe};
use crate::partition::{Part, Shape};

const NUMBERS_PER_BLOCK: usize = 8;
/// In table entries.
const WORK_PER_BLOCK: f64 = 700.0;

/// One buffer of the binary kernels that a device can fill for a part.
#[derive(Clone, Copy)]
pub(super) struct Drawn<'a> {
    recipe: Recipe,
    part: &'a Part,
    lattice: &'a Lattice,
    /// Whether there is a number for each edge. Else there is one for each site.
    of_edges: bool,
}

impl<'a> Drawn<'a> {
    pub fn couplings(problem: &Problem, part: &'a Part) -> Option<Self> {
        let &[both_zero, zero_one, one_zero, both_one] = problem.tables.stored_costs() else { return None };
        let recipe = problem.tables.weights.as_ref()?.recipe()?;
        Self::of(problem, part, recipe.times((both_zero + both_one - zero_one - one_zero) / 2.0), true)
    }

    pub fn fields(problem: &Problem, part: &'a Part) -> Option<Self> {
        let (numbers, scale) = problem.unary.fields()?;
        Self::of(problem, part, numbers.recipe()?.times(2.0 * scale), false)
    }

    fn of(problem: &Problem, part: &'a Part, recipe: Recipe, of_edges: bool) -> Option<Self> {
        let Shape::Slab(lattice) = &part.shape else { return None };
        SpinTable::are_level(problem).then_some(Self { recipe, part, lattice, of_edges })
    }

    pub fn variant(&self) -> Variant {
        let Lattice { sides: [x, y, z], periodic } = *self.lattice;
        let of_part = wiring::lattice_constants(self.lattice, self.part, 2);
        let of_model = format!("const MODEL_SIDES = vec3u({x}, {y}, {z});\nconst PERIODIC = {periodic};\n");
        let constants = format!("{of_part}{of_model}const ARITY = 2u;\nconst OF_EDGES = {};\n", self.of_edges);
        Variant { wiring: Wiring::Lattice, constants, ..Variant::default() }
    }

    fn numbers_of(&self, sites: Range<usize>) -> Range<usize> {
        if self.of_edges { self.lattice.edges_of(sites) } else { sites }
    }

    pub fn fill(&self, recorder: &mut Recorder, buffer: &Buffer) -> Result<()> {
        let bound = [(BufferId::Destination, buffer.clone())];
        let kernel = recorder.gpu.kernel(KernelId::DrawsFill, &self.variant(), &recorder.params, &bound.into())?;
        let Recipe { seed, stream, is_sign, scale, mean } = self.recipe;
        let mut first_in_part = 0;
        for sites in &self.part.variables {
            let numbers = self.numbers_of(sites.clone());
            let blocks = numbers.start / NUMBERS_PER_BLOCK..numbers.end.div_ceil(NUMBERS_PER_BLOCK);
            let params = Params {
                first: blocks.start as u32,
                count: blocks.len() as u32,
                owned_first: first_in_part,
                owned_count: sites.len() as u32,
                key: [seed, stream as u32, (stream >> 32) as u32, is_sign.into()],
                scale: scale as f32,
                mean: mean as f32,
                site_shift: (sites.start as u32).wrapping_sub(first_in_part),
                ..Params::default()
            };
            recorder.dispatch_in_turns(&kernel, params, WORK_PER_BLOCK)?;
            first_in_part += params.owned_count;
        }
        recorder.submit()
    }
}
