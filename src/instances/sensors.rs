//! The paper's random sensor networks. The order of the draws is part of the recipe.

use super::{DEFAULT_SEED, Parameters, Stream};
use crate::error::{Result, fail};
use crate::memory;
use crate::model::{Model, SensorBuilder, distance};
use crate::watch::Watch;

type Point = [f64; 2];

struct Sampler {
    stream: Stream,
    sigma: f64,
    reach: f64,
    outliers: f64,
}

impl Sampler {
    fn points(&mut self, count: usize) -> Vec<Point> {
        let coordinates: Vec<f64> = (0..2 * count).map(|_| self.stream.uniform()).collect();
        (0..count).map(|point| [coordinates[point], coordinates[count + point]]).collect()
    }

    /// The observed pairs of a row and a column, column by column, with their measured distances.
    fn observe(&mut self, rows: &[Point], columns: &[Point], watch: &Watch) -> Result<Vec<([usize; 2], f64)>> {
        let mut noise = Vec::with_capacity(rows.len() * columns.len());
        for _ in columns {
            watch.spend(rows.len())?;
            noise.extend(rows.iter().map(|_| self.sigma * self.stream.normal()));
        }
        let mut observed = Vec::new();
        for (column, noise) in noise.chunks(rows.len()).enumerate() {
            watch.spend(rows.len())?;
            for (row, noise) in noise.iter().enumerate() {
                let apart = distance(rows[row], columns[column]);
                if self.stream.uniform() < (-(apart / self.reach).powi(2) / 2.0).exp() {
                    observed.push(([row, column], apart + noise));
                }
            }
        }
        Ok(observed)
    }

    fn corrupt(&mut self, measurements: &mut [([usize; 2], f64)]) {
        if self.outliers > 0.0 {
            for (_, measured) in measurements {
                let draw = self.stream.uniform();
                if draw < self.outliers {
                    *measured = draw;
                }
            }
        }
    }
}

pub(super) fn sensors(parameters: &Parameters, watch: &Watch) -> Result<Model> {
    let sigma = parameters.number("sigma", None)?;
    let reach = parameters.number("reach", None)?;
    let outliers = parameters.number("outliers", Some(0.0))?;
    let count = parameters.whole("count", 100)? as usize;
    let anchors = parameters.whole("anchors", 4)? as usize;
    if !(0.0..=1.0).contains(&outliers) {
        fail!(Input, "outliers is a share between 0 and 1, not {outliers}");
    }
    if count == 0 {
        fail!(Input, "count must be at least 1");
    }
    memory::require(32.0 * count as f64 * (count + anchors) as f64, "the model")?;
    let mut sampler = Sampler { stream: Stream::new(parameters.whole("seed", DEFAULT_SEED)?), sigma, reach, outliers };
    let anchors = sampler.points(anchors);
    let truth = sampler.points(count);

    let mut between = sampler.observe(&truth, &truth, watch)?;
    between.retain(|([first, second], _)| first < second);
    sampler.corrupt(&mut between);
    let mut to_anchors = sampler.observe(&truth, &anchors, watch)?;
    to_anchors.sort_by_key(|&(pair, _)| pair);
    sampler.corrupt(&mut to_anchors);

    let mut builder = SensorBuilder::new(count, sigma, reach);
    builder.grid([0.0; 2], [1.0; 2], parameters.whole("steps", 10)? as usize).robust(outliers > 0.0);
    for ([first, second], measured) in between {
        builder.add_distance(first, second, measured);
    }
    for ([sensor, anchor], measured) in to_anchors {
        builder.add_anchor_distance(sensor, anchors[anchor], measured);
    }
    builder.anchors = anchors;
    builder.truth = Some(truth);
    builder.build_watched(watch)
}
