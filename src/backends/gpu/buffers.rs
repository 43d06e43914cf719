//! The storage buffers that shaders bind.

use std::collections::HashMap;

use crate::error::{Result, fail};

pub(super) type Buffers = HashMap<BufferId, wgpu::Buffer>;

macro_rules! buffers {
    ($($id:ident = $name:literal,)+) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub(super) enum BufferId {
            $($id),+
        }

        impl BufferId {
            /// The buffer that shaders know by this name.
            pub fn named(name: &str) -> Result<Self> {
                match name {
                    $($name => Ok(Self::$id),)+
                    _ => fail!(Gpu, "a shader binds the unknown buffer {name}"),
                }
            }
        }
    };
}

buffers! {
    Awake = "awake",
    Beliefs = "beliefs",
    Costs = "costs",
    Cursors = "cursors",
    Destination = "destination",
    DualTerms = "dual_terms",
    Ends = "ends",
    Fields = "fields",
    VariableResiduals = "variable_residuals",
    Joint = "joint",
    LastSlots = "last_slots",
    Links = "links",
    Marginals = "marginals",
    Messages = "messages",
    Multipliers = "multipliers",
    Neighbourhoods = "neighbourhoods",
    Outbox = "outbox",
    Partials = "partials",
    PieceResults = "piece_results",
    Places = "places",
    Potentials = "potentials",
    Rungs = "rungs",
    Schedule = "schedule",
    SlotResiduals = "slot_residuals",
    Slots = "slots",
    Source = "source",
    Strengths = "strengths",
    Sums = "sums",
    Tables = "tables",
    Terms = "terms",
    Ticks = "ticks",
    Values = "values",
    Worklist = "worklist",
}
