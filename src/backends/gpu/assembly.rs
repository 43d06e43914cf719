//! A problem's kernels as a device would get them, for tools that compile them with no device at hand.

use wgpu::naga;

use super::buffers::BufferId;
use super::device_part::whole_plan;
use super::shaders::Shader;
use super::{family, pipeline};
use crate::backends::Kernels;
use crate::engine::{Problem, Update};
use crate::error::Result;

/// One kernel, and its work in an iteration or a measurement of a whole model.
pub struct AssembledKernel {
    /// Its file under `shaders/`.
    pub name: &'static str,
    /// What a device compiles.
    pub shader: Shader,
    /// Whether every iteration runs it.
    pub runs_each_iteration: bool,
    /// Its items times the threads that work on each.
    pub threads: usize,
    /// The bytes that it moves, if it reads each of its input buffers once, and writes each of its output buffers once.
    pub bytes: usize,
}

fn bytes_moved(shader: &Shader, words_of: impl Fn(BufferId) -> usize) -> Result<usize> {
    let (module, info) = pipeline::parse(&shader.source)?;
    let mut words = 0;
    for (handle, global) in
        module.global_variables.iter().filter(|own| matches!(own.1.space, naga::AddressSpace::Storage { .. }))
    {
        let buffer = BufferId::named(global.name.as_deref().unwrap_or_default())?;
        let uses = info.get_entry_point(0)[handle] & (naga::valid::GlobalUse::READ | naga::valid::GlobalUse::WRITE);
        // A sweep of all variables reads no worklist.
        words += if buffer == BufferId::Worklist { 0 } else { uses.iter().count() * words_of(buffer) };
    }
    Ok(4 * words)
}

/// The kernels that have work on a problem in one piece, for an adapter whose subgroups have at least so many threads.
pub(crate) fn assembled(
    problem: &Problem,
    update: Update,
    kernels: Kernels,
    subgroup_size: usize,
) -> Result<Vec<AssembledKernel>> {
    let family = family(problem, update, kernels);
    let program = family.program();
    let part = &family.split(problem, 1 << 31)?[0];
    let (mut plan, ..) = whole_plan(family.as_ref(), &program, problem, part);
    plan.buffers.extend(family.terms(problem, part).map(|terms| (BufferId::Terms, terms)));
    let words_of = |buffer| plan.buffers.iter().find(|own| own.0 == buffer).map_or(0, |own| own.1.words());
    let mut all: Vec<AssembledKernel> = Vec::new();
    let stages = [&program.iterate, &program.measure, &program.outdate, &program.focus, &program.restore];
    for (stage, ops) in stages.into_iter().enumerate() {
        for (kernel, items) in plan.kernels_with_work(ops.iter()) {
            let name = kernel.file().0;
            if all.iter().all(|earlier| earlier.name != name) {
                let shader = plan.variant.shader(kernel, subgroup_size)?;
                let (threads, bytes) = (items * plan.variant.threads_of(kernel).0, bytes_moved(&shader, words_of)?);
                all.push(AssembledKernel { name, shader, runs_each_iteration: stage == 0, threads, bytes });
            }
        }
    }
    Ok(all)
}
