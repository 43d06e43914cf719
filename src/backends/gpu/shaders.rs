//! The files under `shaders/`, and how a kernel's source is put together from them.
//!
//! A line `#import PATH` brings in another file, once. A word that starts with `$` is filled in from a `Variant`.
//! A line `#each STATEMENT` is written out for every value of the index that it names, as `[INDEX]` or `INDEXu`. The
//! indices are `STATE`; `SIDE` of a factor; `OTHER`, for all its sides but one; `JOINT`, for their joint states; `TURN`,
//! for the states that one lane of a team holds; `HALVING`, for the steps in which a team sums its lanes; and `CHAIN`.

use std::borrow::Cow;

use crate::error::{Result, fail};

pub(super) const WORKGROUP: usize = 64;
/// `ROUNDS` in `shaders/shared/threads/one.wgsl`.
const ITEMS_PER_REDUCING_THREAD: usize = 8;

/// `PER_THREAD` in `shaders/shared/compact.wgsl`.
const ITEMS_PER_TILE_THREAD: usize = 16;

macro_rules! shader_file {
    ($path:literal) => {
        ($path, include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/shaders/", $path, ".wgsl")))
    };
}

macro_rules! kernels {
    ($($name:ident: $entry:ident = $path:literal,)+) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub(super) enum KernelId {
            $($name),+
        }

        impl KernelId {
            /// The path and the text of the kernel's shader.
            pub fn file(self) -> (&'static str, &'static str) {
                match self {
                    $(Self::$name => shader_file!($path)),+
                }
            }

            pub fn entry(self) -> Entry {
                match self {
                    $(Self::$name => Entry::$entry),+
                }
            }
        }
    };
}

kernels! {
    AscentPass: Each = "ascent/pass",
    BinaryMeasureMessages: Reduce = "binary/measure_messages",
    BinaryPropagateBeliefs: Each = "binary/propagate_beliefs",
    BinaryPropagateEdges: Each = "binary/propagate_edges",
    BinaryRestoreSums: Each = "binary/restore_sums",
    BinarySweep: Each = "binary/sweep",
    DenseDual: Each = "dense/dual",
    DenseEdges: Each = "dense/edges",
    DenseMeasureEdges: Reduce = "dense/measure_edges",
    DenseRestore: Each = "dense/restore",
    DenseSoftmax: Each = "dense/softmax",
    DrawsFill: Each = "draws/fill",
    FewStatesAdmmBeliefs: Each = "few_states/admm_beliefs",
    FewStatesAdmmDual: Each = "few_states/admm_dual",
    FewStatesAdmmMeasureFactors: Reduce = "few_states/admm_measure_factors",
    FewStatesMeasureMessages: Reduce = "few_states/measure_messages",
    FewStatesMeasureVariables: Reduce = "few_states/measure_variables",
    FewStatesPropagateBeliefs: Each = "few_states/propagate_beliefs",
    FewStatesPropagateMessages: Each = "few_states/propagate_messages",
    FewStatesSweep: Each = "few_states/sweep",
    FewStatesSweepBeliefs: Each = "few_states/sweep_beliefs",
    FewStatesSweepMessages: Each = "few_states/sweep_messages",
    FusedFinishCopies: Each = "general/fused/finish_copies",
    FusedMeasureMessages: Reduce = "general/fused/measure_messages",
    FusedSweep: Each = "general/fused/sweep",
    GeneralAdmmBeliefs: Each = "general/admm_beliefs",
    GeneralAdmmDual: Each = "general/admm_dual",
    GeneralAdmmMeasureFactors: Reduce = "general/admm_measure_factors",
    GeneralAdmmPotentials: Each = "general/admm_potentials",
    GeneralBundleResiduals: Alone = "general/bundle_residuals",
    GeneralBundleMessages: Each = "general/bundle_messages",
    GeneralGateDivergences: Reduce = "general/gate_divergences",
    GeneralGateMessages: Alone = "general/gate_messages",
    GeneralGatherResiduals: Alone = "general/gather_residuals",
    GeneralImpliedMarginals: Each = "general/implied_marginals",
    GeneralPieceDivergences: Each = "general/piece_divergences",
    GeneralPieceSums: Each = "general/piece_sums",
    GeneralSweepBeliefs: Each = "general/sweep_beliefs",
    GeneralSweepMessages: Each = "general/sweep_messages",
    GeneralSweepMultipliers: Each = "general/sweep_multipliers",
    GeneralWake: Alone = "general/wake",
    ImageMeasureMessages: Reduce = "image/measure_messages",
    ImageRestoreSums: Each = "image/restore_sums",
    ImageSweep: Each = "image/sweep",
    MinSumAverage: Each = "min_sum/average",
    MinSumStart: Each = "min_sum/start",
    MinSumTestChecks: Each = "min_sum/test_checks",
    MinSumUpdateChecks: Each = "min_sum/update_checks",
    SamplingMeasure: Tile = "sampling/measure",
    SamplingSweep: Each = "sampling/sweep",
    Compact: Tile = "shared/compact",
    Copy: Each = "shared/copy",
    Gather: Each = "shared/gather",
    PairsAdmmBeliefs: Each = "shared/pairs/admm_beliefs",
    PairsAdmmEdges: Each = "shared/pairs/admm_edges",
    PairsMeasureEdges: Reduce = "shared/pairs/measure_edges",
    PairsMeasureVariables: Reduce = "shared/pairs/measure_variables",
    PairsOutdate: Alone = "shared/pairs/outdate",
    PairsWake: Alone = "shared/pairs/wake",
    SlotsBundleMultipliers: Each = "shared/slots/bundle_multipliers",
    SlotsMeasureSlots: Reduce = "shared/slots/measure_slots",
    SlotsMeasureVariables: Reduce = "shared/slots/measure_variables",
    Tick: Each = "shared/tick",
    Total: Reduce = "shared/total",
}

