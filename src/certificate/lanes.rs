//! What the certificates in SIMD share. Each lane of f64 has another factor, or another variable.

use std::ops::Range;

use fearless_simd::prelude::*;

use super::{Certificate, HUB_DEGREE, in_chunks};
use crate::engine::{Problem, Residuals, add_up_layers, add_up_slots};
use crate::monitor::Monitor;
use crate::partition::overlap;
use crate::simd::Doubles;
use crate::tasks;

const VALUES_PER_CHUNK: usize = 4096;

/// Joins the terms of all that this rank owns.
///
/// `of_factors` is given some factors and their slots' variables. For each slot it sets `width` pairs, of a value of the
/// multiplier and one of the message. `of_variables` is given some variables, and the sums of those over their slots.
pub(super) fn certify(
    Problem { factor_graph, subdomain, .. }: &Problem,
    width: usize,
    monitor: &Monitor,
    of_factors: impl Fn(Range<usize>, &[u32], &mut [[f64; 2]]) -> Certificate + Sync,
    of_variables: impl Fn(Range<usize>, &[[f64; 2]]) -> Certificate + Sync,
) -> Certificate {
    let graph = &factor_graph.graph;
    let of_owned = |factors: Range<usize>, members: &[u32], slots: &mut [[f64; 2]]| {
        monitor.advance(factors.len());
        let owned = overlap(&subdomain.owned_factors, &factors);
        let [first, end] = [owned.start, owned.end].map(|end| graph.slots.span(factors.start..end).len());
        if owned != factors {
            slots.fill([0.0; 2]);
        }
        of_factors(owned, &members[first..end], &mut slots[first * width..end * width])
    };
    let mut factor_terms = Certificate::default();
    let take = |terms| factor_terms = factor_terms.join(terms);
    let chunk = VALUES_PER_CHUNK.div_ceil(width);
    let mut variable_terms = Certificate::default();
    let mut finish = |variables: Range<usize>, sums: &[[f64; 2]]| {
        let first = variables.start;
        let work =
            |own: Range<usize>| of_variables(own.clone(), &sums[(own.start - first) * width..][..own.len() * width]);
        in_chunks(variables, chunk, monitor, work, |_, terms| variable_terms = variable_terms.join(terms));
    };
    if graph.lattice.is_some() && subdomain.is_whole() {
        add_up_layers(graph, [width, chunk], of_owned, take, finish);
    } else {
        let mut sums = tasks::zeros::<[f64; 2]>(graph.variables() * width);
        add_up_slots(graph, &mut sums, of_owned, take);
        subdomain.halo.at(|variable| variable * width..(variable + 1) * width).add_back(&mut sums);
        finish(subdomain.owned.clone(), &sums[subdomain.owned.start * width..]);
    }
    factor_terms.join(variable_terms)
}

/// Running sums of the certificate's terms.
pub(super) struct Sums<S: Simd> {
    pub primal: Doubles<S>,
    pub dual: Doubles<S>,
    pub energy: Doubles<S>,
    pub entropy: Doubles<S>,
    pub log_z: Doubles<S>,
}

impl<S: Simd> Sums<S> {
    #[inline(always)]
    pub fn zero(simd: S) -> Self {
        let zero = Doubles::splat(simd, 0.0);
        Self { primal: zero, dual: zero, energy: zero, entropy: zero, log_z: zero }
    }

    /// Adds the first `count` lanes.
    #[inline(always)]
    pub fn add(&mut self, terms: Self, count: usize) {
        let lanes: Doubles<S> = [0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0].simd_into(terms.primal.simd);
        let present = (-lanes + count as f64).min(1.0).max(0.0);
        self.primal += present * terms.primal;
        self.dual += present * terms.dual;
        self.energy += present * terms.energy;
        self.entropy += present * terms.entropy;
        self.log_z += present * terms.log_z;
    }

    #[inline(always)]
    pub fn total(self, largest_multiplier: f64) -> Certificate {
        Certificate {
            residuals: Residuals { primal: self.primal.reduce_sum(), dual: self.dual.reduce_sum(), largest_multiplier },
            energy: self.energy.reduce_sum(),
            entropy: self.entropy.reduce_sum(),
            log_z: self.log_z.reduce_sum(),
            ..Certificate::default()
        }
    }
}

/// The largest message gaps so far: of all variables, and of hubs.
pub(super) struct Gaps<S: Simd>([Doubles<S>; 2]);

impl<S: Simd> Gaps<S> {
    #[inline(always)]
    pub fn zero(simd: S) -> Self {
        Self([Doubles::splat(simd, 0.0); 2])
    }

    #[inline(always)]
    pub fn add(&mut self, gap: Doubles<S>, degree: Doubles<S>) {
        let [all, of_hubs] = self.0;
        self.0 = [all.max(gap), degree.simd_gt(HUB_DEGREE as f64).select(of_hubs.max(gap), of_hubs)];
    }

    /// The certificate of some variables, with these gaps.
    #[inline(always)]
    pub fn beside(self, sums: Sums<S>) -> Certificate {
        Certificate { message_gap: self.0[0].reduce_max(), hub_gap: self.0[1].reduce_max(), ..sums.total(0.0) }
    }
}
