//! A cluster's Hamiltonian as sparse real matrices, one for each set of joint states that it connects.
//!
//! A complex sector A + iB is held as the real matrix [[A, -B], [B, A]]. Its vectors have their real parts first.

use disjoint::DisjointSet;
use faer::{Mat, Side};
use num_complex::Complex64;

use super::{Cluster, Subsystem, Traces};
use crate::error::{Error, ErrorKind, Result};
use crate::hermitian::{self, Spectrum};
use crate::simd::{WIDTH, with_simd};
use crate::watch::Watch;
use crate::{cost_model, memory};

/// Smaller sectors are joined, since each has a cost of its own.
const FEWEST_STATES: usize = 12;
/// What takes quadratic time in diagonalising counts as this many more states.
const OVERHEAD_STATES: f64 = 300.0;
/// For each joint state: an entry of the matrix, and the blocks of vectors that one thread holds.
const BYTES_PER_ENTRY: f64 = 12.0;
const BYTES_PER_THREAD: f64 = 640.0;

/// Vectors side by side: a row for each of the sector's rows, and a lane for each vector.
pub(super) type Block = Vec<[f64; WIDTH]>;

pub(super) struct Sector {
    members: Vec<u32>,
    pub is_complex: bool,
    pub diagonal: Vec<f64>,
    /// Where each row's entries off the diagonal start in `columns` and `values`, and where the last row's end.
    pub starts: Vec<usize>,
    pub columns: Vec<u32>,
    pub values: Vec<f64>,
}

/// The states of some sites within a joint state.
struct Embedding {
    sites: Subsystem,
    /// What each of their states adds to the number of a joint state.
    offsets: Vec<usize>,
}

/// A term, with the entries of each of its rows that are not 0: what they add to the joint state, and their value.
struct Term {
    embedding: Embedding,
    rows: Vec<Vec<(isize, Complex64)>>,
}

/// Every joint state's state of each site.
struct Digits {
    states: usize,
    sites: usize,
    values: Vec<u16>,
}

pub(super) struct Sectors {
    pub list: Vec<Sector>,
    digits: Digits,
    /// Each joint state's sector, and its row there.
    places: Vec<[u32; 2]>,
    wanted: Vec<Embedding>,
}

impl Digits {
    fn of(cluster: &Cluster) -> Self {
        let sites = cluster.sites();
        let mut values = Vec::with_capacity(sites * cluster.joint_states());
        let mut counter = vec![0u16; sites];
        for _ in 0..cluster.joint_states() {
            values.extend(&counter);
            for digit in &mut counter {
                *digit = if usize::from(*digit) + 1 == cluster.states { 0 } else { *digit + 1 };
                if *digit > 0 {
                    break;
                }
            }
        }
        Self { states: cluster.states, sites, values }
    }

    /// The state of the embedded sites within a joint state.
    #[inline(always)]
    fn local(&self, embedding: &Embedding, joint: usize) -> usize {
        let digit = |site: usize| usize::from(self.values[joint * self.sites + site]);
        embedding.sites.iter().fold(0, |local, &site| local * self.states + digit(site))
    }
}

impl Embedding {
    fn new(sites: &[usize], states: usize) -> Self {
        let offsets = sites.iter().fold(vec![0], |offsets, &site| {
            let stride = states.pow(site as u32);
            offsets.iter().flat_map(|offset| (0..states).map(move |state| offset + state * stride)).collect()
        });
        Self { sites: sites.into(), offsets }
    }
}

impl Term {
    fn all(cluster: &Cluster) -> Vec<Self> {
        let states = cluster.states;
        let of_sites = cluster.site_terms.chunks(states.pow(2)).enumerate();
        let of_bonds = cluster.bonds.iter().zip(cluster.bond_terms.chunks(states.pow(4)));
        let of_sites = of_sites.map(|(site, packed)| Self::new(Embedding::new(&[site], states), packed));
        of_sites.chain(of_bonds.map(|(ends, packed)| Self::new(Embedding::new(ends, states), packed))).collect()
    }

    fn new(embedding: Embedding, packed: &[f64]) -> Self {
        let offsets = &embedding.offsets;
        let side = offsets.len();
        let entry = |row: usize, column: usize| {
            (offsets[column] as isize - offsets[row] as isize, hermitian::entry(packed, side, row, column))
        };
        let row = |row| (0..side).map(|column| entry(row, column)).filter(|own| own.1 != Complex64::ZERO).collect();
        Self { rows: (0..side).map(row).collect(), embedding }
    }
}

/// Visits the column and the value of each term's entries in one row of the Hamiltonian.
fn for_each_entry(terms: &[Term], digits: &Digits, joint: usize, mut visit: impl FnMut(usize, Complex64)) {
    for term in terms {
        for &(step, value) in &term.rows[digits.local(&term.embedding, joint)] {
            visit(joint.wrapping_add_signed(step), value);
        }
    }
}