const LIBRARIES: &[(&str, &str)] = &[
    shader_file!("binary/message_sum"),
    shader_file!("binary/messages"),
    shader_file!("binary/spins"),
    shader_file!("dense/tensors"),
    shader_file!("draws/numbers"),
    shader_file!("few_states/buffers"),
    shader_file!("few_states/inputs"),
    shader_file!("few_states/links/graph"),
    shader_file!("few_states/links/lattice"),
    shader_file!("few_states/relax"),
    shader_file!("few_states/tables/factors"),
    shader_file!("few_states/tables/pairs"),
    shader_file!("few_states/vectors"),
    shader_file!("general/buffers"),
    shader_file!("general/encodings/band"),
    shader_file!("general/encodings/entries"),
    shader_file!("general/encodings/gate"),
    shader_file!("general/encodings/potts"),
    shader_file!("general/encodings/products"),
    shader_file!("general/encodings/rows"),
    shader_file!("general/encodings/tensor"),
    shader_file!("general/entry"),
    shader_file!("general/fused/links"),
    shader_file!("general/inputs/multipliers"),
    shader_file!("general/inputs/potentials"),
    shader_file!("general/message"),
    shader_file!("general/message_sums"),
    shader_file!("general/pieces"),
    shader_file!("general/stored_message"),
    shader_file!("image/buffers"),
    shader_file!("image/message"),
    shader_file!("min_sum/buffers"),
    shader_file!("quantum/eigen"),
    shader_file!("quantum/qubits"),
    shader_file!("sampling/chains"),
    shader_file!("sampling/costs/spins"),
    shader_file!("sampling/costs/tables"),
    shader_file!("sampling/threefry"),
    shader_file!("shared/active"),
    shader_file!("shared/each"),
    shader_file!("shared/inertia"),
    shader_file!("shared/math"),
    shader_file!("shared/order/graph"),
    shader_file!("shared/order/lattice"),
    shader_file!("shared/pairs/buffers"),
    shader_file!("shared/pairs/links/graph"),
    shader_file!("shared/pairs/links/lattice"),
    shader_file!("shared/pairs/neighbours"),
    shader_file!("shared/pairs/residuals"),
    shader_file!("shared/pairs/topology"),
    shader_file!("shared/pairs/wiring/graph"),
    shader_file!("shared/pairs/wiring/lattice"),
    shader_file!("shared/params"),
    shader_file!("shared/reduce"),
    shader_file!("shared/schedule"),
    shader_file!("shared/slots/buffers"),
    shader_file!("shared/teams/portable"),
    shader_file!("shared/teams/subgroups"),
    shader_file!("shared/threads/one"),
    shader_file!("shared/threads/team"),
    shader_file!("shared/workgroup/portable"),
    shader_file!("shared/workgroup/subgroups"),
];

