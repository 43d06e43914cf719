//! Sweeps the transverse field of a quantum Ising model with warm starts, and plots the magnetisation.
//!
//!     cargo run --release --example transverse_field -- [PLOT.svg]

use std::error::Error;

use bethe::{Method, Model, Options, Solver, Status};
use plotters::prelude::*;

const TEMPERATURE: f64 = 0.25;

/// The small field along Z picks one of the two ordered states.
fn model(field: f64) -> bethe::Result<Model> {
    Model::load(format!("quantum-ising:12x12,hx={field},hz=0.01,coupling=1,periodic"))
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut solver = Solver::new(&model(0.0)?, &Options::new().method(Method::Badmm).temperature(TEMPERATURE))?;
    let mut points = Vec::new();
    for field in (0..=50).map(|step| f64::from(step) / 10.0) {
        solver.set_model(&model(field)?)?;
        let solution = solver.solve_warm()?;
        let [x, _, z] = solution.magnetisation().ok_or("the sites are not qubits")?;
        println!(
            "hx {field:.1}: {} in {:4} iterations, X {x:+.4}, Z {z:+.4}",
            solution.status(),
            solution.iterations()
        );
        if solution.status() == Status::Converged {
            points.push((field, [z, -x]));
        }
    }

    plotters::style::register_font("sans-serif", FontStyle::Normal, dejavu::sans::regular())
        .map_err(|_| "the font is damaged")?;
    let path = std::env::args().nth(1).unwrap_or("transverse_field.svg".into());
    let area = SVGBackend::new(&path, (560, 380)).into_drawing_area();
    area.fill(&WHITE)?;
    let mut builder = ChartBuilder::on(&area);
    builder
        .margin(14)
        .caption(format!("magnetisation at T = {TEMPERATURE}"), ("sans-serif", 18))
        .x_label_area_size(42)
        .y_label_area_size(40);
    let mut chart = builder.build_cartesian_2d(0.0..5.0, 0.0..1.02)?;
    chart.configure_mesh().max_light_lines(0).label_style(("sans-serif", 14)).x_desc("transverse field hx").draw()?;
    for (axis, name, colour) in [(0, "Z", RGBColor(0, 114, 178)), (1, "-X", RGBColor(213, 94, 0))] {
        let curve = LineSeries::new(points.iter().map(|(field, means)| (*field, means[axis])), colour.stroke_width(2));
        chart
            .draw_series(curve)?
            .label(name)
            .legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], colour.stroke_width(2)));
    }
    chart.configure_series_labels().label_font(("sans-serif", 14)).background_style(WHITE).draw()?;
    Ok(area.present()?)
}