/// The joint states of each sector.
fn connected_states(terms: &[Term], digits: &Digits, count: usize, watch: &Watch) -> Result<Vec<Vec<u32>>> {
    let mut sets = DisjointSet::with_len(count);
    for joint in 0..count {
        watch.spend(terms.len())?;
        for_each_entry(terms, digits, joint, |column, _| _ = column < joint && sets.join(joint, column));
    }
    let mut sectors: Vec<Vec<u32>> = Vec::new();
    for set in sets.sets() {
        let members = set.into_iter().map(|joint| joint as u32);
        match sectors.last_mut() {
            Some(last) if last.len().max(members.len()) < FEWEST_STATES => last.extend(members),
            _ => sectors.push(members.collect()),
        }
    }
    Ok(sectors)
}

impl Sectors {
    pub fn of(cluster: &Cluster, wanted: &[Subsystem], watch: &Watch) -> Result<Self> {
        let count = cluster.joint_states();
        let terms = Term::all(cluster);
        let entries = || terms.iter().flat_map(|term| term.rows.iter().flatten());
        let is_complex = entries().any(|(_, value)| value.im != 0.0);
        let per_row = |term: &Term| term.rows.iter().map(Vec::len).sum::<usize>() as f64 / term.rows.len() as f64;
        let copies = if is_complex { 4.0 } else { 1.0 };
        let of_matrix = copies * BYTES_PER_ENTRY * terms.iter().map(per_row).sum::<f64>();
        let of_vectors = BYTES_PER_THREAD * crate::tasks::cores() as f64;
        memory::require(count as f64 * (of_matrix + of_vectors), "a window of quantum sites")?;

        let digits = Digits::of(cluster);
        let connected = connected_states(&terms, &digits, count, watch)?;
        let mut places = vec![[0; 2]; count];
        for (sector, members) in (0..).zip(&connected) {
            (0..).zip(members).for_each(|(row, &joint)| places[joint as usize] = [sector, row]);
        }
        let wanted = wanted.iter().map(|sites| Embedding::new(sites, cluster.states)).collect();
        let mut this = Self { list: Vec::new(), digits, places, wanted };
        let sector = |members| this.sector(&terms, members, is_complex, watch);
        this.list = connected.into_iter().map(sector).collect::<Result<_>>()?;
        Ok(this)
    }

    fn sector(&self, terms: &[Term], members: Vec<u32>, is_complex: bool, watch: &Watch) -> Result<Sector> {
        let states = members.len() as u32;
        let mut diagonal = Vec::new();
        let mut starts = vec![0];
        let mut columns = Vec::new();
        let mut values = Vec::new();
        // For the upper and the lower rows: where the real parts go, where the imaginary ones go, and their sign.
        let halves = [(0, states, -1.0), (states, 0, 1.0)];
        for &(real_at, imaginary_at, sign) in &halves[..1 + usize::from(is_complex)] {
            for joint in members.iter().map(|&joint| joint as usize) {
                watch.spend(terms.len())?;
                let mut own = 0.0;
                for_each_entry(terms, &self.digits, joint, |other, value| {
                    if other == joint {
                        own += value.re;
                        return;
                    }
                    for (first, part) in [(real_at, value.re), (imaginary_at, sign * value.im)] {
                        if part != 0.0 {
                            columns.push(first + self.places[other][1]);
                            values.push(part);
                        }
                    }
                });
                diagonal.push(own);
                starts.push(columns.len());
            }
        }
        Ok(Sector { members, is_complex, diagonal, starts, columns, values })
    }

    /// The traces of the sum of |φ⟩⟨φ| over a block of a sector's vectors.
    pub fn traces(&self, sector: &Sector, block: &Block, log_scale: f64) -> Traces {
        let total = block.as_flattened().iter().map(|entry| entry * entry).sum();
        let partial = self.wanted.iter().flat_map(|wanted| self.partial_trace(sector, block, wanted)).collect();
        Traces { log_scale, total, partial }
    }