/// Which entry point a kernel imports.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Entry {
    /// The shader defines `run`, which is called for each item.
    Each,
    /// The shader defines `run`, and each item has one thread, whatever the family's team size.
    Alone,
    /// The shader has a `main` of its own, in which a workgroup takes a run of items.
    Tile,
    /// The shader defines `measure`, whose results are summed.
    Reduce,
}

/// `$threads` and `$team`: 1, or a power of 2 from 8 up to a workgroup.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct ThreadsPerItem(pub usize);

/// `$inputs`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum Inputs {
    #[default]
    Potentials,
    Multipliers,
}

/// `$wiring`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum Wiring {
    #[default]
    Graph,
    Lattice,
}

/// `$formulas`, and the sampler's `$costs`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum Formulas {
    #[default]
    Spins,
    Qubits,
    PairTables,
    FactorTables,
}

/// The choices that turn a kernel's file into a shader.
#[derive(Clone, Debug, Default)]
pub(super) struct Variant {
    pub threads: ThreadsPerItem,
    pub wiring: Wiring,
    pub formulas: Formulas,
    pub inputs: Inputs,
    /// The ranges of the indices of `#each`: the states of a variable, the variables of a factor, and a thread's chains.
    pub states: usize,
    pub arity: usize,
    pub chains: usize,
    /// `$constants`: declarations that depend on the model.
    pub constants: String,
    /// `$cooperation`. `shader` sets it for each kernel and adapter.
    pub uses_subgroups: bool,
}

/// A kernel as a device compiles it.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Shader {
    /// The WGSL.
    pub source: String,
    /// Whether it goes without naga's checks on indices, divisors and loops.
    pub is_unchecked: bool,
}

impl Default for ThreadsPerItem {
    fn default() -> Self {
        Self::ONE
    }
}

impl ThreadsPerItem {
    pub const ONE: Self = Self(1);

    /// The turns that a thread takes through a loop over `count` things that its item's threads share out.
    pub fn turns(self, count: usize) -> usize {
        count.div_ceil(self.0)
    }

    /// The items that a thread of a reducing kernel takes in turn.
    pub fn rounds(self) -> usize {
        if self == Self::ONE { ITEMS_PER_REDUCING_THREAD } else { 1 }
    }

    /// The most turns through loops that one thread of a reducing kernel takes, given those of each item.
    pub fn longest_thread(self, turns: impl Iterator<Item = usize>) -> usize {
        let mut longest = vec![0; self.rounds()];
        for turns in turns {
            if turns > longest[0] {
                longest[0] = turns;
                longest.sort_unstable();
            }
        }
        longest.iter().sum()
    }

    pub fn items_per_workgroup(self, entry: Entry) -> usize {
        match entry {
            Entry::Each => WORKGROUP / self.0,
            Entry::Alone => WORKGROUP,
            Entry::Tile => ITEMS_PER_TILE_THREAD * WORKGROUP,
            Entry::Reduce => self.rounds() * WORKGROUP / self.0,
        }
    }
}

