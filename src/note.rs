//! What a user is told besides the figures. Each kind of note has its sentence here, and nowhere else.

use derive_more::Display;

use crate::error::Error;
use crate::named::named;

named! {
    /// A sign that an answer is far from the truth. An answer without any may be far off too.
    Warning, "warning" {
        /// The entropy is negative, which no distribution's is.
        NegativeEntropy = "negative-entropy",
        /// Z is below the weight of a single joint state.
        BelowKnownState = "below-known-state",
        /// Exact sums over the model's loops, or over some of them, give other beliefs or another energy.
        LoopsMatter = "loops-matter",
        /// The model's file may have meant another order of table entries.
        TableOrder = "table-order",
        /// The model's `.cnf` file asks for a count over some of its variables, and this count is over all.
        ProjectionIgnored = "projection-ignored",
        /// The model's `.alist` file has more checks than bits, so it may be the other way round.
        ChecksFirst = "checks-first",
        /// Rows of the model's Bayesian network do not sum to 1, and were used as written.
        Unnormalised = "unnormalised",
        /// Small changes of the messages grow, as in a glass phase or near a transition.
        Unstable = "unstable",
        /// A quantum model's energy is below a proved bound on that of its ground state.
        BelowGroundState = "below-ground-state",
    }
}

/// Variables and nodes are given as messages name them.
#[derive(Clone, Debug, Display, PartialEq)]
pub(crate) enum Note {
    // Reading files.
    #[display("{_0}: {_1}")]
    InFile(String, Box<Note>),
    #[display(
        "the rows sum to 1 only if the first variable of a scope runs fastest, as pgmpy writes it, so the file was read that way"
    )]
    ReadAsPgmpy,
    #[display("pyAgrum wrote this file, and unlike GeNIe runs a table's first parent fastest, so it was read that way")]
    ReadAsPyagrum,
    #[display(
        "this looks like a file from pyAgrum, which runs a table's first parent fastest, but it was read in the \
               usual order; if pyAgrum wrote it, use --format uai-pyagrum"
    )]
    DoubtfulTableOrder,
    #[display("the lists of numbers after the last table were ignored; give evidence in a file of its own")]
    TrailingLists,
    #[display(
        "some rows do not sum to 1, in {tables} of the tables, first that of {first}; they are used as written, as in \
               pyAgrum. If they are counts, divide each row by its sum first"
    )]
    UnnormalisedRows { tables: usize, first: String },
    #[display(
        "some rows do not sum to 1, in {tables} of the tables, first that of {first}; each was divided by its sum, as in Hugin"
    )]
    DividedRows { tables: usize, first: String },
    #[display(
        "the tables of this XMLBIF 0.2 file sum to 1 in two orders, and were read with the child running slowest, as in JavaBayes"
    )]
    DoubtfulXmlbifOrder,
    #[display(
        "the code has {checks} checks and only {bits} bits; if the file lists its checks first, as the ldpc package does, use --format alist-ldpc"
    )]
    MoreChecksThanBits { checks: usize, bits: usize },
    #[display("{_0} of the variables have no 'w' line, so each of their literals weighs 1/2, as in Cachet")]
    CachetDefault(usize),
    #[display("in a table of one column, each blank line was taken as a case with no evidence")]
    BlankCases,
    #[display("{nodes} of the nodes, first {first}, have no potential, and so are uniform")]
    UniformNodes { nodes: usize, first: String },
    #[display("the header gives {stated} clauses, and the file has {found}")]
    ClauseCount { stated: usize, found: usize },
    #[display("the file asks for a count over some of its variables, and this count is over all of them")]
    Projection,
    #[display("the archive has no format_version, and was read as version 2, with {_0}")]
    NoFormatVersion(String),
    #[display("the archive has unary and pairwise, so its fields or couplings were ignored")]
    SpinArraysIgnored,
    #[display("the observables at the end of each sample were not taken as evidence")]
    ObservablesIgnored,
    #[display("it holds no evidence")]
    NoEvidence,
    #[display("warning: the count is 0, so the numbers after it were ignored")]
    NumbersAfterZeroCount,
    #[display("the time ran out while the model was being read")]
    ModelUnread,
    /// A note that a pickle holds, with any warning's code already in its sentence.
    #[display("{sentence}")]
    Stored { sentence: String, warning: Option<Warning> },

    // Running the Bethe solver.
    #[display("{_0}, so this ran on the CPU")]
    NoGpu(String),
    #[display("{_0} was no quicker, so this ran on the CPU")]
    GpuNoQuicker(String),
    #[display("{_0}; the run went on from its last saved state")]
    GpuFailed(Error),
    #[display("rho adapts during a run, so it goes on from its saved value, {_0:.4}")]
    PenaltyResumed(f64),
    #[display("this release simplifies the model in another way, so the run went on from the checkpoint's beliefs")]
    ResumedFromBeliefs,
    #[display("the checkpoint was not saved: {_0}")]
    CheckpointUnsaved(Error),
    #[display("f32 stalled above the tolerance on {_0}, so the run finished in f64 on the CPU")]
    FinishedInDouble(String),
    #[display("f32 stalled above the tolerance on {_0}, and {_1}; the residuals say how near this answer is")]
    StalledInSingle(String, Error),
    #[display("another answer may be lower, but {_0}")]
    TrialFailed(Error),
    #[display("{_0}")]
    Mode(ModeNote),
    #[display(
        "the first rank held this lattice whole, and sent out its parts; the page on clusters says when that is needed"
    )]
    LatticeHeldWhole,
    #[display("presolve left fewer variables than there are ranks, so the first rank did all the work")]
    RanksIdle,

    // The answer.
    #[display("presolve solved the model exactly: it has no loops left")]
    SolvedByPresolve,
    #[display("the beliefs that presolve gave back do not fit the model; please report this")]
    LiftedBeliefsWrong,
    #[display("the run was stopped while {_0}, before it had an answer")]
    StoppedWhile(&'static str),
    #[display("infeasible: variable {_0} has no state that its factors and the evidence allow")]
    NoStateFor(String),
    #[display("infeasible: {_0}")]
    NoJointState(&'static str),
    #[display("the likeliest states, taken together, break the hard factor over {_0}")]
    BrokenFactor(String),
    #[display("every joint state has costs so large that rounding may show in the marginals")]
    RoundingMayShow,
    #[display("beyond the Bethe answer, a wide noisy-OR leaves the energy and the entropy unknown")]
    EnergyUnknown,
    #[display("{step} was left out: {cause}")]
    StepFailed { step: &'static str, cause: Error },

    // Warnings about the answer.
    #[display("no distribution has an entropy of {_0:.2}, so these beliefs are not the model's")]
    NegativeEntropy(f64),
    #[display("ln Z is too low, since one joint state alone gives {_0:.6}")]
    BelowKnownState(f64),
    #[display("solving {windows} small parts of the model exactly moves their {moved} by {change:.2} on average")]
    WindowsDiffer { windows: usize, moved: &'static str, change: f64 },
    #[display(
        "the marginals are off by {mean:.3} on average, and by {largest:.3} at variable {variable}; the exact ln Z is {log_z:.6}"
    )]
    ExactDiffers { mean: f64, largest: f64, variable: String, log_z: f64 },
    #[display("solving {windows} small parts of the model exactly moves their energy by {percent:.0}% on average")]
    WindowsChangeEnergy { windows: usize, percent: f64 },
    #[display("the energy is {energy:.2}, and it is proved that no state's is below {bound:.2}")]
    BelowGroundState { energy: f64, bound: f64 },
    #[display("small changes of the messages grow, as in a glass phase, where the Bethe answer is poor")]
    ChangesGrow,
    #[display("small changes of the messages hardly decay, as near a transition, where the Bethe answer is poor")]
    ChangesHardlyDecay,
    #[display(
        "of {checked} cases that were held against their exact answers, {off} had a probability off by up to {largest:.3}, and so may the others; the solver exact gives those answers"
    )]
    CasesDiffer { checked: usize, off: usize, largest: f64 },
    #[display("the exact answer is that no joint state is allowed")]
    ExactIsInfeasible,
    #[display("refining moved the marginals by {_0:.2} on average, and they are still not exact")]
    RefiningDiffers(f64),

    // Refining, joints and joint states.
    #[display("cannot refine {_0} but by its exact answer, and that did not fit the time or the memory")]
    OnlyExactRefining(&'static str),
    #[display("the estimate of ln Z fell outside its bounds, so it is the nearer bound, and may be far off")]
    OutsideBounds,
    #[display("refining was stopped before a round had covered every variable")]
    NoWholeRound,
    #[display("some refined marginals were not taken, since their likeliest states break a hard factor")]
    KeptFeasible,
    #[display("the joint of {_0:?} is approximate: the exact one did not fit the time or the memory")]
    JointApproximate(Vec<usize>),
    #[display("the joint of {_0:?} takes them as independent: no window around them was solved")]
    JointIndependent(Vec<usize>),
    #[display("the joint state has a forbidden entry: the search found none without")]
    JointStateForbidden,
    #[display("the joint state is proved to be the best, although the marginals are approximate")]
    JointStateProved,
    #[display("the joint state is approximate, because the search was stopped")]
    JointStateStopped,
    #[display("the joint state is approximate; `bethe best` searches for longer, and gives a bound")]
    JointStateApproximate,

    // Sampling.
    #[display("the chains have not mixed, since {_0}; the errors are understated, and more time may help")]
    Unmixed(String),
    #[display("the answer is from chains that have not quite mixed, so its errors are understated")]
    RefinedByUnmixedChains,
    #[display("there is no ln Z: it needs a ladder of temperatures that settles, which takes a longer run")]
    NoSampledLogZ,
    #[display("the run was long enough for only {_0} of the draws")]
    FewerDraws(usize),
    #[display(
        "a GPU samples only spins and small factors over variables that have the same few states, so this ran on the CPU"
    )]
    ChainsOnCpu,

    // Decoding.
    #[display(
        "no errors can give {count} of the syndromes, so their predictions are 0; counted from 0, the first are {first:?}"
    )]
    ImpossibleShots { count: usize, first: Vec<usize> },
    #[display("the run was stopped, and only the first {_0} shots have predictions")]
    ShotsLeft(usize),
    #[display("these are Bethe marginals, which make a poor decoder; `bethe decode` is far more accurate, and quicker")]
    UseDecode,

    // The search for the best state.
    #[display("the search went on without one of its methods: {_0}")]
    TacticFailed(Error),
    #[display("no allowed state was found, nor a proof that there is none")]
    NoAllowedStateFound,
    #[display("only pairwise tables have kernels for the bound on a GPU, so this ran on the CPU")]
    BoundOnCpu,
}

