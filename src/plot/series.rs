//! A series' figures against the temperature.

use plotters::prelude::*;

use super::PANEL;
use super::canvas::{Area, Drawn, FIRST, Picture, SECOND, around, chart, font, labeller, mesh};
use crate::driver::Status;
use crate::queries::{Series, Solution};

/// A panel's title, and its figure at a temperature.
type Panel = (&'static str, fn(f64, &Solution) -> Option<f64>);

const PANELS: [Panel; 4] = [
    ("energy per variable", |temperature, run| Some(temperature * run.energy() / run.model().variables() as f64)),
    ("entropy per variable", |_, run| Some(run.entropy() / run.model().variables() as f64)),
    ("mean spin", |_, run| run.mean_spin()),
    ("mean square spin", |_, run| run.mean_square_spin()),
];

impl Series {
    fn panels(&self) -> &'static [Panel] {
        if self.runs.iter().any(|(_, run)| run.mean_spin().is_some()) { &PANELS } else { &PANELS[..2] }
    }

    fn draw_panel<B: DrawingBackend>(&self, area: &Area<B>, (title, figure): Panel) -> Drawn<B> {
        let marked = self.runs.iter().filter_map(|(temperature, run)| {
            let is_sound = run.status() == Status::Converged && run.warnings().is_empty();
            Some(((*temperature, figure(*temperature, run).filter(|value| value.abs() < 1e300)?), is_sound))
        });
        let (points, are_sound): (Vec<(f64, f64)>, Vec<bool>) = marked.unzip();
        let mut chart = chart(area, title, 64).build_cartesian_2d(
            around(points.iter().map(|point| point.0)),
            around(points.iter().map(|point| point.1)),
        )?;
        let note =
            if are_sound.contains(&false) { "temperature; red: a warning, or not converged" } else { "temperature" };
        let label = labeller(&chart.y_range());
        mesh!(chart).x_desc(note).y_label_formatter(&label).draw()?;
        chart.draw_series(LineSeries::new(points.iter().copied(), FIRST.stroke_width(2)))?;
        let mark = |(point, is_sound)| Circle::new(point, 4, if is_sound { FIRST } else { SECOND }.filled());
        chart.draw_series(points.into_iter().zip(are_sound).map(mark)).map(drop)
    }
}

impl Picture for Series {
    fn size(&self) -> (u32, u32) {
        (2 * PANEL.0, PANEL.1 * self.panels().len() as u32 / 2)
    }

    fn draw<B: DrawingBackend>(&self, area: &Area<B>) -> Drawn<B> {
        let areas = area.split_evenly((self.panels().len() / 2, 2));
        areas.iter().zip(self.panels()).try_for_each(|(area, &panel)| self.draw_panel(area, panel))
    }
}
