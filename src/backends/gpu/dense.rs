//! The dense family: the paper's form of the ADMM, with C and Q stored for every edge.

use super::buffers::BufferId;
use super::family::Items::{Factors, OwnedVariables, Slots};
use super::family::Op::{Exchange, Run};
use super::family::{ADMM_STATE, Contents, Family, PartSetup, Program, WORK_PER_VALUE};
use super::shaders::{KernelId, ThreadsPerItem, WORKGROUP};
use super::vectors::{self, Variables};
use crate::backends::layout::tables::{self, FORBIDDEN};
use crate::engine::{Problem, SlotArray};
use crate::error::Result;
use crate::partition::{Part, Sizes};
use crate::{math, partition};

/// This family cuts nothing into pieces, so a few large matrices among small ones decide for all.
const STATES_TOO_MANY_FOR_ONE_THREAD: usize = 48;

pub(super) struct Dense;

fn matrix_bytes(problem: &Problem, factor: usize) -> usize {
    4 * problem.graph.shape_of(factor).iter().product::<usize>()
}

impl Family for Dense {
    fn name(&self) -> &'static str {
        "dense"
    }

    fn program(&self) -> Program {
        let edges = Run(KernelId::DenseEdges, Factors);
        let dual = Run(KernelId::DenseDual, Slots);
        Program {
            restore: vec![Run(KernelId::DenseRestore, Factors), edges, dual],
            iterate: vec![
                vectors::SUM_BUNDLES,
                Run(KernelId::DenseSoftmax, OwnedVariables),
                Exchange(BufferId::Beliefs),
                edges,
                dual,
            ],
            measure: [&vectors::MEASURE[..], &[Run(KernelId::DenseMeasureEdges, Factors)]].concat(),
            ..Program::default()
        }
    }

    fn bytes(&self, problem: &Problem) -> usize {
        let matrices: usize = (0..problem.graph.factors()).map(|factor| matrix_bytes(problem, factor)).sum();
        vectors::state_bytes(&problem.graph, vectors::ADMM_ARRAYS.len()) + 2 * matrices
    }

    fn split(&self, problem: &Problem, limit: usize) -> Result<Vec<Part>> {
        let of_factor = |factor| [vectors::factor_bytes(&problem.graph, factor), matrix_bytes(problem, factor)];
        partition::listed(problem, &problem.subdomain, limit, Sizes::without_tables(&of_factor))
    }

    fn state(&self) -> &'static [(SlotArray, BufferId)] {
        ADMM_STATE
    }

    fn plan(&self, problem: &Problem, part: &Part) -> PartSetup {
        let factor_graph = vectors::factor_graph_of(part);
        let mut slots = tables::slots(&factor_graph.graph, |_, _| {});
        let mut costs = Vec::new();
        for (edge, [first, second]) in slots.as_chunks_mut().0.iter_mut().enumerate() {
            first.table = costs.len() as u32;
            second.table = costs.len() as u32;
            first.others = second.states;
            second.others = first.states;
            let table =
                factor_graph.tables.table_of(edge).expect("`Processor::obstacle` refuses gates for these kernels");
            let least = math::least(&table.costs());
            costs.extend(
                (0..u64::from(first.states) * u64::from(second.states))
                    .map(|entry| ((table.cost_at(entry) - least) as f32).min(FORBIDDEN).to_bits()),
            );
        }
        let has_large_matrices = problem.graph.values.longest() >= STATES_TOO_MANY_FOR_ONE_THREAD;
        let threads = if has_large_matrices { ThreadsPerItem(WORKGROUP) } else { vectors::threads(problem) };
        let mut plan = vectors::plan(part, threads, &Variables::plain(part), |slot| slots[slot].values);
        plan.add_slot_arrays(vectors::ADMM_ARRAYS);
        plan.work = (WORK_PER_VALUE * costs.len()) as f64;
        plan.work_on_factors = plan.work;
        // A measurement goes through an edge's entries twice, and the dual step through them for each state.
        let turns = slots.iter().map(|slot| 2 * threads.turns(slot.states as usize) * slot.others as usize);
        plan.longest_thread = plan.longest_thread.max(threads.longest_thread(turns.step_by(2)));
        plan.buffers.push((BufferId::Slots, Contents::of(&slots)));
        plan.buffers
            .extend([(BufferId::Joint, Contents::Zeros(costs.len())), (BufferId::Costs, Contents::Words(costs))]);
        plan
    }
}
