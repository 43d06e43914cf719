//! Judging progress over windows of work.

/// The work in a window, in iterations on the whole model.
const WORK: f64 = 200.0;
/// A window has stalled if its best residual is above this fraction of the one before's.
const PROGRESS: f64 = 0.9;

/// The best residuals of the current window, and of the one before.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Window {
    pub work: f64,
    /// The least residual of the current window, or `None` when a window has just ended.
    pub best: Option<f64>,
    pub previous_best: Option<f64>,
    /// Stalled windows in a row.
    pub stalls: u32,
}

impl Window {
    pub fn record(&mut self, residual: f64, work: f64) {
        let best = self.best.map_or(residual, |best| best.min(residual));
        self.best = Some(best);
        self.work += work;
        if self.work >= WORK {
            let has_stalled = self.previous_best.is_some_and(|previous| best > PROGRESS * previous);
            let stalls = if has_stalled { self.stalls + 1 } else { 0 };
            *self = Self { work: 0.0, best: None, previous_best: Some(best), stalls };
        }
    }

    pub fn has_just_stalled(&self) -> bool {
        self.best.is_none() && self.stalls > 0
    }
}
