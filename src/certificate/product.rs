//! A pairwise factor's summary as products with exp(-α C), which a shared table computes only once.

use ndarray::{Array1, Array2, ArrayView1, ArrayView2};

use super::general::Summary;
use crate::math;
use crate::model::{FactorGraph, Kind};

/// Over a wider range of costs, a product could lose its largest term to underflow.
const SAFE_RANGE: f64 = 600.0;
/// Smaller tables gain nothing.
const LEAST_ENTRIES: usize = 32;

struct Weights {
    key: (usize, f64),
    /// -α times the least cost.
    log_scale: f64,
    plain: Array2<f64>,
    transposed: Array2<f64>,
    times_cost: Array2<f64>,
}

/// Remembers the last table.
#[derive(Default)]
pub(super) struct Products(Option<Weights>);

impl Products {
    /// `None` if the factor does not suit.
    pub fn summary(&mut self, network: &FactorGraph, factor: usize, alpha: f64, inputs: &[f64]) -> Option<Summary> {
        let key = (network.tables.id_of(factor), alpha);
        if self.0.as_ref().is_none_or(|weights| weights.key != key) {
            self.0 = Some(Weights::of(network, factor, key)?);
        }
        let weights = self.0.as_ref()?;
        let (first, second) = inputs.split_at(weights.plain.nrows());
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
    fn of(network: &FactorGraph, factor: usize, key: (usize, f64)) -> Option<Self> {
        let costs = &*network.tables.of(factor).as_dense()?;
        let alpha = key.1;
        let &[first, second] = network.graph.scope(factor) else { return None };
        if network.kind == Kind::Quantum || costs.len() < LEAST_ENTRIES {
            return None;
        }
        let least = math::least(costs);
        if math::largest(costs) - least > SAFE_RANGE {
            return None;
        }
        let costs = ArrayView2::from_shape((network.graph.width(first), network.graph.width(second)), costs).ok()?;
        let plain = costs.mapv(|cost| (alpha * (least - cost)).exp());
        Some(Self {
            key,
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
        let network = builder.build().network;
        let mut products = Products::default();
        for (alpha, size) in [(1.0, 1.0), (1.0, 2000.0), (0.3, 10.0)] {
            let inputs = draw(14, size);
            let fast = products.summary(&network, 0, alpha, &inputs).unwrap();
            let plain = Summary::of(&network, 0, alpha, &inputs);
            assert_abs_diff_eq!([fast.log_total, fast.energy][..], [plain.log_total, plain.energy][..], epsilon = 1e-9);
            assert_abs_diff_eq!(fast.log_marginals[..], plain.log_marginals[..], epsilon = 1e-9);
        }
    }
}
