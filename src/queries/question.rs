//! The question that a run answers: a model with its evidence and temperature applied.
//!
//! Labels become indices here, and nothing below sees one.

use super::Options;
use crate::error::{Result, fail};
use crate::memory;
use crate::model::{Evidence, FactorGraph, Gate, Label, Model, Treatment, validate};
use crate::partition::{Slab, Subdomain};
use crate::presolve::Detail;
use crate::watch::Watch;

/// Below this, even the model's constant could overflow.
const LEAST_TEMPERATURE: f64 = 1e-200;
const MOST_JOINT_STATES: usize = 1 << 20;

pub(super) struct Question<'a> {
    pub model: &'a Model,
    pub options: &'a Options,
    /// The model at the temperature, with the evidence in its unary costs.
    pub posed: FactorGraph,
    /// This rank's part of the lattice, or `None` if it holds the whole model.
    pub slab: Option<Subdomain>,
    /// The variables of each joint distribution that is asked for.
    pub joints: Vec<Vec<u32>>,
    pub watch: Watch,
}

impl<'a> Question<'a> {
    /// The time limit counts from now.
    pub fn new(model: &'a Model, evidence: &Evidence, options: &'a Options) -> Result<Self> {
        let watch = Watch::new(&options.monitor, options.time_limit);
        options.monitor.begin("presolving", 0);
        options.settings.check_device_of_exact()?;
        let mut posed = pose(model, evidence, options.temperature)?;
        if options.refine.is_some() {
            // Refining reads weights one at a time, which is slow if they are drawn. Without room it still works.
            posed = posed.with_stored_weights().unwrap_or(posed);
        }
        let lattice = model.slab.as_ref().and(model.factor_graph.graph.lattice);
        let slab = lattice.and_then(|lattice| Slab::of(lattice, options.ranks));
        let slab = slab.map(|slab| slab.subdomain(posed.graph.values.longest()));
        let joints = options.joints.iter().map(|labels| joint_scope(model, labels)).collect::<Result<_>>()?;
        Ok(Self { model, options, posed, slab, joints, watch })
    }

    /// The beliefs that an estimate must have. A refined joint within a factor is read from that factor's belief.
    pub fn detail(&self) -> Detail {
        let has_refined_joints = self.options.refine.is_some() && !self.joints.is_empty();
        Detail::with_factors_if(self.options.factor_beliefs || has_refined_joints)
    }
}

/// The model at the temperature, with the evidence in its unary costs.
pub(crate) fn pose(model: &Model, evidence: &Evidence, temperature: f64) -> Result<FactorGraph> {
    let factor_graph = model.held();
    if temperature != 1.0 {
        let bytes = 8 * factor_graph.unary.len() - factor_graph.unary.slice_bytes() + factor_graph.tables.bytes();
        memory::require(bytes as f64, "a copy of the model at this temperature")?;
        if temperature < LEAST_TEMPERATURE || factor_graph.largest_cost() / temperature > validate::MAX_COST {
            fail!(Usage, "the temperature {temperature:e} is so low that the costs overflow");
        }
    }
    let tempered = || factor_graph.tables.gates().take_while(|_| temperature != 1.0).filter(|gate| gate.is_noisy());
    if let Some(gate) = tempered().find(|gate| !gate.is_narrow()) {
        fail!(Unsupported, "a noisy-OR over {} variables is too wide for a temperature other than 1", gate.arity());
    }
    let mut posed = if tempered().next().is_some() {
        let treatment = |gate: Gate| if gate.is_noisy() { Treatment::Table } else { Treatment::Kept };
        factor_graph.with_gates_as(treatment)?.at_temperature(temperature)
    } else {
        factor_graph.at_temperature(temperature)
    };
    evidence.apply(model, &mut posed)?;
    Ok(posed)
}

/// The indices of the variables with these labels. Fails unless they can have a joint distribution.
pub(super) fn joint_scope(model: &Model, labels: &[Label]) -> Result<Vec<u32>> {
    let checked = || {
        if model.is_quantum() {
            fail!(Usage, "a quantum model has no joint distributions; its edges have density matrices");
        }
        if labels.is_empty() {
            fail!(Usage, "name at least one variable");
        }
        validate::scope(&Label::numbers(labels), usize::MAX)?;
        let scope = labels.iter().map(|&label| Ok(model.index_of(label)? as u32)).collect::<Result<Vec<u32>>>()?;
        let size: f64 = scope.iter().map(|&variable| model.states(variable as usize) as f64).product();
        if size > MOST_JOINT_STATES as f64 {
            fail!(Usage, "these variables have {size:.3e} joint states, and the most is {MOST_JOINT_STATES}");
        }
        Ok(scope)
    };
    let words: Vec<String> = labels.iter().map(Label::to_string).collect();
    checked().map_err(|error| error.in_option(format!("joint {}", words.join(","))))
}
