//! The named choices of a run, as they are written on the command line and in results.

use crate::engine::{Algorithm, Update};
use crate::monitor::Stop;
use crate::named::named;

named! {
    /// The algorithm: `--solver` on the command line.
    Method, "solver" {
        /// Relaxed sweeps over an active set, with `Badmm` in reserve. It leaves symmetric saddles.
        Auto = "auto",
        /// The paper's Bregman ADMM, with a guard against cycling.
        Badmm = "badmm",
        /// The algorithm of the paper's convergence theorem. Pairwise models only.
        BadmmExact = "badmm-exact",
        /// `Badmm` with a linear dual step, which the paper reports as failing.
        BadmmLinear = "badmm-linear",
        /// Belief propagation, with all messages from the old ones.
        Bp = "bp",
        /// Belief propagation, with each message from the newest ones.
        BpSequential = "bp-sequential",
        /// Belief propagation in which each belief holds on to its last value.
        RelaxedBp = "relaxed-bp",
        /// The concave-convex double loop.
        Cccp = "cccp",
        /// No approximation: variable elimination, or diagonalisation. Small or narrow models only.
        Exact = "exact",
    }
}

impl Method {
    /// The method that runs `algorithm` and nothing else.
    pub(crate) fn of(algorithm: Algorithm) -> Self {
        match algorithm {
            Algorithm::Common(Update::Admm) => Self::Badmm,
            Algorithm::Common(Update::Propagation) => Self::Bp,
            Algorithm::Common(Update::Sweep) => Self::RelaxedBp,
            Algorithm::ExactAdmm => Self::BadmmExact,
            Algorithm::LinearAdmm => Self::BadmmLinear,
            Algorithm::SequentialPropagation => Self::BpSequential,
            Algorithm::DoubleLoop => Self::Cccp,
        }
    }
}

named! {
    /// The first beliefs.
    Start, "start" {
        /// All states alike.
        Uniform = "uniform",
        /// Standard normal log beliefs, from [`Options::seed`](crate::Options::seed).
        Random = "random",
    }
}

named! {
    /// How a run ended.
    Status, "status" {
        /// The answer passed the certificate, in f64 on the CPU.
        Converged = "converged",
        /// The iterations ran out first.
        IterationLimit = "iteration-limit",
        /// The time ran out first.
        TimeLimit = "time-limit",
        /// A figure is not finite, or a multiplier is far beyond what the costs could cause.
        Diverged = "diverged",
        /// The model, with its evidence, allows no joint state.
        Infeasible = "infeasible",
        /// [`Monitor::stop`](crate::Monitor::stop) was called.
        Interrupted = "interrupted",
        /// Rounding in f32 keeps the residuals above the tolerance, and there is no memory to go on in f64.
        Stalled = "stalled",
        /// The likeliest states break no hard factor, as [`Options::until_feasible`](crate::Options::until_feasible)
        /// asked.
        Feasible = "feasible",
        /// A [`BestState`](crate::BestState)'s bound has met its cost. An allowed state without that proof is
        /// `Feasible`.
        Optimal = "optimal",
        /// The chains of [`Solver::sample`](crate::Solver::sample) passed the tests of mixing, or its answer is exact.
        Sampled = "sampled",
        /// The chains of a sampling run failed the tests of mixing. The errors of its figures are understated.
        Unmixed = "unmixed",
    }
}

impl Status {
    /// Whether the run did what it was asked to.
    pub(crate) fn is_success(self) -> bool {
        matches!(self, Self::Converged | Self::Feasible | Self::Optimal | Self::Sampled)
    }
}

impl From<Stop> for Status {
    fn from(stop: Stop) -> Self {
        match stop {
            Stop::Interrupted => Self::Interrupted,
            Stop::TimeLimit => Self::TimeLimit,
        }
    }
}