/// A note that the Bethe answer is one of several. It does not hold of an answer that averages over them.
#[derive(Clone, Copy, Debug, Display, PartialEq)]
pub(crate) enum ModeNote {
    #[display("broke a symmetry: this is one of several equivalent answers, and the symmetric one is a saddle")]
    BrokeSymmetry,
    #[display("the answer may be a saddle: a perturbed run did not converge")]
    MayBeSaddle,
    #[display(
        "a single joint state outweighed the first answer, so the run went on from that state; other answers may be as good"
    )]
    LeftForKnownState,
    #[display("a single joint state outweighs this answer, and a run from that state did not converge")]
    Outweighed,
}

impl Note {
    pub fn warning(&self) -> Option<Warning> {
        match self {
            Self::Stored { warning, .. } => *warning,
            Self::MoreChecksThanBits { .. } => Some(Warning::ChecksFirst),
            Self::DoubtfulTableOrder | Self::DoubtfulXmlbifOrder => Some(Warning::TableOrder),
            Self::UnnormalisedRows { .. } => Some(Warning::Unnormalised),
            Self::Projection => Some(Warning::ProjectionIgnored),
            Self::NegativeEntropy(_) => Some(Warning::NegativeEntropy),
            Self::BelowKnownState(_) => Some(Warning::BelowKnownState),
            Self::WindowsDiffer { .. } | Self::ExactDiffers { .. } => Some(Warning::LoopsMatter),
            Self::ExactIsInfeasible | Self::RefiningDiffers(_) | Self::CasesDiffer { .. } => Some(Warning::LoopsMatter),
            Self::WindowsChangeEnergy { .. } => Some(Warning::LoopsMatter),
            Self::BelowGroundState { .. } => Some(Warning::BelowGroundState),
            Self::ChangesGrow | Self::ChangesHardlyDecay => Some(Warning::Unstable),
            _ => None,
        }
    }

    /// The note as users see it. A warning starts with its code.
    pub fn sentence(&self) -> String {
        match self.warning().filter(|_| !matches!(self, Self::Stored { .. })) {
            Some(warning) => format!("{warning}: {self}"),
            None => self.to_string(),
        }
    }
}

/// A list of different notes, with the sentences and warnings that the public types lend out.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Notes {
    notes: Vec<Note>,
    sentences: Vec<String>,
    warnings: Vec<Warning>,
}

impl Notes {
    pub fn push(&mut self, note: Note) {
        if !self.notes.contains(&note) {
            self.sentences.push(note.sentence());
            self.warnings.extend(note.warning());
            self.notes.push(note);
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = Note> {
        self.notes.iter().cloned()
    }

    pub fn sentences(&self) -> &[String] {
        &self.sentences
    }

    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }

    pub fn checkpoint_error(&self) -> Option<&Error> {
        self.notes.iter().find_map(|note| if let Note::CheckpointUnsaved(error) = note { Some(error) } else { None })
    }
}

impl FromIterator<Note> for Notes {
    fn from_iter<I: IntoIterator<Item = Note>>(notes: I) -> Self {
        let mut all = Self::default();
        notes.into_iter().for_each(|note| all.push(note));
        all
    }
}
