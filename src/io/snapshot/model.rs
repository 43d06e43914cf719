//! The snapshot of a model.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Runs;
use crate::error::Result;
use crate::memory;
use crate::model::{
    AnyFactor, Banded, Circuit, FactorGraph, Gate, Graph, Input, Kind, Lattice, Logic, Model, SensorField, Sparse,
    Stored, Table, Tables, Unary, Usage,
};
use crate::note::Warning;

const LOGICS: [Logic; 3] = [Logic::Parity, Logic::Any, Logic::AtMostOne];

type Points = Vec<[f64; 2]>;

#[derive(Serialize, Deserialize)]
enum Wiring {
    Lattice { sides: [usize; 3], periodic: bool, width: usize },
    Listed { widths: Runs, arities: Runs, members: Vec<u32> },
}

#[derive(Serialize, Deserialize)]
enum Form {
    Dense,
    Sparse {
        positions: Vec<u64>,
    },
    Banded {
        states: usize,
    },
    /// A gate: the place of its logic in `LOGICS`, and each input's active state and chance.
    Gate {
        logic: usize,
        inputs: Vec<(usize, f64)>,
    },
}

#[derive(Serialize, Deserialize)]
enum Sharing {
    OneEach,
    AllShareOne,
    Listed(Vec<u32>),
}

#[derive(Serialize, Deserialize)]
struct Fields {
    is_quantum: bool,
    wiring: Wiring,
    /// Costs; or if there is a scale, the fields of spins.
    unary: Vec<f64>,
    field_scale: Option<f64>,
    costs: Vec<f64>,
    extents: Runs,
    forms: Vec<Form>,
    sharing: Sharing,
    weights: Option<Vec<f64>>,
    constant: f64,
    labels: Option<Vec<usize>>,
    /// The grid, the anchors and the truth.
    sensors: Option<(Points, Points, Option<Points>)>,
    declared_unary: Vec<(usize, f64)>,
    notes: Vec<String>,
    /// The names of the variables, and of their states.
    names: Option<(Vec<String>, Vec<Vec<String>>)>,
    has_doubtful_order: bool,
    outcomes: Option<usize>,
}

impl Wiring {
    fn of(graph: &Graph) -> Self {
        match graph.lattice {
            Some(Lattice { sides, periodic }) => Self::Lattice { sides, periodic, width: graph.values.longest() },
            None => Self::Listed {
                widths: Runs::of(&graph.values),
                arities: Runs::of(&graph.slots),
                members: graph.members().to_vec(),
            },
        }
    }

    fn graph(self) -> Graph {
        match self {
            Self::Lattice { sides, periodic, width } => Graph::on_lattice(Lattice { sides, periodic }, width),
            Self::Listed { widths, arities, members } => Graph::listed(widths.offsets(), arities.offsets(), members),
        }
    }
}

impl Form {
    fn of(factor: AnyFactor) -> Self {
        match factor {
            AnyFactor::Table(Table::Dense(_)) => Self::Dense,
            AnyFactor::Table(Table::Sparse(sparse)) => Self::Sparse { positions: sparse.positions.to_vec() },
            AnyFactor::Table(Table::Banded(banded)) => Self::Banded { states: banded.states },
            AnyFactor::Gate(Gate { circuit, .. }) => Self::Gate {
                logic: LOGICS.iter().take_while(|&&logic| logic != circuit.logic).count(),
                inputs: circuit.inputs.iter().map(|input| (input.active, input.chance)).collect(),
            },
        }
    }

    fn push_to(self, tables: &mut Tables, costs: &[f64]) {
        match self {
            Self::Dense => tables.push(Table::dense(costs)),
            Self::Sparse { positions } => tables.push(Table::Sparse(Sparse { costs, positions: &positions })),
            Self::Banded { states } => tables.push(Table::Banded(Banded { profile: costs, states, weight: 1.0 })),
            Self::Gate { logic, inputs } => {
                let inputs = inputs.into_iter().map(|(active, chance)| Input { active, chance }).collect();
                tables.push_any(AnyFactor::Gate(Gate { circuit: &Circuit { logic: LOGICS[logic], inputs }, costs }))
            }
        };
    }
}

impl super::Snapshot for Model {
    fn to_snapshot(&self) -> Result<Vec<u8>> {
        let FactorGraph { graph, unary, tables, constant, .. } = &self.factor_graph;
        // As a `Fields`, and then as bytes in a list that grows by doubling.
        memory::require(3.0 * (8 * (unary.len() + tables.count()) + tables.bytes()) as f64, "the pickle")?;
        let fields = unary.fields();
        let fields = Fields {
            is_quantum: self.is_quantum(),
            wiring: Wiring::of(graph),
            unary: fields.as_ref().map_or_else(|| unary.to_vec(), |(numbers, _)| numbers.iter().collect()),
            field_scale: fields.map(|(_, scale)| scale),
            costs: tables.stored_costs().to_vec(),
            extents: Runs::of(&tables.extents),
            forms: (0..tables.extents.count()).map(|number| Form::of(tables.stored(number))).collect(),
            sharing: match &tables.usage {
                Usage::OneEach => Sharing::OneEach,
                Usage::AllShareOne => Sharing::AllShareOne,
                Usage::Listed(numbers) => Sharing::Listed(numbers.clone()),
            },
            weights: tables.weights.as_ref().map(|weights| weights.iter().collect()),
            constant: *constant,
            labels: self.labels().map(<[_]>::to_vec),
            sensors: self
                .sensors
                .as_ref()
                .map(|field| (field.grid.clone(), field.anchors.clone(), field.truth.clone())),
            declared_unary: self.declared_unary.to_vec(),
            notes: self.notes().to_vec(),
            names: self.names.as_ref().map(|names| (names.variables.clone(), names.states.clone())),
            has_doubtful_order: self.notes.warnings().contains(&Warning::TableOrder),
            outcomes: self.outcomes,
        };
        super::pack(super::Stored::new(fields, &self.notes))
    }

    fn from_snapshot(bytes: &[u8], _: Option<&Model>) -> Result<Self> {
        let stored = super::unpack::<Fields>(bytes)?;
        let notes = stored.notes(&stored.fields.notes);
        let stored = stored.fields;
        let mut tables = Tables::default();
        for (form, range) in stored.forms.into_iter().zip(stored.extents.offsets().ranges()) {
            form.push_to(&mut tables, &stored.costs[range]);
        }
        tables.usage = match stored.sharing {
            Sharing::OneEach => Usage::OneEach,
            Sharing::AllShareOne => Usage::AllShareOne,
            Sharing::Listed(numbers) => Usage::Listed(numbers),
        };
        tables.weights = stored.weights.map(|weights| Arc::new(Stored::new(weights)) as _);
        let factor_graph = FactorGraph {
            kind: if stored.is_quantum { Kind::Quantum } else { Kind::Classical },
            graph: stored.wiring.graph().into(),
            unary: match stored.field_scale {
                Some(scale) => Unary::of_fields(Arc::new(Stored::new(stored.unary)), scale),
                None => stored.unary.into(),
            },
            tables: tables.into(),
            constant: stored.constant,
        };
        let model = Self {
            outcomes: stored.outcomes,
            labels: stored.labels.map(Arc::from),
            sensors: stored.sensors.map(|(grid, anchors, truth)| SensorField { grid, anchors, truth }.into()),
            declared_unary: stored.declared_unary.into(),
            notes,
            ..Self::new(factor_graph)
        };
        stored.names.map_or(Ok(model.clone()), |(variables, states)| model.with_names(variables, states))
    }
}
