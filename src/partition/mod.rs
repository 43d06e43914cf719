//! Parts of a model, for the buffers of a GPU and for the ranks of a job, and what they must tell each other.
//!
//! A part owns a range of variables. It holds every factor that touches them, and copies of the other variables in
//! those. A factor on the cut is updated by both its parts, alike, so only beliefs need to be exchanged. Nothing here
//! knows a device.

mod bisect;
mod colouring;
mod cut;
mod greedy;
mod halo;
mod part;
mod placement;
mod ranks;
mod scatter;
pub(crate) mod shared_file;
mod slab;
mod subdomain;
mod transfers;

pub(crate) use colouring::{Colouring, gates_by_colour};
pub(crate) use cut::{Sizes, listed, slabs};
pub(crate) use greedy::colours as greedy_colours;
pub(crate) use halo::Halo;
pub(crate) use part::{Part, Shape};
pub(crate) use placement::{Placement, Run};
pub use ranks::{Communicator, Node, Ranks};
pub(crate) use scatter::{Scatter, Subproblem};
pub(crate) use slab::Slab;
pub(crate) use subdomain::{Subdomain, overlap};
pub(crate) use transfers::{Transfer, span_of_first, transfers};