    fn partial_trace(&self, sector: &Sector, block: &Block, embedding: &Embedding) -> Vec<f64> {
        let (real, imaginary) = block.split_at(sector.states());
        let offsets = &embedding.offsets;
        let side = offsets.len();
        // The real and imaginary parts of the lower triangle, lane by lane.
        let mut sums = vec![[[0.0; WIDTH]; 2]; side * side];
        with_simd!(_simd => {
            for (row, &joint) in sector.members.iter().enumerate() {
                let joint = joint as usize;
                let local = self.digits.local(embedding, joint);
                for (other, sum) in sums[local * side..][..=local].iter_mut().enumerate() {
                    let [other_sector, column] = self.places[joint - offsets[local] + offsets[other]];
                    if other_sector != self.places[joint][0] {
                        continue;
                    }
                    let column = column as usize;
                    add_products(&mut sum[0], &real[row], &real[column], 1.0);
                    if sector.is_complex {
                        add_products(&mut sum[0], &imaginary[row], &imaginary[column], 1.0);
                        add_products(&mut sum[1], &imaginary[row], &real[column], 1.0);
                        add_products(&mut sum[1], &real[row], &imaginary[column], -1.0);
                    }
                }
            }
        });
        let packed = |at: usize| {
            let [row, column] = [at / side, at % side];
            let [re, im] = sums[row.max(column) * side + row.min(column)].map(|lanes| lanes.iter().sum::<f64>());
            if row > column { re + im } else { re - im }
        };
        (0..side * side).map(packed).collect()
    }

    /// The traces of exp(-H) in a sector, from its eigenvectors.
    pub fn diagonalise(&self, sector: &Sector) -> Result<Traces> {
        let (energies, vectors) = sector.eigenvectors()?;
        let of_block = |(block, own): (usize, &[f64])| {
            let mut rows = vec![[0.0; WIDTH]; sector.rows()];
            for (lane, energy) in own.iter().enumerate() {
                let weight = (0.5 * (energies[0] - energy)).exp();
                let vector = vectors.col_as_slice(block * WIDTH + lane);
                rows.iter_mut().zip(vector).for_each(|(row, entry)| row[lane] = weight * entry);
            }
            self.traces(sector, &rows, -energies[0])
        };
        Ok(Traces::sum(energies.chunks(WIDTH).enumerate().map(of_block).collect()))
    }
}

#[inline(always)]
fn add_products(sums: &mut [f64; WIDTH], left: &[f64; WIDTH], right: &[f64; WIDTH], sign: f64) {
    *sums = std::array::from_fn(|lane| sums[lane] + sign * left[lane] * right[lane]);
}

pub(super) fn failure_of_eigensolver() -> Error {
    Error::new(ErrorKind::Input, "the eigensolver failed on terms of this size")
}

impl Sector {
    pub fn states(&self) -> usize {
        self.members.len()
    }

    pub fn first_state(&self) -> u32 {
        self.members[0]
    }

    pub fn rows(&self) -> usize {
        self.diagonal.len()
    }

    /// The columns and values of a row's entries off the diagonal.
    #[inline(always)]
    pub fn entries(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let span = self.starts[row]..self.starts[row + 1];
        self.columns[span.clone()].iter().zip(&self.values[span]).map(|(&column, &value)| (column as usize, value))
    }

    pub fn seconds_to_diagonalise(&self) -> f64 {
        let states = self.states() as f64;
        let per_cube =
            if self.is_complex { cost_model::DIAGONALISING_PER_CUBE } else { cost_model::REAL_DIAGONALISING_PER_CUBE };
        per_cube * (states + OVERHEAD_STATES) * states * states
    }

    /// The Hamiltonian as a packed Hermitian matrix, which for a real sector is the matrix itself.
    fn packed(&self) -> Vec<f64> {
        let states = self.states();
        let mut packed = vec![0.0; states * states];
        for (row, out) in packed.chunks_mut(states).enumerate() {
            out[row] = self.diagonal[row];
            for (column, value) in self.entries(row) {
                out[column % states] += if column < states { value } else { -value };
            }
        }
        packed
    }

    fn real_matrix(&self) -> Mat<f64> {
        let packed = self.packed();
        Mat::from_fn(self.states(), self.states(), |row, column| packed[column * self.states() + row])
    }

    pub fn eigenvalues(&self) -> Result<Vec<f64>> {
        if self.is_complex {
            return self.eigenvectors().map(|(energies, _)| energies);
        }
        self.real_matrix().self_adjoint_eigenvalues(Side::Lower).map_err(|_| failure_of_eigensolver())
    }

    /// The eigenvalues in rising order, and their vectors as columns with the sector's rows.
    fn eigenvectors(&self) -> Result<(Vec<f64>, Mat<f64>)> {
        let states = self.states();
        if !self.is_complex {
            let eigen = self.real_matrix().self_adjoint_eigen(Side::Lower).map_err(|_| failure_of_eigensolver())?;
            return Ok(((0..states).map(|k| eigen.S()[k]).collect(), eigen.U().to_owned()));
        }
        let Spectrum { values, vectors } = Spectrum::of(&self.packed());
        if values[0].is_nan() {
            return Err(failure_of_eigensolver());
        }
        let part =
            |row: usize, k: usize| if row < states { vectors[(row, k)].re } else { vectors[(row - states, k)].im };
        Ok((values, Mat::from_fn(2 * states, states, part)))
    }
}
