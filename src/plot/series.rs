//! A series' figures against the temperature. Sampled ones have error bars, and the Bethe answer's curve beside them.

use plotters::prelude::*;

use super::PANEL;
use super::canvas::{
    Area, Drawn, FIRST, GREY, Picture, SECOND, around, chart, error_bars, font, labeller, legend, mesh, titled,
};
use crate::queries::{Series, Solution};
use crate::sampling::{Figure, Observable};

/// A panel's title, its figure, and what that is multiplied by at a temperature and with so many variables.
type Panel = (&'static str, Observable, fn(f64, f64) -> f64);

const PANELS: [Panel; 9] = [
    ("energy per variable", Observable::Energy, |temperature, variables| temperature / variables),
    ("entropy per variable", Observable::Entropy, |_, variables| 1.0 / variables),
    ("specific heat", Observable::SpecificHeat, |_, _| 1.0),
    ("mean spin", Observable::MeanSpin, |_, _| 1.0),
    ("mean square spin", Observable::MeanSquareSpin, |_, _| 1.0),
    ("absolute magnetisation", Observable::AbsMagnetisation, |_, _| 1.0),
    ("susceptibility", Observable::Susceptibility, |_, _| 1.0),
    ("Binder cumulant", Observable::Binder, |_, _| 1.0),
    ("mean square overlap", Observable::OverlapSquare, |_, _| 1.0),
];

fn value_in(figures: &[(Observable, f64)], observable: Observable) -> Option<f64> {
    figures.iter().find(|(name, _)| *name == observable).map(|&(_, value)| value)
}

fn figure_of(run: &Solution, observable: Observable) -> Option<Figure> {
    let figure = run.figure(observable).or_else(|| value_in(&run.own_figures(), observable).map(Figure::exact));
    figure.filter(|figure| figure.value.abs() < 1e300)
}

/// The Bethe answer's figure beside a sampled one. It has broken any symmetry, so its mean spin stands for ⟨|m|⟩.
fn bethe_figure_of(run: &Solution, observable: Observable) -> Option<f64> {
    let figures = &run.sampled()?.bethe;
    match observable {
        Observable::AbsMagnetisation => value_in(figures, Observable::MeanSpin).map(f64::abs),
        _ => value_in(figures, observable),
    }
}

impl Series {
    fn panels(&self) -> Vec<Panel> {
        let has = |&(_, observable, _): &Panel| self.runs.iter().any(|(_, run)| figure_of(run, observable).is_some());
        PANELS[..1].iter().copied().chain(PANELS[1..].iter().copied().filter(has)).collect()
    }

    /// The rows and the columns of panels.
    fn grid(&self) -> (usize, usize) {
        let panels = self.panels().len();
        let columns = if panels > 4 { 3 } else { panels.min(2) };
        (panels.div_ceil(columns), columns)
    }

    fn draw_panel<B: DrawingBackend>(&self, area: &Area<B>, (title, observable, unit): Panel) -> Drawn<B> {
        let mut runs: Vec<_> =
            self.runs.iter().map(|(at, run)| (*at, run, unit(*at, run.model().variables() as f64))).collect();
        if runs.iter().any(|(_, run, _)| run.updates().is_some()) {
            runs.sort_by(|a, b| a.0.total_cmp(&b.0));
        }
        let point = |&(at, run, unit): &(f64, &Solution, f64)| {
            let is_sound = run.status().is_success() && run.warnings().is_empty();
            figure_of(run, observable).map(|figure| ([at, unit * figure.value, unit * figure.error], is_sound))
        };
        let (points, are_sound): (Vec<[f64; 3]>, Vec<bool>) = runs.iter().filter_map(point).unzip();
        let of_bethe = |&(at, run, unit): &(f64, &Solution, f64)| Some((at, unit * bethe_figure_of(run, observable)?));
        let bethe: Vec<(f64, f64)> = runs.iter().filter_map(of_bethe).collect();
        let heights = points.iter().flat_map(|[_, value, error]| [value - error, value + error]);
        let mut chart = chart(area, title, 64).build_cartesian_2d(
            around(runs.iter().map(|run| run.0)),
            around(heights.chain(bethe.iter().map(|point| point.1))),
        )?;
        let note =
            if are_sound.contains(&false) { "temperature; red: a warning, or no success" } else { "temperature" };
        let label = labeller(&chart.y_range());
        mesh!(chart).x_desc(note).y_label_formatter(&label).draw()?;
        let curve = points.iter().map(|&[at, value, _]| (at, value));
        if bethe.is_empty() {
            chart.draw_series(LineSeries::new(curve.clone(), FIRST.stroke_width(2)))?;
        } else {
            let [first, last] = [bethe[0], bethe[bethe.len() - 1]];
            let rises = (last.0 - first.0) * (last.1 - first.1) > 0.0;
            let free_corner = if rises { SeriesLabelPosition::UpperLeft } else { SeriesLabelPosition::UpperRight };
            legend(&mut chart, [("Bethe", GREY, bethe), ("sampled", FIRST, curve.clone().collect())], free_corner)?;
        }
        let mark = |(point, is_sound)| Circle::new(point, 3, if is_sound { FIRST } else { SECOND }.filled());
        chart.draw_series(curve.zip(are_sound).map(mark))?;
        error_bars(&mut chart, &points)
    }
}

impl Picture for Series {
    fn size(&self) -> (u32, u32) {
        let (rows, columns) = self.grid();
        (PANEL.0 * columns as u32, PANEL.1 * rows as u32 + 40)
    }

    fn draw<B: DrawingBackend>(&self, area: &Area<B>) -> Drawn<B> {
        let title = self.runs.first().map_or(String::new(), |(_, run)| run.model().title());
        let areas = titled(area, &title)?.split_evenly(self.grid());
        areas.iter().zip(self.panels()).try_for_each(|(area, panel)| self.draw_panel(area, panel))
    }
}
