//! Sensor localisation: each sensor's state is a point of a square grid.

use std::sync::Arc;

use super::{Model, validate};
use crate::error::{Result, fail};
use crate::watch::Watch;
use crate::{math, memory};

type Point = [f64; 2];

pub(crate) fn distance(a: Point, b: Point) -> f64 {
    (a[0] - b[0]).hypot(a[1] - b[1])
}

/// The geometry behind a sensor model.
#[derive(Clone, Debug)]
pub(crate) struct SensorField {
    /// Where each state lies.
    pub grid: Vec<Point>,
    pub anchors: Vec<Point>,
    pub truth: Option<Vec<Point>>,
}

impl SensorField {
    /// The mean position under each sensor's belief.
    pub fn estimates(&self, marginals: &[f64]) -> Vec<Point> {
        let mean =
            |belief: &[f64]| [0, 1].map(|axis| belief.iter().zip(&self.grid).map(|(p, point)| p * point[axis]).sum());
        marginals.chunks_exact(self.grid.len()).map(mean).collect()
    }
}

/// Builds a model that locates sensors from measured distances; read the answer from
/// [`Solution::positions`](crate::Solution::positions).
///
/// A measurement m of a distance d costs d² / (2 reach²) + (m - d)² / (2 sigma²).
#[derive(Clone, Debug)]
pub struct SensorBuilder {
    sensors: usize,
    sigma: f64,
    reach: f64,
    robust: bool,
    corners: [Point; 2],
    steps: usize,
    pub(crate) anchors: Vec<Point>,
    pub(crate) truth: Option<Vec<Point>>,
    to_anchors: Vec<(usize, Point, f64)>,
    between: Vec<([usize; 2], f64)>,
}

impl SensorBuilder {
    /// `sensors` sensors on an 11 x 11 grid over the unit square. `sigma` is the measurements'
    /// noise, and `reach` the distance at which sensors tend to hear each other (it may be infinite).
    pub fn new(sensors: usize, sigma: f64, reach: f64) -> Self {
        let corners = [[0.0; 2], [1.0; 2]];
        Self {
            sensors,
            sigma,
            reach,
            robust: false,
            corners,
            steps: 10,
            anchors: vec![],
            truth: None,
            to_anchors: vec![],
            between: vec![],
        }
    }

    /// Lays the grid between two corners instead, with `steps` steps along each side.
    pub fn grid(&mut self, lower: [f64; 2], upper: [f64; 2], steps: usize) -> &mut Self {
        self.corners = [lower, upper];
        self.steps = steps;
        self
    }

    /// Uses |m - d| / (2 sigma) as the second term, which tolerates outliers.
    pub fn robust(&mut self, robust: bool) -> &mut Self {
        self.robust = robust;
        self
    }

    /// Adds a measured distance from a sensor to an anchor, whose position is known.
    pub fn add_anchor_distance(&mut self, sensor: usize, anchor: [f64; 2], measured: f64) -> &mut Self {
        if !self.anchors.contains(&anchor) {
            self.anchors.push(anchor);
        }
        self.to_anchors.push((sensor, anchor, measured));
        self
    }

    /// Adds a measured distance between two sensors.
    pub fn add_distance(&mut self, first: usize, second: usize, measured: f64) -> &mut Self {
        self.between.push(([first, second], measured));
        self
    }

    /// The finished model.
    ///
    /// # Errors
    /// If a parameter is out of range, or the model does not fit in memory.
    pub fn build(&self) -> Result<Model> {
        self.build_watched(&Watch::default())
    }

    pub(crate) fn build_watched(&self, watch: &Watch) -> Result<Model> {
        let states = self.check()?;
        let side = self.steps + 1;
        let [lower, upper] = self.corners;
        let along =
            |axis: usize, step: usize| lower[axis] + (upper[axis] - lower[axis]) * (step as f64 / self.steps as f64);
        let grid: Vec<Point> = (0..states).map(|state| [along(0, state % side), along(1, state / side)]).collect();

        let mut unary = vec![0.0; self.sensors * states];
        for &(sensor, anchor, measured) in &self.to_anchors {
            for (cost, &point) in unary[sensor * states..].iter_mut().zip(&grid) {
                *cost += self.cost(distance(point, anchor), measured);
            }
        }
        let mut pairwise = Vec::with_capacity(self.between.len() * states * states);
        if !self.between.is_empty() {
            let distances: Vec<f64> = grid.iter().flat_map(|&a| grid.iter().map(move |&b| distance(a, b))).collect();
            for &(_, measured) in &self.between {
                watch.spend(distances.len())?;
                pairwise.extend(distances.iter().map(|&apart| self.cost(apart, measured)));
            }
        }
        for costs in unary.chunks_exact_mut(states).chain(pairwise.chunks_exact_mut(states * states)) {
            watch.spend(costs.len())?;
            let shift = math::log_sum_exp(&costs.iter().map(|cost| -cost).collect::<Vec<_>>());
            costs.iter_mut().for_each(|cost| *cost += shift);
        }
        let edges: Vec<[usize; 2]> = self.between.iter().map(|&(ends, _)| ends).collect();
        let field = SensorField { grid, anchors: self.anchors.clone(), truth: self.truth.clone() };
        Ok(Model { sensors: Some(Arc::new(field)), ..Model::pairwise(states, unary, &edges, pairwise)? })
    }

    fn cost(&self, apart: f64, measured: f64) -> f64 {
        let error = measured - apart;
        let misfit = if self.robust { error.abs() / self.sigma } else { (error / self.sigma).powi(2) };
        ((apart / self.reach).powi(2) + misfit) / 2.0
    }

    /// Checks the network's parameters, and returns the state count.
    fn check(&self) -> Result<usize> {
        if !(self.sigma > 0.0 && self.reach > 0.0 && self.steps > 0) {
            fail!(Input, "sigma, reach and steps must be above 0");
        }
        let measurements = self.to_anchors.iter().map(|entry| entry.2).chain(self.between.iter().map(|entry| entry.1));
        let coordinates = self.anchors.iter().chain(&self.corners).flatten().copied();
        if let Some(bad) = measurements.chain(coordinates).find(|value| !value.is_finite()) {
            fail!(Input, "a distance or coordinate is {bad}");
        }
        self.to_anchors.iter().try_for_each(|entry| validate::variable(entry.0, self.sensors))?;
        let states = self.steps.saturating_add(1).saturating_pow(2);
        validate::states(states)?;
        let entries = states as f64 * (self.sensors as f64 + states as f64 * (self.between.len() + 2) as f64);
        memory::require(8.0 * entries, "the sensor model")?;
        Ok(states)
    }
}