impl Variant {
    pub fn threads_of(&self, kernel: KernelId) -> ThreadsPerItem {
        if matches!(kernel.entry(), Entry::Alone | Entry::Tile) { ThreadsPerItem::ONE } else { self.threads }
    }

    /// A kernel's shader for an adapter whose subgroups have at least so many threads, or 0 if it has none.
    pub fn shader(&self, kernel: KernelId, subgroup_size: usize) -> Result<Shader> {
        let threads = self.threads_of(kernel);
        let has_teams = threads != ThreadsPerItem::ONE;
        let uses_subgroups = (has_teams || kernel.entry() == Entry::Reduce) && subgroup_size >= threads.0.max(4);
        let mut source = String::new();
        Self { threads, uses_subgroups, ..self.clone() }.append(kernel.file().1, &mut Vec::new(), &mut source)?;
        // The checks add a tenth to a quarter to the instructions of the teams' kernels, and little to those of the others.
        Ok(Shader { source, is_unchecked: has_teams })
    }

    fn append(&self, text: &str, imported: &mut Vec<String>, source: &mut String) -> Result<()> {
        for line in text.lines() {
            if let Some(statement) = line.trim_start().strip_prefix("#each ") {
                source.push_str(&self.written_out(statement));
                continue;
            }
            let Some(path) = line.strip_prefix("#import ").map(|path| self.fill_in(path)) else {
                source.extend([line, "\n"]);
                continue;
            };
            if !imported.contains(&path) {
                let text = self.text_of(&path)?;
                imported.push(path);
                self.append(&text, imported, source)?;
            }
        }
        Ok(())
    }

    fn written_out(&self, statement: &str) -> String {
        let others = self.arity.saturating_sub(1);
        let indices = [
            ("STATE", self.states),
            ("SIDE", self.arity),
            ("OTHER", others),
            ("JOINT", self.states.pow(others as u32)),
            ("CHAIN", self.chains),
            ("TURN", self.threads.turns(self.states)),
            ("HALVING", self.threads.0.ilog2() as usize),
        ];
        let mut lines = String::new();
        for (index, count) in indices {
            let [in_brackets, unsigned] = [format!("[{index}]"), format!("{index}u")];
            for value in (0..count).filter(|_| statement.contains(&in_brackets) || statement.contains(&unsigned)) {
                lines +=
                    &statement.replace(&in_brackets, &format!("[{value}]")).replace(&unsigned, &format!("{value}u"));
                lines.push('\n');
            }
        }
        lines
    }

    fn fill_in(&self, path: &str) -> String {
        let threads = if self.threads == ThreadsPerItem::ONE { "one" } else { "team" };
        let inputs = match self.inputs {
            Inputs::Potentials => "potentials",
            Inputs::Multipliers => "multipliers",
        };
        let wiring = match self.wiring {
            Wiring::Graph => "graph",
            Wiring::Lattice => "lattice",
        };
        let formulas = match self.formulas {
            Formulas::Spins => "binary/spins",
            Formulas::Qubits => "quantum/qubits",
            Formulas::PairTables => "few_states/tables/pairs",
            Formulas::FactorTables => "few_states/tables/factors",
        };
        path.replace("$threads", threads)
            .replace("$wiring", wiring)
            .replace("$formulas", formulas)
            .replace("$costs", if self.formulas == Formulas::Spins { "spins" } else { "tables" })
            .replace("$inputs", inputs)
            .replace("$cooperation", if self.uses_subgroups { "subgroups" } else { "portable" })
    }

    fn text_of(&self, path: &str) -> Result<Cow<'_, str>> {
        match LIBRARIES.iter().find(|library| library.0 == path) {
            Some(&(_, text)) => Ok(text.into()),
            None if path == "$constants" => Ok(self.constants.as_str().into()),
            None if path == "$team" => Ok(format!("const TEAM = {}u;", self.threads.0).into()),
            None => fail!(Gpu, "a shader imports {path}, which does not exist"),
        }
    }
}
