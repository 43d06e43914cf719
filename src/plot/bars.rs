//! A benchmark as bars, on one logarithmic scale.

use plotters::prelude::*;

use super::canvas::{Area, Drawn, FAINT, FIRST, Picture, SECOND, around, font};
use crate::diagnostics::Benchmark;

const LINE: i32 = 24;
const LABELS: i32 = 520;
const BARS: i32 = 460;

impl Picture for Benchmark {
    fn size(&self) -> (u32, u32) {
        let lines: usize = self.workloads().iter().map(|(_, rows)| rows.len() + 2).sum();
        ((LABELS + BARS + 100) as u32, LINE as u32 * (lines as u32 + 2))
    }

    fn draw<B: DrawingBackend>(&self, area: &Area<B>) -> Drawn<B> {
        let workloads = self.workloads();
        let decade = |nanoseconds: f64| nanoseconds.clamp(1e-6, 1e12).log10();
        let scale = around(workloads.iter().flat_map(|(_, rows)| rows).map(|row| decade(row.ns_per_edge)));
        let low = scale.start.floor();
        let high = scale.end.ceil();
        let x_of = |decade: f64| LABELS + ((decade - low) / (high - low) * f64::from(BARS)) as i32;
        area.draw_text("ns per edge and iteration; orange is a software adapter", &font(17), (10, 8))?;
        for power in low as i32..=high as i32 {
            let x = x_of(power.into());
            area.draw(&PathElement::new([(x, LINE + 6), (x, self.size().1 as i32 - LINE)], FAINT))?;
            area.draw_text(&format!("1e{power}"), &font(13), (x - 12, 12))?;
        }
        let mut y = 2 * LINE;
        for (title, rows) in workloads {
            area.draw_text(&title, &font(16), (10, y))?;
            for row in rows {
                y += LINE;
                let end = x_of(decade(row.ns_per_edge));
                area.draw_text(&self.label(row).chars().take(76).collect::<String>(), &font(14), (26, y))?;
                area.draw(&Rectangle::new(
                    [(LABELS, y - 2), (end, y + 15)],
                    if row.software { SECOND } else { FIRST }.filled(),
                ))?;
                area.draw_text(&format!("{:.2}", row.ns_per_edge), &font(14), (end + 6, y))?;
            }
            y += 2 * LINE;
        }
        Ok(())
    }
}
