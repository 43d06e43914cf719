//! The snapshot of a best state.

use serde::{Deserialize, Serialize};

use crate::error::{Result, fail};
use crate::model::Model;
use crate::queries::BestState;
use crate::search::Milestone;

#[derive(Serialize, Deserialize)]
struct Fields {
    status: String,
    states: Option<Vec<usize>>,
    cost: f64,
    lower_bound: f64,
    device: String,
    iterations: u64,
    build_seconds: f64,
    solve_seconds: f64,
    notes: Vec<String>,
    /// Seconds, cost and bound.
    history: Vec<[f64; 3]>,
}

impl super::Snapshot for BestState {
    fn to_snapshot(&self) -> Result<Vec<u8>> {
        let fields = Fields {
            status: self.status.to_string(),
            states: self.states.clone(),
            cost: self.cost,
            lower_bound: self.lower_bound,
            device: self.device.clone(),
            iterations: self.iterations,
            build_seconds: self.build_seconds,
            solve_seconds: self.solve_seconds,
            notes: self.notes().to_vec(),
            history: self.history.iter().map(|at| [at.seconds, at.cost, at.bound]).collect(),
        };
        super::pack(super::Stored::new(fields, &self.notes))
    }

    fn from_snapshot(bytes: &[u8], model: Option<&Model>) -> Result<Self> {
        let model = super::model_of_result(model)?;
        let stored = super::unpack::<Fields>(bytes)?;
        let notes = stored.notes(&stored.fields.notes);
        let stored = stored.fields;
        if stored.states.as_ref().is_some_and(|states| states.len() != model.variables()) {
            fail!(Input, "the pickle holds the result of another model");
        }
        Ok(Self {
            model: model.clone(),
            status: stored.status.parse()?,
            states: stored.states,
            cost: stored.cost,
            lower_bound: stored.lower_bound,
            device: stored.device,
            iterations: stored.iterations,
            build_seconds: stored.build_seconds,
            solve_seconds: stored.solve_seconds,
            notes,
            history: stored
                .history
                .into_iter()
                .map(|[seconds, cost, bound]| Milestone { seconds, cost, bound })
                .collect(),
        })
    }
}
