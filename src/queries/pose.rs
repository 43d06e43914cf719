//! The question that a run answers.

use crate::error::{Result, fail};
use crate::memory;
use crate::model::{Evidence, FactorGraph, Model, validate};

/// Below this, even the model's constant could overflow.
const LEAST_TEMPERATURE: f64 = 1e-200;

/// The model at the temperature, with the evidence in its unary costs.
pub(crate) fn pose(model: &Model, evidence: &Evidence, temperature: f64) -> Result<FactorGraph> {
    let network = &model.network;
    if temperature != 1.0 {
        let bytes = 8 * network.unary.len() - network.unary.slice_bytes() + network.tables.bytes();
        memory::require(bytes as f64, "a copy of the model at this temperature")?;
        if temperature < LEAST_TEMPERATURE || network.largest_cost() / temperature > validate::MAX_COST {
            fail!(Usage, "the temperature {temperature:e} is so low that the costs overflow");
        }
    }
    let mut posed = network.at_temperature(temperature);
    evidence.apply(model, &mut posed)?;
    Ok(posed)
}
