//! What is measured on each joint state, and the figures that follow from it.

use super::record::{Figure, Jackknife, Lanes, Record};
use crate::engine::chains::{CHAINS, Group, SampledModel, Totals, chains_in};
use crate::model::Lattice;
use crate::named::named;
use crate::tasks;

named! {
    /// A figure of a sampled run. N is the number of variables, T the temperature, and m the mean spin of one joint
    /// state; for a Potts model m is its usual order parameter.
    Observable, "observable" {
        /// The expected cost, in units of the temperature.
        Energy = "energy",
        /// ln Z.
        LogZ = "log_z",
        /// ln Z plus the energy.
        Entropy = "entropy",
        /// The mean over variables of the expected spin.
        MeanSpin = "mean_spin",
        /// The mean over variables of the square of the expected spin.
        MeanSquareSpin = "mean_square_spin",
        /// The variance of the total cost, divided by N T².
        SpecificHeat = "specific_heat",
        /// ⟨|m|⟩.
        AbsMagnetisation = "abs_magnetisation",
        /// N ⟨m²⟩ / T.
        Susceptibility = "susceptibility",
        /// 1 - ⟨m⁴⟩ / 3⟨m²⟩².
        Binder = "binder",
        /// ⟨q²⟩, with q the overlap of two independent chains.
        OverlapSquare = "overlap_square",
    }
}

/// The columns of the record. The energy is counted from its first value, so that its square keeps the variance.
const ENERGY: usize = 0;
const ENERGY_SQUARE: usize = 1;
const ABS_M: usize = 2;
const M_SQUARE: usize = 3;
const M_FOURTH: usize = 4;
const Q_SQUARE: usize = 5;
const Q_FOURTH: usize = 6;

/// The relative error that f32 leaves in a sum of costs.
const ROUNDING: f64 = 3e-7;
/// The correlations take a pass for each distance, so a round measures as many distances as this on average.
const DISTANCES_PER_ROUND: usize = 2;
/// With more sites times distances, even one measurement of the correlations would take seconds.
const MOST_CORRELATED_PAIRS: usize = 1 << 32;

/// The measurements at one temperature.
pub(super) struct Observations<'a> {
    model: &'a SampledModel,
    beta: f64,
    temperature: f64,
    first_energy: f64,
    record: Record,
    correlations: Record,
}

/// How often each chain's bit is set.
fn count_by_chain(mut words: impl Iterator<Item = u16>) -> Lanes {
    // A byte with each of its bits in a byte of its own, so that one sum counts eight chains.
    const SPREAD: [u64; 256] = {
        let mut spread = [0; 256];
        let mut byte = 1;
        while byte < spread.len() {
            spread[byte] = spread[byte / 2] << 8 | (byte % 2) as u64;
            byte += 1;
        }
        spread
    };
    let mut counts = [0u32; CHAINS];
    loop {
        let add = |[low, high, count]: [u64; 3], word: u16| {
            [low + SPREAD[usize::from(word & 255)], high + SPREAD[usize::from(word >> 8)], count + 1]
        };
        let [low, high, count] = words.by_ref().take(u8::MAX.into()).fold([0; 3], add);
        let bytes = [low, high].map(u64::to_le_bytes);
        counts.iter_mut().zip(bytes.as_flattened()).for_each(|(count, &byte)| *count += u32::from(byte));
        if count < u8::MAX.into() {
            return counts.map(f64::from);
        }
    }
}

/// The mean of a spin, from the number of times out of `all` that it was -1.
fn mean_spins(counts: Lanes, all: usize) -> Lanes {
    counts.map(|count| 1.0 - 2.0 * count / all as f64)
}

/// The mean product of two spins so far apart along the first axis.
fn correlation(lattice: &Lattice, group: &Group, distance: usize) -> Lanes {
    let side = lattice.sides[0];
    let wrapping = if lattice.periodic { distance } else { 0 };
    let mut differences = Vec::with_capacity(group.words.len());
    for row in group.words.chunks_exact(side) {
        differences.extend(row.iter().zip(&row[distance..]).map(|(own, other)| own ^ other));
        differences.extend(row[side - wrapping..].iter().zip(row).map(|(own, other)| own ^ other));
    }
    mean_spins(count_by_chain(differences.iter().copied()), differences.len())
}

impl<'a> Observations<'a> {
    pub fn new(model: &'a SampledModel, beta: f64, temperature: f64) -> Self {
        Self { model, beta, temperature, first_energy: 0.0, record: Record::default(), correlations: Record::default() }
    }

    pub fn restarted(&self) -> Self {
        Self::new(self.model, self.beta, self.temperature)
    }

    pub fn is_empty(&self) -> bool {
        self.record.rounds() == 0
    }

    fn has_order_parameter(&self) -> bool {
        self.model.has_spins() || (self.model.potts.is_some() && self.model.graph.factors() > 0)
    }

    /// |m| in each chain.
    fn order_parameters(&self, group: &Group) -> Lanes {
        let states = self.model.graph.values.longest();
        if states == 2 {
            return mean_spins(count_by_chain(group.words.iter().copied()), group.variables()).map(f64::abs);
        }
        let counts_of =
            |state| count_by_chain(group.words.chunks_exact(group.planes).map(|planes| chains_in(planes, state)));
        let larger = |most: Lanes, own: Lanes| std::array::from_fn(|chain| most[chain].max(own[chain]));
        let most = (0..states).map(counts_of).fold([0.0; CHAINS], larger);
        most.map(|count| (states as f64 * count / group.variables() as f64 - 1.0) / (states - 1) as f64)
    }

