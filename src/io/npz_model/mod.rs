//! Pairwise models as `.npz` archives. `docs/formats.md` lists the arrays.

mod read;
mod slab;
mod write;

pub(super) use read::read;
pub(super) use slab::read_slab;
pub(super) use write::{check_fits, write};

/// `unary`, `edges` and `pairwise`.
const PLAIN_VERSION: i64 = 1;
/// The version that adds `weights`, `fields` and `couplings`, and a `lattice` in place of `edges`.
const COMPACT_VERSION: i64 = 2;
