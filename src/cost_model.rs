//! The cost model: about how many seconds each kind of work takes on one thread.
//!
//! Budgets are counted in these estimates and not measured, so that a run's choices and warnings repeat. Only their
//! ratios need be right on another machine. `cargo bench --bench cost_model` holds them against the clock.

/// A run of the Bethe solver: in all, for each table entry, and for each entry in each iteration.
pub(crate) const RUN: f64 = 250e-6;
pub(crate) const RUN_PER_ENTRY: f64 = 100e-9;
pub(crate) const BINARY_SWEEP_PER_ENTRY: f64 = 1.2e-9;
pub(crate) const GENERAL_SWEEP_PER_ENTRY: f64 = 4e-9;
pub(crate) const CERTIFICATE_PER_ENTRY: f64 = 20e-9;
pub(crate) const GREEDY_STATE_PER_ENTRY: f64 = 10e-9;
/// Presolve on a model with gates, with the unrolling of its core.
pub(crate) const PRESOLVE_PER_SLOT: f64 = 400e-9;

/// Planning an elimination: one order and its tree, for each table, and one move of the annealing of a tree.
pub(crate) const ORDER_PER_TABLE: f64 = 0.7e-6;
pub(crate) const TREE_MOVE: f64 = 60e-9;
/// One contraction of an elimination for the marginals: in all, for each term of its sums, and for each entry that it
/// reads or writes.
pub(crate) const CONTRACTION: f64 = 400e-9;
pub(crate) const CONTRACTION_PER_TERM: f64 = 0.3e-9;
pub(crate) const CONTRACTION_PER_ENTRY: f64 = 3e-9;
/// What a contraction in logarithms adds for each of its first terms.
pub(crate) const LOG_CONTRACTION_PER_FIRST_TERM: f64 = 120e-9;
pub(crate) const FRESH_MEMORY_PER_ENTRY: f64 = 8e-9;
/// Diagonalising a complex Hamiltonian and a real one, for each cube of its dimension.
pub(crate) const DIAGONALISING_PER_CUBE: f64 = 1e-9;
pub(crate) const REAL_DIAGONALISING_PER_CUBE: f64 = 0.35e-9;
/// The product of a sparse Hamiltonian with one vector of a block.
pub(crate) const PRODUCT_PER_ENTRY: f64 = 0.12e-9;
/// The checks of a quantum model: one window of six qubits, and writing down the stars of the bound on the energy.
pub(crate) const SMALL_QUANTUM_WINDOW: f64 = 300e-6;
pub(crate) const QUANTUM_STAR_PER_SLOT: f64 = 1e-6;

/// Working out a factor's messages for the windows around it.
pub(crate) const SURROUNDINGS_PER_ENTRY: f64 = 110e-9;
/// The smallest window that holds a few loops: with two states, or else for each entry of a mean table and for each
/// term of a product of two.
pub(crate) const SMALL_WINDOW: f64 = 60e-6;
pub(crate) const WINDOW_PER_ENTRY: f64 = 200e-9;
pub(crate) const WINDOW_PER_TERM: f64 = 12e-9;
/// The two bounds on ln Z that take linear time, side by side.
pub(crate) const LINEAR_BOUNDS_PER_ENTRY: f64 = 150e-9;
/// Making the windows' beliefs agree with each other, and taking their energy.
pub(crate) const RECONCILING_PER_ENTRY: f64 = 40e-9;

/// A sweep of one group of chains, for each state of each slot.
pub(crate) const CHAINS_PER_SLOT_VALUE: f64 = 1.5e-9;
/// One exact draw of a joint state, for each variable.
pub(crate) const EXACT_DRAW_PER_VARIABLE: f64 = 100e-9;

/// A sweep of the dual's ascent on pairs: for each slot, and for each cost that it reads.
pub(crate) const PAIR_ASCENT_PER_SLOT: f64 = 10e-9;
pub(crate) const PAIR_ASCENT_PER_COST: f64 = 0.15e-9;
/// A sweep of the dual's ascent on larger factors.
pub(crate) const ASCENT_PER_SLOT: f64 = 120e-9;
pub(crate) const ASCENT_PER_COST: f64 = 2e-9;
/// Proving the ascent's bound and rounding to a joint state, for each slot and for each of its states.
pub(crate) const ROUNDING_PER_SLOT: f64 = 60e-9;
pub(crate) const ROUNDING_PER_SLOT_VALUE: f64 = 3e-9;
pub(crate) const ANNEALER_SET_UP_PER_SLOT: f64 = 40e-9;
/// A sweep of annealing on sixteen replicas of a spin model.
pub(crate) const REPLICAS_PER_SPIN: f64 = 3e-9;
pub(crate) const REPLICAS_PER_BOND: f64 = 0.8e-9;
/// The heat bath: for each variable that it draws, each line of a table that it reads, and each cost in a line.
pub(crate) const HEAT_BATH_PER_DRAW: f64 = 20e-9;
pub(crate) const HEAT_BATH_PER_LINE: f64 = 12e-9;
pub(crate) const HEAT_BATH_PER_COST: f64 = 1e-9;
/// An exact move, besides its elimination: for each factor that it touches, and for each cost.
pub(crate) const MOVE_PER_FACTOR: f64 = 0.25e-6;
pub(crate) const MOVE_PER_COST: f64 = 3e-9;
/// A whole exact move, for each term of its widest sum.
pub(crate) const MOVE_PER_WIDEST_TERM: f64 = 100e-9;
/// Choosing the blocks of a fusion move, and taking the cost of its result.
pub(crate) const FUSION_PER_SLOT_AND_STATE: f64 = 10e-9;
/// The SAT solver: setting it up, and its search.
pub(crate) const SAT_PER_ENTRY: f64 = 100e-9;
pub(crate) const SAT_PER_DECISION: f64 = 10e-6;
pub(crate) const SAT_PER_PROPAGATION: f64 = 100e-9;
pub(crate) const SAT_PER_CONFLICT: f64 = 10e-6;
/// The local search on clauses: for each flip, and for each clause that it looks at to choose one.
pub(crate) const WALK_PER_FLIP: f64 = 80e-9;
pub(crate) const WALK_PER_OCCURRENCE: f64 = 2e-9;
/// Adding up a joint state's cost on clauses.
pub(crate) const CLAUSE_COST_PER_LITERAL: f64 = 5e-9;
