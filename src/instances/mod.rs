//! The built-in models, such as `spin-glass:50x50,sigma=5`.

mod draws;
mod lattices;
mod parameters;
mod sensors;
mod stream;
mod twister;

use parameters::Parameters;
pub(crate) use stream::Stream;

use crate::error::{Result, fail, suggest};
use crate::model::Model;
use crate::watch::Watch;

pub(crate) const DEFAULT_SEED: u32 = 5489;

struct Recipe {
    name: &'static str,
    parameters: &'static [&'static str],
    build: fn(&Parameters, &Watch) -> Result<Model>,
}

const RECIPES: [Recipe; 6] = [
    Recipe { name: "spin-glass", parameters: &["sigma", "states", "seed", "periodic"], build: lattices::spin_glass },
    Recipe {
        name: "edwards-anderson",
        parameters: &["coupling", "field", "couplings", "seed", "periodic"],
        build: lattices::edwards_anderson,
    },
    Recipe { name: "ising", parameters: &["coupling", "field", "periodic"], build: lattices::ising },
    Recipe {
        name: "sensors",
        parameters: &["sigma", "reach", "outliers", "count", "anchors", "steps", "seed"],
        build: sensors::sensors,
    },
    Recipe { name: "quantum-ising", parameters: &["hx", "hz", "coupling", "periodic"], build: lattices::quantum_ising },
    Recipe { name: "heisenberg", parameters: &["coupling", "delta", "hz", "periodic"], build: lattices::heisenberg },
];

/// Whether `source`, which names no file, was meant as a built-in model.
pub(crate) fn looks_built_in(source: &str) -> bool {
    match source.split_once(':') {
        // One letter before a colon is a Windows drive.
        Some((name, _)) => name.len() > 1 && !name.contains(['/', '\\', '.']),
        None => RECIPES.iter().any(|recipe| recipe.name == source),
    }
}

pub(crate) fn build(source: &str, watch: &Watch) -> Result<Model> {
    let (name, text) = source.split_once(':').unwrap_or((source, ""));
    let Some(recipe) = RECIPES.iter().find(|recipe| recipe.name == name) else {
        fail!(Input, "unknown built-in model '{name}'; {}", suggest(name, &RECIPES.map(|recipe| recipe.name)));
    };
    let parameters = Parameters::parse(text, recipe.parameters);
    parameters.and_then(|parameters| (recipe.build)(&parameters, watch)).map_err(|error| error.at(source))
}
