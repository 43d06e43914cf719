//! Methods with nothing to steer: `bp`, `bp-sequential`, `relaxed-bp`, `cccp` and `badmm-exact`.

use crate::engine::{Algorithm, Step};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Fixed {
    pub algorithm: Algorithm,
    pub step: Step,
}
