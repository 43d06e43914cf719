//! Sensors' estimated positions, joined to the true ones, with the anchors.

use plotters::prelude::*;

use super::canvas::{Area, Drawn, FIRST, SECOND, around, chart, font, mesh};
use crate::model::SensorField;
use crate::queries::Solution;

pub(super) fn draw<B: DrawingBackend>(area: &Area<B>, solution: &Solution, field: &SensorField) -> Drawn<B> {
    let estimates = solution.positions().unwrap_or_default();
    let truth = field.truth.as_deref().unwrap_or_default();
    let [across, up] = [0, 1].map(|axis| around(field.grid.iter().chain(&field.anchors).map(|point| point[axis])));
    // Room for the legend.
    let up = up.start..up.end + 0.22 * (up.end - up.start);
    let title = solution.rmsd().map_or("positions".into(), |rmsd| format!("positions, RMSD {rmsd:.4}"));
    let mut chart = chart(area, &title, 44).build_cartesian_2d(across, up)?;
    mesh!(chart).y_labels(8).draw()?;
    let at = |point: &[f64; 2]| (point[0], point[1]);
    if !truth.is_empty() {
        chart.draw_series(
            truth.iter().zip(&estimates).map(|(from, to)| PathElement::new([at(from), at(to)], BLACK.mix(0.5))),
        )?;
        chart
            .draw_series(truth.iter().map(|point| Circle::new(at(point), 4, FIRST)))?
            .label("true")
            .legend(|(x, y)| Circle::new((x + 10, y), 4, FIRST));
    }
    let estimate = SECOND.filled();
    chart
        .draw_series(estimates.iter().map(|point| Circle::new(at(point), 3, estimate)))?
        .label("estimated")
        .legend(move |(x, y)| Circle::new((x + 10, y), 3, estimate));
    let anchor = BLACK.filled();
    chart
        .draw_series(field.anchors.iter().map(|point| TriangleMarker::new(at(point), 7, anchor)))?
        .label("anchor")
        .legend(move |(x, y)| TriangleMarker::new((x + 10, y), 6, anchor));
    chart
        .configure_series_labels()
        .position(SeriesLabelPosition::UpperRight)
        .margin(4)
        .label_font(font(13))
        .background_style(WHITE.mix(0.85))
        .draw()
}
