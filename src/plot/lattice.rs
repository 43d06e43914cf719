//! A lattice's marginals: a curve in one dimension, a map in two, and the middle slice in three.

use plotters::prelude::*;

use super::canvas::{Area, Drawn, FIRST, SECOND, chart, font, mesh};
use crate::Solution;
use crate::model::Lattice;

/// More cells along a side would not show, and would swell an SVG.
const MAX_CELLS: usize = 160;

/// From 0 to 1.
fn shade(solution: &Solution, site: usize) -> f64 {
    match solution.marginal(site) {
        belief @ [_, _, _, ..] => {
            belief.iter().enumerate().map(|(state, p)| p * state as f64).sum::<f64>() / (belief.len() - 1) as f64
        }
        // The first entry of a density matrix is that probability too.
        _ => solution.packed(site)[0],
    }
}

fn colour(shade: f64) -> RGBColor {
    let end = if shade < 0.5 { FIRST } else { SECOND };
    let strength = (2.0 * shade - 1.0).abs().min(1.0);
    let mix = |channel: u8| (245.0 + strength * (f64::from(channel) - 245.0)) as u8;
    RGBColor(mix(end.0), mix(end.1), mix(end.2))
}

pub(super) fn draw<B: DrawingBackend>(area: &Area<B>, solution: &Solution, lattice: Lattice) -> Drawn<B> {
    let [width, height, depth] = lattice.sides;
    let what = if solution.marginal(0).len() > 2 { "mean state, from 0 to 1" } else { "P(state 0)" };
    if height == 1 {
        let mut chart = chart(area, what, 44).build_cartesian_2d(0..width, -0.02..1.02)?;
        mesh!(chart).x_desc("site").draw()?;
        let sites = (0..width).step_by(width.div_ceil(10 * MAX_CELLS));
        return chart
            .draw_series(LineSeries::new(sites.map(|site| (site, shade(solution, site))), FIRST.stroke_width(2)))
            .map(drop);
    }
    let (map, legend) = area.split_horizontally(area.dim_in_pixel().0 - 62);
    let title = if depth > 1 { format!("{what} at z = {}", depth / 2) } else { what.into() };
    let mut map = chart(&map, &title, 40).build_cartesian_2d(0..width, 0..height)?;
    map.configure_mesh().disable_mesh().label_style(font(14)).x_labels(6).y_labels(6).x_desc("x").draw()?;
    let across = width.div_ceil(MAX_CELLS);
    let up = height.div_ceil(MAX_CELLS);
    let cell = |x: usize, y: usize| {
        let fill = colour(shade(solution, x + width * (y + height * (depth / 2)))).filled();
        Rectangle::new([(x, y), (width.min(x + across), height.min(y + up))], fill)
    };
    map.draw_series((0..height).step_by(up).flat_map(|y| (0..width).step_by(across).map(move |x| cell(x, y))))?;

    let mut legend = ChartBuilder::on(&legend)
        .margin_top(42)
        .margin_bottom(56)
        .margin_right(8)
        .right_y_label_area_size(38)
        .build_cartesian_2d(0..1, 0.0..1.0)?;
    legend.configure_mesh().disable_mesh().label_style(font(14)).y_labels(3).draw()?;
    let band = |step: i32| {
        Rectangle::new(
            [(0, f64::from(step) / 50.0), (1, f64::from(step + 1) / 50.0)],
            colour((f64::from(step) + 0.5) / 50.0).filled(),
        )
    };
    legend.draw_series((0..50).map(band)).map(drop)
}
