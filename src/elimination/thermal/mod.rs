//! The thermal state of a few quantum sites.
//!
//! The Hamiltonian falls into `sectors` that it does not connect, one for each value of a conserved quantity. In each,
//! exp(-H) is written as a sum of |φ⟩⟨φ|. The vectors φ come from diagonalising, or from `products` of H with vectors.

mod products;
mod sectors;

use products::{Exponential, Pilot};
use sectors::{Sector, Sectors};

use crate::error::{Result, fail};
use crate::model::FactorGraph;
use crate::watch::Watch;
use crate::{math, tasks};

/// The most joint states of a cluster: 20 qubits.
pub(crate) const MOST_JOINT_STATES: usize = 1 << 20;
/// The eigensolver cannot be stopped, so work that must heed a watch gives it no sector that takes longer.
const LONGEST_DIAGONALISING: f64 = 0.5;
/// Random vectors save nothing in a sector with fewer states.
const FEWEST_STATES_TO_SAMPLE: usize = 200;

/// A Hamiltonian in units of the temperature. Its terms are packed Hermitian matrices.
#[derive(Clone)]
pub(crate) struct Cluster {
    /// The dimension of one site.
    pub states: usize,
    pub site_terms: Vec<f64>,
    pub bonds: Vec<[usize; 2]>,
    pub bond_terms: Vec<f64>,
}

/// The sites whose reduced density matrix is wanted: one, or the two ends of a bond.
pub(crate) type Subsystem = smallvec::SmallVec<[usize; 2]>;

#[derive(Clone)]
pub(crate) struct ThermalState {
    pub log_z: f64,
    /// The subsystems' packed density matrices, one after another.
    pub densities: Vec<f64>,
    /// Whether random vectors stood in for a whole basis.
    pub is_sampled: bool,
}

/// A sum of |φ⟩⟨φ| over some vectors, times exp(`log_scale`): its trace, and its partial traces.
#[derive(Clone)]
struct Traces {
    log_scale: f64,
    total: f64,
    partial: Vec<f64>,
}

impl Traces {
    fn sum(parts: Vec<Self>) -> Self {
        let log_scale = parts.iter().map(|part| part.log_scale).fold(f64::NEG_INFINITY, f64::max);
        let mut sum = Self { log_scale, total: 0.0, partial: vec![0.0; parts[0].partial.len()] };
        for part in parts {
            let weight = (part.log_scale - log_scale).exp();
            sum.total += weight * part.total;
            sum.partial.iter_mut().zip(part.partial).for_each(|(sum, own)| *sum += weight * own);
        }
        sum
    }

    fn times(self, factor: f64) -> Self {
        Self { log_scale: self.log_scale + factor.ln(), ..self }
    }

    fn log_total(&self) -> f64 {
        self.log_scale + self.total.ln()
    }

    fn normalised(self, is_sampled: bool) -> ThermalState {
        let densities = self.partial.iter().map(|entry| entry / self.total).collect();
        ThermalState { log_z: self.log_total(), densities, is_sampled }
    }
}

/// What the first pass has found in a sector.
enum Progress<'a> {
    Finished(Traces),
    Begun(Exponential<'a>, Pilot),
}

impl Cluster {
    pub fn of_whole(factor_graph: &FactorGraph) -> Self {
        let FactorGraph { graph, tables, unary, .. } = factor_graph;
        let edges = || 0..graph.factors();
        Self {
            states: if graph.variables() == 0 { 1 } else { factor_graph.states(0) },
            site_terms: unary.to_vec(),
            bonds: edges().map(|edge| [0, 1].map(|place| graph.scope(edge)[place] as usize)).collect(),
            bond_terms: edges().flat_map(|edge| tables.quantum_term(edge)).copied().collect(),
        }
    }

    pub fn sites(&self) -> usize {
        self.site_terms.len() / self.states.pow(2)
    }

    pub fn joint_states(&self) -> usize {
        self.states.pow(self.sites() as u32)
    }

    /// Each site, and then each bond.
    pub fn subsystems_of_terms(&self) -> Vec<Subsystem> {
        let sites = (0..self.sites()).map(|site| Subsystem::from_slice(&[site]));
        sites.chain(self.bonds.iter().map(|&ends| ends.into())).collect()
    }

    /// Two clusters with the same key are the same.
    pub fn key(&self) -> Vec<u64> {
        // Adding 0 turns -0 into 0.
        let terms = self.site_terms.iter().chain(&self.bond_terms).map(|value| (value + 0.0).to_bits());
        let ends = self.bonds.as_flattened().iter().map(|&end| end as u64);
        [self.sites() as u64].into_iter().chain(ends).chain(terms).collect()
    }

    /// About how long `diagonalised` takes.
    pub fn seconds_to_diagonalise(&self) -> Result<f64> {
        Ok(Sectors::of(self, &[], &Watch::default())?.list.iter().map(Sector::seconds_to_diagonalise).sum())
    }

    /// The exact thermal state. This cannot be stopped.
    pub fn diagonalised(&self, wanted: &[Subsystem]) -> Result<ThermalState> {
        let sectors = Sectors::of(self, wanted, &Watch::default())?;
        let parts = sectors.list.iter().map(|sector| sectors.diagonalise(sector));
        Ok(Traces::sum(parts.collect::<Result<_>>()?).normalised(false))
    }

    /// All eigenvalues. Fails with `ErrorKind::Stopped` if they would take too long.
    pub fn energies(&self, watch: &Watch) -> Result<Vec<f64>> {
        let sectors = Sectors::of(self, &[], watch)?;
        let of_sector = |sector: &Sector| watch.check().and_then(|()| require_quick(sector)?.eigenvalues());
        Ok(sectors.list.iter().map(of_sector).collect::<Result<Vec<_>>>()?.concat())
    }

