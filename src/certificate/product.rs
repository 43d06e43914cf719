//! A pairwise factor's summary as products with exp(-α C), which a shared table computes only once.

use ndarray::{Array1, Array2, ArrayView1, ArrayView2};

use super::summary::Summary;
use crate::math;
use crate::model::{FactorGraph, Kind, Table};

/// Over a wider range of costs, a product could lose its largest term to underflow.
const SAFE_RANGE: f64 = 600.0;
/// Smaller tables gain nothing.
const LEAST_ENTRIES: usize = 32;

enum Matrix {
    Full(Array2<f64>),
    /// Weights by the distance from the diagonal. The last holds for all beyond it too.
    Banded(Vec<f64>),
}

struct Weights {
    /// -α times the least cost.
    log_scale: f64,
    plain: Matrix,
    transposed: Matrix,
    times_cost: Matrix,
}

/// Remembers the last stored table's profile, and the weights of the last table and α.
#[derive(Default)]
pub(super) struct Products {
    profile: Option<(usize, Option<Vec<f64>>)>,
    weights: Option<((usize, f64), Weights)>,
}

impl Products {
    /// A factor's summary from products of weights, or `None` if the factor does not suit that.
    pub fn summary(
        &mut self,
        factor_graph: &FactorGraph,
        factor: usize,
        alpha: f64,
        inputs: &[f64],
    ) -> Option<Summary> {
        let key = (factor_graph.tables.id_of(factor), alpha);
        if self.weights.as_ref().is_none_or(|(known, _)| *known != key) {
            self.weights = Some((key, self.weights_of(factor_graph, factor, alpha)?));
        }
        let (_, weights) = self.weights.as_ref()?;
        let (first, second) = inputs.split_at(factor_graph.graph.shape_of(factor)[0]);
        let [top_first, top_second] = [first, second].map(math::largest);
        let scaled =
            |inputs: &[f64], top: f64| -> Array1<f64> { inputs.iter().map(|input| (input - top).exp()).collect() };
        let x = scaled(first, top_first);
        let y = scaled(second, top_second);
        let rows = weights.plain.times(&y);
        let columns = weights.transposed.times(&x);
        let total = x.dot(&rows);
        let log_marginal =
            |sums: Array1<f64>, inputs: &[f64], top: f64| (sums / total).ln() + ArrayView1::from(inputs) - top;
        Some(Summary {
            log_total: total.ln() + top_first + top_second + weights.log_scale,
            energy: x.dot(&weights.times_cost.times(&y)) / total,
            log_marginals: log_marginal(rows, first, top_first)
                .into_iter()
                .chain(log_marginal(columns, second, top_second))
                .collect(),
        })
    }

    fn weights_of(&mut self, factor_graph: &FactorGraph, factor: usize, alpha: f64) -> Option<Weights> {
        let tables = &factor_graph.tables;
        let &[rows, columns] = &factor_graph.graph.shape_of(factor)[..] else { return None };
        if factor_graph.kind == Kind::Quantum || tables.entries_of(factor) < LEAST_ENTRIES {
            return None;
        }
        let number = tables.number_of(factor);
        if self.profile.as_ref().is_none_or(|(known, _)| *known != number) {
            self.profile = Some((number, tables.unweighted(factor)?.profile(&[rows, columns])));
        }
        let profile = self.profile.as_ref().and_then(|(_, profile)| profile.as_ref());
        let banded = profile.and_then(|profile| Weights::banded(profile, tables.weight_of(factor), alpha));
        banded.or_else(|| Weights::full(tables.table_of(factor)?, [rows, columns], alpha))
    }
}

fn least_if_safe(costs: &[f64]) -> Option<f64> {
    Some(math::least(costs)).filter(|least| math::largest(costs) - least <= SAFE_RANGE)
}

impl Weights {
    fn full(table: Table, shape: [usize; 2], alpha: f64) -> Option<Self> {
        let costs = &*table.as_dense()?;
        let least = least_if_safe(costs)?;
        let costs = ArrayView2::from_shape(shape, costs).ok()?;
        let plain = costs.mapv(|cost| (alpha * (least - cost)).exp());
        Some(Self {
            log_scale: -alpha * least,
            transposed: Matrix::Full(plain.t().as_standard_layout().into_owned()),
            times_cost: Matrix::Full(&plain * &costs),
            plain: Matrix::Full(plain),
        })
    }

    /// The band must add to what lies beyond it, or the sums would cancel.
    fn banded(profile: &[f64], weight: f64, alpha: f64) -> Option<Self> {
        let costs: Vec<f64> = profile.iter().map(|cost| weight * cost).collect();
        let least = least_if_safe(&costs).filter(|_| costs.last() == Some(&math::largest(&costs)))?;
        let plain: Vec<f64> = costs.iter().map(|cost| (alpha * (least - cost)).exp()).collect();
        Some(Self {
            log_scale: -alpha * least,
            transposed: Matrix::Banded(plain.clone()),
            times_cost: Matrix::Banded(plain.iter().zip(costs).map(|(weight, cost)| weight * cost).collect()),
            plain: Matrix::Banded(plain),
        })
    }
}

impl Matrix {
    fn times(&self, vector: &Array1<f64>) -> Array1<f64> {
        let profile = match self {
            Self::Full(matrix) => return matrix.dot(vector),
            Self::Banded(profile) => profile,
        };
        let far = profile[profile.len() - 1];
        let mut product = (vector * (profile[0] - far) + far * vector.sum()).to_vec();
        let vector = vector.to_vec();
        for (distance, near) in profile.iter().enumerate().take(vector.len()).skip(1) {
            product[distance..].iter_mut().zip(&vector).for_each(|(sum, value)| *sum += (near - far) * value);
            product.iter_mut().zip(&vector[distance..]).for_each(|(sum, value)| *sum += (near - far) * value);
        }
        product.into()
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_abs_diff_eq;

    use super::*;

    #[test]
    fn products_agree_with_the_log_domain() {
        let mut stream = crate::instances::Stream::new(2);
        let mut draw = |count: usize, size: f64| (0..count).map(|_| size * stream.normal()).collect::<Vec<_>>();
        let mut builder = crate::ModelBuilder::new();
        let scope = [5, 9].map(|states| builder.add_variable(states).unwrap());
        builder.add_factor(&scope, &draw(45, 50.0)).unwrap();
        let factor_graph = builder.build().factor_graph;
        let mut products = Products::default();
        for (alpha, size) in [(1.0, 1.0), (1.0, 2000.0), (0.3, 10.0)] {
            let inputs = draw(14, size);
            let fast = products.summary(&factor_graph, 0, alpha, &inputs).unwrap();
            let plain = Summary::of(&factor_graph, 0, alpha, &inputs);
            assert_abs_diff_eq!([fast.log_total, fast.energy][..], [plain.log_total, plain.energy][..], epsilon = 1e-9);
            assert_abs_diff_eq!(fast.log_marginals[..], plain.log_marginals[..], epsilon = 1e-9);
        }
    }
}
