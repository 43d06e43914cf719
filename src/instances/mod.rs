//! The built-in models, such as `spin-glass:50x50,sigma=5`.

mod chacha;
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
use crate::partition::{Ranks, Slab};
use crate::watch::Watch;

pub(crate) const DEFAULT_SEED: u32 = 5489;

struct Recipe {
    name: &'static str,
    parameters: &'static [&'static str],
    build: fn(&Parameters, &Watch) -> Result<Model>,
}

const CLASSICAL_LATTICES: [&str; 4] = ["spin-glass", "edwards-anderson", "ising", "potts"];
const RECIPES: [Recipe; 7] = [
    Recipe { name: "spin-glass", parameters: &["sigma", "states", "seed", "periodic"], build: lattices::spin_glass },
    Recipe {
        name: "edwards-anderson",
        parameters: &["coupling", "mean", "field", "couplings", "seed", "periodic"],
        build: lattices::edwards_anderson,
    },
    Recipe { name: "ising", parameters: &["coupling", "field", "periodic"], build: lattices::ising },
    Recipe { name: "potts", parameters: &["states", "coupling", "field", "periodic"], build: lattices::potts },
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
    let (recipe, parameters) = parse(source)?;
    (recipe.build)(&parameters, watch).map_err(|error| error.at(source))
}

/// This rank's subdomain, if it is a classical lattice that so many ranks can share.
pub(crate) fn build_slab(source: &str, ranks: Ranks, watch: &Watch) -> Result<Option<Model>> {
    let (recipe, mut parameters) = parse(source)?;
    let lattice = parameters.lattice().ok().filter(|_| CLASSICAL_LATTICES.contains(&recipe.name));
    parameters.slab = lattice.and_then(|lattice| Slab::of(lattice, ranks));
    let build = |slab: Slab| (recipe.build)(&parameters, watch).map(|local| slab.held_in(local));
    parameters.slab.map(build).transpose().map_err(|error| error.at(source))
}

fn parse(source: &str) -> Result<(&'static Recipe, Parameters<'_>)> {
    let (name, text) = source.split_once(':').unwrap_or((source, ""));
    let Some(recipe) = RECIPES.iter().find(|recipe| recipe.name == name) else {
        fail!(Input, "unknown built-in model '{name}'; {}", suggest(name, &RECIPES.map(|recipe| recipe.name)));
    };
    Ok((recipe, Parameters::parse(text, recipe.parameters).map_err(|error| error.at(source))?))
}
