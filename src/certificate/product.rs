//! A pairwise factor's summary as products with exp(-α C), which a shared table computes only once.

use ndarray::{Array1, Array2, ArrayView1, ArrayView2};

use super::summary::Summary;
use crate::math;
use crate::model::{FactorGraph, Kind};

/// Over a wider range of costs, a product could lose its largest term to underflow.
const SAFE_RANGE: f64 = 600.0;
/// Smaller tables gain nothing.
const LEAST_ENTRIES: usize = 32;

struct Weights {
    /// -α times the least cost.
    log_scale: f64,
    plain: Array2<f64>,
    transposed: Array2<f64>,
    times_cost: Array2<f64>,
}

/// Remembers the weights of the last table and α.
#[derive(Default)]
pub(super) struct Products {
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
            self.weights = Some((key, Weights::of(factor_graph, factor, alpha)?));
        }
        let (_, weights) = self.weights.as_ref()?;
        let (first, second) = inputs.split_at(factor_graph.graph.shape_of(factor)[0]);
        let [top_first, top_second] = [first, second].map(math::largest);
        let scaled =
            |inputs: &[f64], top: f64| -> Array1<f64> { inputs.iter().map(|input| (input - top).exp()).collect() };
        let x = scaled(first, top_first);
        let y = scaled(second, top_second);
        let rows = weights.plain.dot(&y);
        let columns = weights.transposed.dot(&x);
        let total = x.dot(&rows);
        let log_marginal =
            |sums: Array1<f64>, inputs: &[f64], top: f64| (sums / total).ln() + ArrayView1::from(inputs) - top;
        Some(Summary {
            log_total: total.ln() + top_first + top_second + weights.log_scale,
            energy: x.dot(&weights.times_cost.dot(&y)) / total,
            log_marginals: log_marginal(rows, first, top_first)
                .into_iter()
                .chain(log_marginal(columns, second, top_second))
                .collect(),
        })
    }
}

impl Weights {
    fn of(factor_graph: &FactorGraph, factor: usize, alpha: f64) -> Option<Self> {
        let &[rows, columns] = &factor_graph.graph.shape_of(factor)[..] else { return None };
        if factor_graph.kind == Kind::Quantum || factor_graph.tables.entries_of(factor) < LEAST_ENTRIES {
            return None;
        }
        let costs = &*factor_graph.tables.table_of(factor)?.as_dense()?;
        let least = Some(math::least(costs)).filter(|least| math::largest(costs) - least <= SAFE_RANGE)?;
        let costs = ArrayView2::from_shape([rows, columns], costs).ok()?;
        let plain = costs.mapv(|cost| (alpha * (least - cost)).exp());
        Some(Self {
            log_scale: -alpha * least,
            transposed: plain.t().as_standard_layout().into_owned(),
            times_cost: &plain * &costs,
            plain,
        })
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
