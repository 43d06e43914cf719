//! The means over all variables that a solution reports. They outlast its marginals in a `Series`.

use crate::model::{Graph, Model, Pauli, distance};
use crate::partition::Ranks;
use crate::{math, tasks};

const VARIABLES_PER_TASK: usize = 1 << 16;

#[derive(Clone, Copy, Default)]
pub(super) struct Means {
    /// The means of the expected spin and of its square, if every variable has two states.
    pub spins: Option<[f64; 2]>,
    pub magnetisation: Option<[f64; 3]>,
    pub staggered_magnetisation: Option<[f64; 3]>,
    pub rmsd: Option<f64>,
}

impl Means {
    /// All the `ranks` that share the marginals must call this.
    pub fn of(model: &Model, marginals: &[f64], ranks: Ranks) -> Self {
        if marginals.is_empty() {
            return Self::default();
        }
        let variables = model.variables() as f64;
        let has_spins = !model.is_quantum() && model.factor_graph.graph.values.common_length() == Some(2);
        let mean_of_paulis = |sign: &dyn Fn(usize) -> f64| {
            let of_site = |pauli: Pauli, site: usize| math::expectation(&marginals[4 * site..][..4], &pauli.packed());
            Pauli::ALL.map(|pauli| {
                (0..model.variables()).map(|site| sign(site) * of_site(pauli, site)).sum::<f64>() / variables
            })
        };
        let signs = model.has_qubits().then(|| sublattice_signs(&model.factor_graph.graph)).flatten();
        Self {
            spins: has_spins.then(|| spin_sums(model, marginals, ranks).map(|sum| sum / variables)),
            magnetisation: model.has_qubits().then(|| mean_of_paulis(&|_| 1.0)),
            staggered_magnetisation: signs.map(|signs| mean_of_paulis(&|site| signs[site].into())),
            rmsd: distance_from_the_truth(model, marginals),
        }
    }
}

/// +1 or -1 for each site, so that every edge joins both, if the graph has edges and is bipartite. The first site of
/// each connected part has +1.
fn sublattice_signs(graph: &Graph) -> Option<Vec<i8>> {
    if graph.factors() == 0 {
        return None;
    }
    let mut signs = vec![0; graph.variables()];
    for site in graph.breadth_first().into_iter().map(|site| site as usize) {
        let mut neighbours = graph.neighbourhood(site).map(|other| signs[other]).filter(|&sign| sign != 0);
        let first = neighbours.next().unwrap_or(-1);
        if neighbours.any(|sign| sign != first) {
            return None;
        }
        drop(neighbours);
        signs[site] = -first;
    }
    Some(signs)
}

fn spin_sums(model: &Model, marginals: &[f64], ranks: Ranks) -> [f64; 2] {
    let add = |[sum, squares]: [f64; 2], [spin, square]: [f64; 2]| [sum + spin, squares + square];
    let of_part =
        |part: &[[f64; 2]]| part.iter().map(|[up, down]| [up - down, (up - down).powi(2)]).fold([0.0; 2], add);
    let first = model.slab.as_ref().map_or(0, |slab| slab.first_place);
    let owned = &marginals.as_chunks().0[first..first + model.owned().len()];
    let parts = tasks::run(owned.chunks(VARIABLES_PER_TASK).collect(), of_part);
    ranks.reduce(parts.into_iter().fold([0.0; 2], add), add)
}

fn distance_from_the_truth(model: &Model, marginals: &[f64]) -> Option<f64> {
    let field = model.sensors.as_ref()?;
    let truth = field.truth.as_ref()?;
    let squares: f64 =
        field.estimates(marginals).iter().zip(truth).map(|(&estimate, &truth)| distance(estimate, truth).powi(2)).sum();
    Some((squares / truth.len() as f64).sqrt())
}
