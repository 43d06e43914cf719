//! Pictures of solutions and benchmarks, as SVG or PNG.

mod bars;
mod best;
mod canvas;
mod lattice;
mod progress;
mod sensors;
mod series;

use std::path::Path;

use plotters::prelude::*;

use crate::diagnostics::Benchmark;
use crate::error::Result;
use crate::queries::{BestState, Series, Solution};
use canvas::{Area, Drawn, Picture};

const PANEL: (u32, u32) = (460, 420);

impl Solution {
    /// Draws the run as `.svg` or `.png`: residuals and free energy by iteration, and the
    /// marginals of a lattice or the positions of sensors.
    ///
    /// The free energy has a curve only if [`Options::trace`](crate::Options::trace) was set.
    ///
    /// # Errors
    /// If the extension is neither `.svg` nor `.png`, or the file cannot be written.
    pub fn plot(&self, path: impl AsRef<Path>) -> Result<()> {
        canvas::save(self, path.as_ref())
    }

    /// Fails if [`plot`](Self::plot) could not write to `path`. Call it before a long run.
    ///
    /// # Errors
    /// If the extension is neither `.svg` nor `.png`, or the file cannot be written.
    pub fn check_plot_path(path: impl AsRef<Path>) -> Result<()> {
        canvas::check(path.as_ref())
    }

    fn has_map(&self) -> bool {
        let has_places = self.model().sensors.is_some() || self.model().factor_graph.graph.lattice.is_some();
        has_places && !self.contents().marginals.is_empty() && self.model().slab.is_none()
    }
}

impl Picture for Solution {
    fn size(&self) -> (u32, u32) {
        (PANEL.0 * (2 + u32::from(self.has_map())), PANEL.1 + 40)
    }

    fn draw<B: DrawingBackend>(&self, area: &Area<B>) -> Drawn<B> {
        let log_z = if self.log_z().abs() < 1e15 {
            format!(", ln Z = {:.3}", (1e3 * self.log_z()).round() / 1e3 + 0.0)
        } else {
            String::new()
        };
        let title = format!("{}: {} after {} iterations{log_z}", self.method(), self.status(), self.iterations());
        let panels = area
            .margin(8, 0, 0, 0)
            .titled(&title, canvas::font(20))?
            .split_evenly((1, 2 + usize::from(self.has_map())));
        progress::residuals(&panels[0], self)?;
        progress::free_energy(&panels[1], self)?;
        match (panels.get(2), &self.model().sensors, self.model().factor_graph.graph.lattice) {
            (Some(panel), Some(field), _) => sensors::draw(panel, self, field),
            (Some(panel), _, Some(lattice)) => lattice::draw(panel, &lattice::Shown::marginals(self), lattice),
            _ => Ok(()),
        }
    }
}

impl Series {
    /// Draws the energy, the entropy and any spins against the temperature, as `.svg` or `.png`.
    ///
    /// # Errors
    /// If the extension is neither `.svg` nor `.png`, or the file cannot be written.
    pub fn plot(&self, path: impl AsRef<Path>) -> Result<()> {
        canvas::save(self, path.as_ref())
    }
}

impl BestState {
    /// Draws the cost and the bound against time, and the states of a lattice, as `.svg` or `.png`.
    ///
    /// # Errors
    /// If the extension is neither `.svg` nor `.png`, or the file cannot be written.
    pub fn plot(&self, path: impl AsRef<Path>) -> Result<()> {
        canvas::save(self, path.as_ref())
    }
}

impl Benchmark {
    /// Draws the time per edge and iteration of each workload on each device, as `.svg` or `.png`.
    ///
    /// # Errors
    /// If the extension is neither `.svg` nor `.png`, or the file cannot be written.
    pub fn plot(&self, path: impl AsRef<Path>) -> Result<()> {
        canvas::save(self, path.as_ref())
    }
}
