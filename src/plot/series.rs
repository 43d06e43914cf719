//! A series' figures against the temperature. Sampled ones have error bars, and the Bethe answer's curve beside them.

use plotters::prelude::*;

use self::Quantity::{Magnetisation, Observed, Staggered};
use super::PANEL;
use super::canvas::{
    Area, Drawn, FIRST, GREY, Picture, SECOND, around, chart, error_bars, font, labeller, legend, mesh, titled,
};
use crate::queries::{Series, Solution};
use crate::sampling::{Figure, Observable};

/// What a panel shows.
#[derive(Clone, Copy)]
enum Quantity {
    Observed(Observable),
    /// The qubits' magnetisation along one axis.
    Magnetisation(usize),
    /// The length of the qubits' staggered magnetisation.
    Staggered,
}

/// A panel's title, its figure, and what that is multiplied by at a temperature and with so many variables.
type Panel = (&'static str, Quantity, fn(f64, f64) -> f64);

const PANELS: [Panel; 13] = [
    ("energy per variable", Observed(Observable::Energy), |temperature, variables| temperature / variables),
    ("entropy per variable", Observed(Observable::Entropy), |_, variables| 1.0 / variables),
    ("specific heat", Observed(Observable::SpecificHeat), |_, _| 1.0),
    ("mean spin", Observed(Observable::MeanSpin), |_, _| 1.0),
    ("mean square spin", Observed(Observable::MeanSquareSpin), |_, _| 1.0),
    ("absolute magnetisation", Observed(Observable::AbsMagnetisation), |_, _| 1.0),
    ("susceptibility, N <m²> / T", Observed(Observable::Susceptibility), |_, _| 1.0),
    ("Binder cumulant", Observed(Observable::Binder), |_, _| 1.0),
    ("mean square overlap", Observed(Observable::OverlapSquare), |_, _| 1.0),
    ("magnetisation X", Magnetisation(0), |_, _| 1.0),
    ("magnetisation Y", Magnetisation(1), |_, _| 1.0),
    ("magnetisation Z", Magnetisation(2), |_, _| 1.0),
    ("staggered magnetisation", Staggered, |_, _| 1.0),
];
/// A magnetisation that is smaller at every temperature is the solver's noise, and gets no panel.
const LEAST_MAGNETISATION: f64 = 5e-3;

fn value_in(figures: &[(Observable, f64)], observable: Observable) -> Option<f64> {
    figures.iter().find(|(name, _)| *name == observable).map(|&(_, value)| value)
}

fn figure_of(run: &Solution, quantity: Quantity) -> Option<Figure> {
    let figure = match quantity {
        Observed(own) => run.figure(own).or_else(|| value_in(&run.own_figures(), own).map(Figure::exact)),
        Magnetisation(axis) => run.magnetisation().map(|means| Figure::exact(means[axis])),
        Staggered => run.staggered_magnetisation().map(|[x, y, z]| Figure::exact(x.hypot(y).hypot(z))),
    };
    figure.filter(|figure| figure.value.abs() < 1e300)
}

/// The Bethe answer's figure beside a sampled one. It has broken any symmetry, so its mean spin stands for ⟨|m|⟩.
fn bethe_figure_of(run: &Solution, quantity: Quantity) -> Option<f64> {
    let Observed(observable) = quantity else { return None };
    let figures = &run.sampled()?.bethe;
    match observable {
        Observable::AbsMagnetisation => value_in(figures, Observable::MeanSpin).map(f64::abs),
        _ => value_in(figures, observable),
    }
}

impl Series {
    fn panels(&self) -> Vec<Panel> {
        let has = |&(_, quantity, _): &Panel| {
            let mut figures = self.runs.iter().filter_map(|(_, run)| figure_of(run, quantity));
            figures.any(|figure| matches!(quantity, Observed(_)) || figure.value.abs() > LEAST_MAGNETISATION)
        };
        PANELS[..1].iter().copied().chain(PANELS[1..].iter().copied().filter(has)).collect()
    }

    /// The rows and the columns of panels.
    fn grid(&self) -> (usize, usize) {
        let panels = self.panels().len();
        let columns = if panels > 4 { 3 } else { panels.min(2) };
        (panels.div_ceil(columns), columns)
    }

    fn draw_panel<B: DrawingBackend>(&self, area: &Area<B>, (title, quantity, unit): Panel) -> Drawn<B> {
        let mut runs: Vec<_> =
            self.runs.iter().map(|(at, run)| (*at, run, unit(*at, run.model().variables() as f64))).collect();
        if runs.iter().any(|(_, run, _)| run.updates().is_some()) {
            runs.sort_by(|a, b| a.0.total_cmp(&b.0));
        }
        let point = |&(at, run, unit): &(f64, &Solution, f64)| {
            let is_sound = run.status().is_success() && run.warnings().is_empty();
            figure_of(run, quantity).map(|figure| ([at, unit * figure.value, unit * figure.error], is_sound))
        };
        let (points, are_sound): (Vec<[f64; 3]>, Vec<bool>) = runs.iter().filter_map(point).unzip();
        let of_bethe = |&(at, run, unit): &(f64, &Solution, f64)| Some((at, unit * bethe_figure_of(run, quantity)?));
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
