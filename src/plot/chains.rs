//! A sampled run: the chains' energies by sweep, and the spins' correlation by distance.

use plotters::prelude::*;

use super::canvas::{Area, Drawn, FIRST, SECOND, around, chart, error_bars, font, labeller, mesh, named_curves};
use crate::queries::Solution;

/// Chains that have mixed fill one band, whatever their starts.
pub(super) fn energies<B: DrawingBackend>(area: &Area<B>, solution: &Solution) -> Drawn<B> {
    let trace = solution.sampled().map_or(&[][..], |sampled| &sampled.trace);
    let end = trace.last().map_or(1.0, |last| last[0]);
    // The first sweeps are so far off that they would flatten the rest.
    let curve = |column: usize| trace.iter().filter(|at| 100.0 * at[0] >= end).map(|at| (at[0], at[column])).collect();
    let curves: [(_, _, Vec<(f64, f64)>); 2] = [("highest chain", SECOND, curve(2)), ("lowest chain", FIRST, curve(1))];
    let range = around(curves.iter().flat_map(|curve| &curve.2).map(|point| point.1));
    // The legend needs room above the curves.
    let range = range.start..range.end + 0.2 * (range.end - range.start);
    let label = labeller(&range);
    let mut chart = chart(area, "energy / T", 78).build_cartesian_2d(0.0..end, range)?;
    mesh!(chart).x_desc("sweep").x_label_formatter(&|sweep| format!("{sweep:.0}")).y_label_formatter(&label).draw()?;
    // Thick lines would get spikes at these sharp corners.
    for (_, colour, points) in &curves {
        chart.draw_series(LineSeries::new(points.clone(), colour))?;
    }
    named_curves(&mut chart, curves.map(|(name, colour, _)| (name, colour, Vec::new())))
}

pub(super) fn correlations<B: DrawingBackend>(area: &Area<B>, solution: &Solution) -> Drawn<B> {
    let figures = solution.spin_correlations().iter().zip(0..);
    let points: Vec<[f64; 3]> =
        figures.map(|(figure, distance)| [f64::from(distance), figure.value, figure.error]).collect();
    let heights = points.iter().flat_map(|[_, value, error]| [value - error, value + error]);
    let mut chart =
        chart(area, "correlation", 52).build_cartesian_2d(around(points.iter().map(|at| at[0])), around(heights))?;
    mesh!(chart).x_desc("distance").draw()?;
    chart.draw_series(LineSeries::new(points.iter().map(|at| (at[0], at[1])), FIRST.stroke_width(2)))?;
    error_bars(&mut chart, &points)
}
