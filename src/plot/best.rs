//! A search's cost and bound against time, and its states.

use plotters::prelude::*;

use super::PANEL;
use super::canvas::{Area, Drawn, FIRST, Picture, SECOND, around, chart, font, labeller, mesh, named_curves};
use super::lattice::{self, Shown};
use crate::model::Lattice;
use crate::queries::BestState;
use crate::search::Milestone;

impl BestState {
    fn map(&self) -> Option<(Lattice, &[usize])> {
        self.model.factor_graph.graph.lattice.zip(self.states())
    }

    /// A figure holds until the next. The first, from before any search, is so far off that it would flatten the rest.
    fn steps(&self, figure: fn(&Milestone) -> f64) -> Vec<(f64, f64)> {
        let milestones = &self.history[usize::from(self.history.len() > 2)..];
        let ends = milestones.iter().skip(1).map(|next| next.seconds).chain([self.solve_seconds()]);
        let corners = milestones.iter().zip(ends).flat_map(|(at, end)| [(at.seconds, figure(at)), (end, figure(at))]);
        corners.filter(|point| point.1.abs() < 1e300).collect()
    }

    fn draw_progress<B: DrawingBackend>(&self, area: &Area<B>) -> Drawn<B> {
        let curves = [("cost", FIRST, self.steps(|at| at.cost)), ("bound", SECOND, self.steps(|at| at.bound))];
        let range = around(curves.iter().flat_map(|curve| &curve.2).map(|point| point.1));
        let label = labeller(&range);
        let mut chart =
            chart(area, "cost and bound", 78).build_cartesian_2d(0.0..self.solve_seconds().max(1e-3), range)?;
        mesh!(chart).x_desc("seconds").y_label_formatter(&label).draw()?;
        named_curves(&mut chart, curves)
    }
}

impl Picture for BestState {
    fn size(&self) -> (u32, u32) {
        (PANEL.0 * (1 + u32::from(self.map().is_some())), PANEL.1 + 40)
    }

    fn draw<B: DrawingBackend>(&self, area: &Area<B>) -> Drawn<B> {
        let cost = if self.cost().abs() < 1e15 { format!(", cost {:.3}", self.cost()) } else { String::new() };
        let titled = super::canvas::titled(area, &format!("best state: {}{cost}", self.status()))?;
        let panels = titled.split_evenly((1, 1 + usize::from(self.map().is_some())));
        self.draw_progress(&panels[0])?;
        let Some((lattice, states)) = self.map() else { return Ok(()) };
        lattice::draw(&panels[1], &Shown::labels("state", self.model.states(0), |site| states[site]), lattice)
    }
}
