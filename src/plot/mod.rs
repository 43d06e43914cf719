//! Pictures of solutions and benchmarks, as SVG or PNG.

mod bars;
mod best;
mod canvas;
mod chains;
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

type Panel<B> = fn(&Area<B>, &Solution) -> Drawn<B>;

impl Solution {
    /// Draws the run as `.svg` or `.png`: residuals and free energy by iteration, and the
    /// marginals of a lattice or the positions of sensors. A sampled run has its chains' energies and any
    /// correlations in place of the first two.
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

    /// The panels before any map.
    fn panels<B: DrawingBackend>(&self) -> Vec<Panel<B>> {
        if self.updates().is_none() {
            return vec![progress::residuals, progress::free_energy];
        }
        let panels: [Panel<B>; 2] = [chains::energies, chains::correlations];
        let is_shown =
            [self.iterations() > 0 || self.spin_correlations().is_empty(), !self.spin_correlations().is_empty()];
        panels.into_iter().zip(is_shown).filter(|&(_, is_shown)| is_shown).map(|(panel, _)| panel).collect()
    }

    fn has_map(&self) -> bool {
        let has_places = self.model().sensors.is_some() || self.model().factor_graph.graph.lattice.is_some();
        has_places && !self.contents().marginals.is_empty() && self.model().slab.is_none()
    }
}

impl Picture for Solution {
    fn size(&self) -> (u32, u32) {
        (PANEL.0 * (self.panels::<SVGBackend>().len() as u32 + u32::from(self.has_map())), PANEL.1 + 40)
    }

    fn draw<B: DrawingBackend>(&self, area: &Area<B>) -> Drawn<B> {
        let log_z = if self.log_z().abs() < 1e15 {
            format!(", ln Z = {:.3}", (1e3 * self.log_z()).round() / 1e3 + 0.0)
        } else {
            String::new()
        };
        let title = match self.updates() {
            Some(_) => format!("{}{log_z}", if self.is_exact() { "exact".into() } else { self.status().to_string() }),
            None => format!("{}: {} after {} iterations{log_z}", self.method(), self.status(), self.iterations()),
        };
        let panels = self.panels();
        let areas = canvas::titled(area, &title)?.split_evenly((1, panels.len() + usize::from(self.has_map())));
        panels.iter().zip(&areas).try_for_each(|(panel, area)| panel(area, self))?;
        match (areas.get(panels.len()), &self.model().sensors, self.model().factor_graph.graph.lattice) {
            (Some(panel), Some(field), _) => sensors::draw(panel, self, field),
            (Some(panel), _, Some(lattice)) => lattice::draw(panel, &lattice::Shown::marginals(self), lattice),
            _ => Ok(()),
        }
    }
}

impl Series {
    /// Draws the energy, the entropy and the spins' or the sampler's other figures against the temperature, as `.svg` or `.png`.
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
