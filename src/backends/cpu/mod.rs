//! The CPU engines: f32, SIMD chosen at run time, and threads.
//!
//! Work is cut into tasks by size alone and sums are taken in order, so results do not depend on
//! the thread count. Everything that `with_simd!` calls must be inlined into it, or it would be
//! compiled without the SIMD instructions; hence `#[inline(always)]`, and loops in place of closures.

mod ascent;
pub(crate) mod batch;
mod binary;
mod chains;
mod general;
mod labels;
mod ledger;
mod min_sum;
mod quantum;
mod replicas;
mod simd;
mod sliced;

pub(super) use ascent::PairAscent;
pub(super) use chains::LaneChains;
pub(super) use min_sum::LaneMinSum;
pub(super) use replicas::Replicas;

use crate::engine::{Engine, Form, Problem, Update};
use crate::error::Result;

pub(crate) fn engine(problem: &Problem, update: Update) -> Result<Box<dyn Engine>> {
    if problem.form == Form::LogOdds {
        return binary::engine(problem, update);
    }
    if problem.is_quantum() {
        return Ok(Box::new(quantum::Qubits::new(problem)?));
    }
    if let Some(labels) = labels::Labels::new(problem, update)? {
        return Ok(Box::new(labels));
    }
    Ok(match sliced::Sliced::new(problem, update)? {
        Some(sliced) => Box::new(sliced),
        None => Box::new(general::General::new(problem, update)?),
    })
}

/// The widest instruction set that this processor has.
pub(crate) fn instruction_set() -> String {
    let level = format!("{:?}", crate::simd::best_level());
    level.split('(').next().unwrap_or_default().to_uppercase()
}
