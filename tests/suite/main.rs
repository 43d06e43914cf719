//! Tests through the public interface and the command. They are one binary, so that they link once.

mod auto;
mod batches;
mod best;
mod brute_force;
mod checkpoints;
mod clauses;
mod combinations;
mod command_line;
mod decoding;
mod edge_cases;
mod factors;
mod formats;
mod huge_costs;
mod joints;
mod layers;
mod names;
mod paper;
mod properties;
mod quantum;
mod quantum_windows;
#[cfg(feature = "mpi")]
mod ranks;
mod readers;
mod refine;
mod reuse;
mod samples;
mod sampling;
mod spins;
mod stopping;
mod support;
mod temperatures;
mod warnings;