    /// The thermal state by the quickest way that leaves about this relative `noise` in Z and in expected values.
    /// Fails with `ErrorKind::Stopped` if there is no way that heeds the watch.
    pub fn thermal_state(&self, wanted: &[Subsystem], noise: f64, watch: &Watch) -> Result<ThermalState> {
        let sectors = Sectors::of(self, wanted, watch)?;
        let tolerance = 0.01 * noise / (self.joint_states() as f64).sqrt();
        let begin = |sector| begin(&sectors, sector, tolerance, watch);
        let begun = tasks::run(sectors.list.iter().collect(), begin).into_iter().collect::<Result<Vec<_>>>()?;
        let mut log_totals = Vec::new();
        let mut log_deviations = Vec::new();
        for progress in &begun {
            match progress {
                Progress::Finished(traces) => log_totals.push(traces.log_total()),
                Progress::Begun(_, pilot) => {
                    log_totals.push(pilot.log_total());
                    log_deviations.push(pilot.log_deviation);
                }
            }
        }
        // Vectors in proportion to each sector's deviation give the least variance for their number.
        let log_allowed = math::log_sum_exp(&log_totals) + noise.ln();
        let log_vectors_per_deviation = math::log_sum_exp(&log_deviations) - 2.0 * log_allowed;
        let mut is_sampled = false;
        let finish = |progress| match progress {
            Progress::Finished(traces) => Ok(traces),
            Progress::Begun(exponential, pilot) => {
                let vectors = (pilot.log_deviation + log_vectors_per_deviation).exp();
                if vectors < exponential.sector.states() as f64 {
                    is_sampled = true;
                    return exponential.sampled_traces(pilot, vectors as usize, watch);
                }
                exponential.whole_traces(watch)
            }
        };
        let parts = begun.into_iter().map(finish).collect::<Result<_>>()?;
        Ok(Traces::sum(parts).normalised(is_sampled))
    }
}

fn require_quick(sector: &Sector) -> Result<&Sector> {
    if sector.seconds_to_diagonalise() > LONGEST_DIAGONALISING {
        fail!(Stopped, "diagonalising {} states would take too long", sector.states());
    }
    Ok(sector)
}

/// Solves a small sector, or measures how many random vectors a large one needs.
fn begin<'a>(sectors: &'a Sectors, sector: &'a Sector, tolerance: f64, watch: &Watch) -> Result<Progress<'a>> {
    watch.check()?;
    let by_products = Exponential::seconds_for_a_whole_basis(sector);
    let is_small = sector.states() < FEWEST_STATES_TO_SAMPLE;
    if by_products.is_infinite() || (is_small && sector.seconds_to_diagonalise() < by_products) {
        return sectors.diagonalise(require_quick(sector)?).map(Progress::Finished);
    }
    let exponential = Exponential::new(sectors, sector, tolerance, watch)?;
    if is_small {
        return exponential.whole_traces(watch).map(Progress::Finished);
    }
    let pilot = exponential.pilot(watch)?;
    Ok(Progress::Begun(exponential, pilot))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Pauli::{X, Y, Z};
    use crate::model::weighted_sum;
    use crate::random::Random;

    /// A Heisenberg ring with random couplings, and a field along each of these axes.
    fn ring(sites: usize, beta: f64, field: [f64; 3]) -> Cluster {
        let mut random = Random::new(sites as u64);
        let site = weighted_sum(&[(field[0], X.packed()), (field[1], Y.packed()), (field[2], Z.packed())]);
        let mut bond = |_| {
            let coupling = beta * (0.5 + random.uniform());
            weighted_sum(&[X, Y, Z].map(|pauli| (coupling, pauli.packed_with(pauli))))
        };
        Cluster {
            states: 2,
            site_terms: site.map(|entry| beta * entry).repeat(sites),
            bonds: (0..sites).map(|site| [site, (site + 1) % sites]).collect(),
            bond_terms: (0..sites).flat_map(&mut bond).collect(),
        }
    }

    fn wanted() -> [Subsystem; 2] {
        [[3].as_slice().into(), [2, 1].into()]
    }

    #[test]
    fn products_agree_with_diagonalising_to_within_the_noise() {
        for (sites, field) in [(11, [0.0, 0.0, 0.3]), (9, [0.4, 0.0, 0.3]), (8, [0.4, 0.5, 0.3])] {
            for beta in [0.1, 1.0, 30.0] {
                let cluster = ring(sites, beta, field);
                let expected = cluster.diagonalised(&wanted()).unwrap();
                for noise in [0.0, 0.02] {
                    let found = cluster.thermal_state(&wanted(), noise, &Watch::default()).unwrap();
                    assert_eq!(found.is_sampled, noise > 0.0);
                    assert!((found.log_z - expected.log_z).abs() < 3.0 * noise + 1e-9, "{sites}, {beta}");
                    assert!(math::largest_difference(&found.densities, &expected.densities) < noise + 1e-9);
                }
            }
        }
    }

    #[test]
    fn a_conserved_spin_and_real_terms_make_diagonalising_cheaper() {
        let [conserved, real, complex] = [[0.0, 0.0, 1.0], [1.0, 0.0, 0.0], [0.0, 1.0, 0.0]]
            .map(|field| ring(10, 1.0, field).seconds_to_diagonalise().unwrap());
        assert!(10.0 * conserved < real && 2.0 * real < complex);
    }
}
