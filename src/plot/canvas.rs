//! Turning a picture into a file, and the look that all pictures share.

use std::io::{self, Write};
use std::ops::Range;
use std::path::Path;

use plotters::coord::Shift;
use plotters::prelude::*;

use crate::atomic;
use crate::error::{Result, fail};
use crate::io::extension;

pub(super) type Area<B> = DrawingArea<B, Shift>;
pub(super) type Drawn<B> = DrawResult<(), B>;

/// Colours that people with any common colour blindness can tell apart.
pub(super) const FIRST: RGBColor = RGBColor(0, 114, 178);
pub(super) const SECOND: RGBColor = RGBColor(213, 94, 0);
pub(super) const GREY: RGBColor = RGBColor(150, 150, 150);
pub(super) const FAINT: RGBColor = RGBColor(228, 228, 228);

pub(super) trait Picture {
    fn size(&self) -> (u32, u32);

    fn draw<B: DrawingBackend>(&self, area: &Area<B>) -> Drawn<B>;
}

pub(super) fn font(size: u32) -> TextStyle<'static> {
    ("sans-serif", size).into_font().color(&BLACK)
}

/// A titled chart with room for its axes' labels.
pub(super) fn chart<'a, B: DrawingBackend>(
    area: &'a Area<B>,
    title: &str,
    label_width: u32,
) -> ChartBuilder<'a, 'static, B> {
    let mut builder = ChartBuilder::on(area);
    builder.margin(14).caption(title, font(17)).x_label_area_size(42).y_label_area_size(label_width);
    builder
}

/// A chart's axes and grid, to be finished and drawn. A function would have to spell out the bounds on both axes.
macro_rules! mesh {
    ($chart:expr) => {
        $chart
            .configure_mesh()
            .light_line_style(TRANSPARENT)
            .bold_line_style(super::canvas::FAINT)
            .label_style(font(14))
            .x_labels(6)
    };
}
pub(super) use mesh;

/// A range around the values, which is never empty.
pub(super) fn around(values: impl Iterator<Item = f64>) -> Range<f64> {
    let (low, high) = values.fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)));
    let margin = (0.05 * (high - low)).max(1e-5 * high.abs()).max(1e-4);
    if low <= high { low - margin..high + margin } else { 0.0..1.0 }
}

/// Writes the values of an axis with as many digits as tell them apart.
pub(super) fn labeller(range: &Range<f64>) -> impl Fn(&f64) -> String + use<> {
    let digits = (2.0 - (range.end - range.start).log10()).clamp(0.0, 6.0) as usize;
    move |value| if value.abs() < 1e9 { format!("{value:.digits$}") } else { format!("{value:.3e}") }
}

/// Draws some curves, with a dot at the end of each, and a legend.
pub(super) fn named_curves<'a, B: DrawingBackend + 'a, C: CoordTranslate<From: Copy + 'static>>(
    chart: &mut ChartContext<'a, B, C>,
    curves: [(&str, RGBColor, Vec<C::From>); 2],
) -> Drawn<B> {
    chart.draw_series(
        curves.iter().filter_map(|(_, colour, points)| Some(Circle::new(*points.last()?, 3, colour.filled()))),
    )?;
    legend(chart, curves, SeriesLabelPosition::UpperRight)
}

/// Draws some curves and their legend.
pub(super) fn legend<'a, B: DrawingBackend + 'a, C: CoordTranslate<From: Copy + 'static>>(
    chart: &mut ChartContext<'a, B, C>,
    curves: [(&str, RGBColor, Vec<C::From>); 2],
    position: SeriesLabelPosition,
) -> Drawn<B> {
    for (name, colour, points) in curves {
        chart
            .draw_series(LineSeries::new(points, colour.stroke_width(2)))?
            .label(name)
            .legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], colour.stroke_width(2)));
    }
    chart.configure_series_labels().position(position).label_font(font(14)).background_style(WHITE.mix(0.85)).draw()
}

/// Draws a bar of one error each way at some points, each of which is a place, a value and an error.
pub(super) fn error_bars<B: DrawingBackend, C: CoordTranslate<From = (f64, f64)>>(
    chart: &mut ChartContext<B, C>,
    points: &[[f64; 3]],
) -> Drawn<B> {
    let bar = |&[at, value, error]: &[f64; 3]| {
        PathElement::new([(at, value - error), (at, value + error)], BLACK.stroke_width(2))
    };
    chart.draw_series(points.iter().filter(|point| point[2] > 0.0).map(bar)).map(drop)
}

/// What is left of an area below its title.
pub(super) fn titled<B: DrawingBackend>(area: &Area<B>, title: &str) -> DrawResult<Area<B>, B> {
    area.margin(8, 0, 0, 0).titled(title, font(20))
}

pub(super) fn check(path: &Path) -> Result<()> {
    if !matches!(extension(path).as_str(), "svg" | "png") {
        fail!(Usage, "{}: a plot's name ends in .svg or .png", path.display());
    }
    atomic::check_writable(path)
}

fn render<B: DrawingBackend>(picture: &impl Picture, backend: B) -> io::Result<()> {
    let area = backend.into_drawing_area();
    area.fill(&WHITE)
        .and_then(|()| picture.draw(&area))
        .and_then(|()| area.present())
        .map_err(|cause| io::Error::other(cause.to_string()))
}

pub(super) fn save(picture: &impl Picture, path: &Path) -> Result<()> {
    check(path)?;
    let (width, height) = picture.size();
    atomic::write(path, |out| {
        // Built in, so that a machine with no fonts draws the same picture.
        plotters::style::register_font("sans-serif", FontStyle::Normal, dejavu::sans::regular())
            .map_err(|_| io::Error::other("the font is damaged"))?;
        if extension(path) == "svg" {
            let mut text = String::new();
            render(picture, SVGBackend::with_string(&mut text, (width, height)))?;
            return out.write_all(text.as_bytes());
        }
        let mut pixels = vec![0; 3 * width as usize * height as usize];
        render(picture, BitMapBackend::with_buffer(&mut pixels, (width, height)))?;
        let mut encoder = png::Encoder::new(out, width, height);
        encoder.set_color(png::ColorType::Rgb);
        let mut writer = encoder.write_header()?;
        writer.write_image_data(&pixels)?;
        Ok(writer.finish()?)
    })
}