    fn columns(&self, group: &Group, totals: &Totals) -> Vec<Lanes> {
        let squared = |values: Lanes| values.map(|value| value * value);
        let energies = totals.energies.map(|energy| self.beta * (energy - self.first_energy));
        let mut columns = vec![energies, squared(energies)];
        if self.has_order_parameter() {
            let order = self.order_parameters(group);
            columns.extend([order, squared(order), squared(squared(order))]);
        }
        if self.model.has_spins() {
            // Each even chain is compared with the next, and both get their overlap.
            let differences = group.words.iter().map(|word| ((word ^ word >> 1) & 0x5555) * 3);
            let squares = squared(mean_spins(count_by_chain(differences), group.variables()));
            columns.extend([squares, squared(squares)]);
        }
        columns
    }

    /// Measures the groups at this temperature.
    pub fn add(&mut self, groups: &[Group], totals: &[Totals]) {
        if self.is_empty() {
            self.first_energy = totals[0].energies[0];
        }
        let columns = tasks::run(groups.iter().zip(totals).collect(), |(group, totals)| self.columns(group, totals));
        self.record.add(&columns);
        let distances = self.model.graph.lattice.map_or(0, |lattice| lattice.sides[0] / 2);
        if self.record.rounds().is_multiple_of(distances.div_ceil(DISTANCES_PER_ROUND).max(1) as u64) {
            self.add_correlations(groups);
        }
    }

    fn add_correlations(&mut self, groups: &[Group]) {
        let is_affordable = |lattice: &Lattice| lattice.sites() * (lattice.sides[0] / 2) <= MOST_CORRELATED_PAIRS;
        let Some(lattice) = self.model.graph.lattice.filter(|own| self.model.has_spins() && is_affordable(own)) else {
            return;
        };
        let distances = lattice.sides[0] / 2;
        let of_group = |group: &Group| {
            let beyond_zero = tasks::run((1..=distances).collect(), |distance| correlation(&lattice, group, distance));
            [vec![[1.0; CHAINS]], beyond_zero].concat()
        };
        self.correlations.add(&tasks::run(groups.iter().collect(), of_group));
    }

    /// The correlation at each distance. `groups` are the present ones, in case the run was too short to measure it.
    pub fn correlations(&mut self, groups: &[Group]) -> Vec<Figure> {
        if self.correlations.rounds() == 0 {
            self.add_correlations(groups);
        }
        self.correlations.means()
    }

    /// What rounding may account for in the energy.
    pub fn rounding(&self) -> f64 {
        let terms = (self.model.graph.variables() + self.model.graph.factors()) as f64;
        let of_tables = if self.model.fits_single_precision() { self.model.tables.survey().largest } else { 0.0 };
        ROUNDING * (self.beta * of_tables * terms + terms.sqrt()) + 1e-14 * (self.beta * self.first_energy).abs()
    }

    /// What states too rare to have been seen could add to a total over the model.
    pub fn unseen(&self) -> f64 {
        1.0 / self.record.count()
    }

    pub fn energy(&self) -> Jackknife {
        self.record.jackknife(|means| means[ENERGY] + self.beta * self.first_energy)
    }

    /// The figures that need neither the marginals nor ln Z.
    pub fn figures(&self) -> Vec<(Observable, Figure)> {
        let variables = self.model.graph.variables().max(1) as f64;
        let of = |function: &dyn Fn(&[f64]) -> f64| {
            self.record.jackknife(function).figure().with_error(self.unseen() / variables)
        };
        let mut figures = vec![
            (Observable::Energy, self.energy().figure().with_error(self.unseen()).with_error(self.rounding())),
            (
                Observable::SpecificHeat,
                of(&|means| (means[ENERGY_SQUARE] - means[ENERGY].powi(2)).max(0.0) / variables),
            ),
        ];
        if self.has_order_parameter() {
            figures.extend([
                (Observable::AbsMagnetisation, of(&|means| means[ABS_M])),
                (Observable::Susceptibility, of(&|means| variables * means[M_SQUARE] / self.temperature)),
                (Observable::Binder, of(&|means| 1.0 - means[M_FOURTH] / (3.0 * means[M_SQUARE].powi(2)))),
            ]);
        }
        if self.model.has_spins() {
            let overlap = of(&|means| means[Q_SQUARE]);
            // Two lanes share each overlap, so only half of them are independent.
            figures.push((Observable::OverlapSquare, overlap.with_error(overlap.error)));
        }
        figures.retain(|(_, figure)| figure.value.is_finite() && figure.error.is_finite());
        figures
    }

    /// For each quantity that is tested: its name, how many independent draws all chains together are worth, and
    /// whether it has settled.
    pub fn tests(&self) -> Vec<(&'static str, f64, bool)> {
        let means = self.record.means();
        let tested = [
            ("the energy", ENERGY, ENERGY_SQUARE, self.rounding()),
            ("the magnetisation", M_SQUARE, M_FOURTH, 0.0),
            ("the overlap", Q_SQUARE, Q_FOURTH, 0.0),
        ];
        let test = |(name, column, of_squares, rounding): (&'static str, usize, usize, f64)| {
            let mean = *means.get(column)?;
            let variance = means[of_squares].value - mean.value.powi(2);
            let rounding = rounding + 1e-7 * mean.value.abs();
            let draws = if variance > rounding * rounding { variance / mean.error.powi(2) } else { f64::INFINITY };
            // Lanes share their overlaps in pairs, so the test of settling does not hold for those.
            let is_settled = column == Q_SQUARE || self.record.is_settled(|means| means[column], rounding);
            Some((name, draws.min(self.record.count()), is_settled))
        };
        tested.into_iter().filter_map(test).collect()
    }
}
