//! What one iteration of an engine does.

/// The inner steps that the double loop takes with each linearisation.
pub(crate) const DOUBLE_LOOP_INNER_STEPS: u64 = 5;

/// The updates that every back end has kernels for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Update {
    /// The Bregman ADMM, whose state is multipliers and potentials.
    Admm,
    /// Belief propagation with all messages from the old ones. Its state is messages.
    Propagation,
    /// The relaxed sweep, colour by colour. Its state is messages.
    Sweep,
}

/// All updates. The reference path runs every one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Algorithm {
    Common(Update),
    ExactAdmm,
    LinearAdmm,
    SequentialPropagation,
    DoubleLoop,
}

impl Update {
    #[cfg(test)]
    pub const ALL: [Self; 3] = [Self::Admm, Self::Sweep, Self::Propagation];
}

impl Algorithm {
    /// The update that the f32 engines would run, if they have one.
    pub fn common(self) -> Option<Update> {
        match self {
            Self::Common(update) => Some(update),
            Self::ExactAdmm | Self::LinearAdmm | Self::SequentialPropagation | Self::DoubleLoop => None,
        }
    }

    pub fn has_potentials(self) -> bool {
        match self {
            Self::Common(Update::Admm) | Self::ExactAdmm | Self::LinearAdmm => true,
            Self::Common(Update::Propagation | Update::Sweep) | Self::SequentialPropagation | Self::DoubleLoop => false,
        }
    }
}
