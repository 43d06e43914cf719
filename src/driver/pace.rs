//! What the loop decides by the clock and by signals. Ranks have their own of both, and must decide as one.

use bytemuck::{Pod, Zeroable};

use super::Status;
use crate::monitor::Stop;
use crate::partition::Ranks;

/// All but the slice count the ranks for which they hold.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Pace {
    /// The iterations until the next look.
    pub slice: u64,
    interrupted: u64,
    out_of_time: u64,
    due_to_save: u64,
}

impl Pace {
    pub fn agreed(ranks: Ranks, stop: Option<Stop>, slice: u64, wants_to_save: bool) -> Self {
        let own = Self {
            slice,
            interrupted: (stop == Some(Stop::Interrupted)).into(),
            out_of_time: (stop == Some(Stop::TimeLimit)).into(),
            due_to_save: wants_to_save.into(),
        };
        ranks.reduce(own, |a, b| Self {
            slice: a.slice.min(b.slice),
            interrupted: a.interrupted + b.interrupted,
            out_of_time: a.out_of_time + b.out_of_time,
            due_to_save: a.due_to_save + b.due_to_save,
        })
    }

    pub fn stop(self) -> Option<Status> {
        (self.interrupted > 0).then_some(Status::Interrupted).or((self.out_of_time > 0).then_some(Status::TimeLimit))
    }

    pub fn wants_to_save(self) -> bool {
        self.due_to_save > 0
    }
}
