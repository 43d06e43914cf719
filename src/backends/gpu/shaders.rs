//! The files under `shaders/`, and how a kernel's source is put together from them.
//!
//! A line `#import PATH` brings in another file, once. A word that starts with `$` is filled in from a `Variant`.

use crate::error::{Result, fail};

pub(super) const WORKGROUP: usize = 64;
/// `ROUNDS` in `shaders/shared/threads/one.wgsl`.
pub(super) const ITEMS_PER_REDUCING_THREAD: usize = 8;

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
            /// Its path and its text.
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
    BinaryCompact: Each = "binary/compact",
    BinaryMeasureMessages: Reduce = "binary/measure_messages",
    BinaryPropagateBeliefs: Each = "binary/propagate_beliefs",
    BinaryPropagateEdges: Each = "binary/propagate_edges",
    BinarySweep: Each = "binary/sweep",
    BinaryWake: Each = "binary/wake",
    DenseDual: Each = "dense/dual",
    DenseEdges: Each = "dense/edges",
    DenseMeasureEdges: Reduce = "dense/measure_edges",
    DenseRestore: Each = "dense/restore",
    DenseSoftmax: Each = "dense/softmax",
    GeneralAdmmBeliefs: Each = "general/admm_beliefs",
    GeneralAdmmDual: Each = "general/admm_dual",
    GeneralAdmmMeasureFactors: Reduce = "general/admm_measure_factors",
    GeneralAdmmPotentials: Each = "general/admm_potentials",
    GeneralBundleHeat: Each = "general/bundle_heat",
    GeneralBundleMessages: Each = "general/bundle_messages",
    GeneralGatherHeat: Each = "general/gather_heat",
    GeneralImpliedMarginals: Each = "general/implied_marginals",
    GeneralPieceDivergences: Each = "general/piece_divergences",
    GeneralPieceSums: Each = "general/piece_sums",
    GeneralSweepBeliefs: Each = "general/sweep_beliefs",
    GeneralSweepMessages: Each = "general/sweep_messages",
    GeneralSweepMultipliers: Each = "general/sweep_multipliers",
    GeneralWake: Each = "general/wake",
    Copy: Each = "shared/copy",
    Gather: Each = "shared/gather",
    PairsAdmmBeliefs: Each = "shared/pairs/admm_beliefs",
    PairsAdmmEdges: Each = "shared/pairs/admm_edges",
    PairsMeasureEdges: Reduce = "shared/pairs/measure_edges",
    PairsMeasureVariables: Reduce = "shared/pairs/measure_variables",
    SlotsBundleMultipliers: Each = "shared/slots/bundle_multipliers",
    SlotsMeasureSlots: Reduce = "shared/slots/measure_slots",
    SlotsMeasureVariables: Reduce = "shared/slots/measure_variables",
    Tick: Each = "shared/tick",
    Total: Reduce = "shared/total",
}

const LIBRARIES: &[(&str, &str)] = &[
    shader_file!("binary/messages"),
    shader_file!("binary/spins"),
    shader_file!("dense/tensors"),
    shader_file!("general/buffers"),
    shader_file!("general/encodings/entries"),
    shader_file!("general/encodings/potts"),
    shader_file!("general/encodings/products"),
    shader_file!("general/encodings/rows"),
    shader_file!("general/encodings/tensor"),
    shader_file!("general/entry"),
    shader_file!("general/message"),
    shader_file!("general/pieces"),
    shader_file!("quantum/eigen"),
    shader_file!("quantum/qubits"),
    shader_file!("shared/each"),
    shader_file!("shared/inertia"),
    shader_file!("shared/math"),
    shader_file!("shared/pairs/buffers"),
    shader_file!("shared/pairs/wiring/graph"),
    shader_file!("shared/pairs/wiring/lattice"),
    shader_file!("shared/params"),
    shader_file!("shared/reduce"),
    shader_file!("shared/slots/buffers"),
    shader_file!("shared/threads/one"),
    shader_file!("shared/threads/workgroup"),
];

/// Which entry point a kernel imports.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Entry {
    /// It defines `run`.
    Each,
    /// It defines `measure`, whose results are summed.
    Reduce,
}

/// `$threads`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum ThreadsPerItem {
    #[default]
    One,
    Workgroup,
}

/// `$wiring`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum Wiring {
    #[default]
    Graph,
    Lattice,
}

/// `$formulas`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum Formulas {
    #[default]
    Spins,
    Qubits,
}

/// The choices that turn a kernel's file into a shader.
#[derive(Clone, Debug, Default)]
pub(super) struct Variant {
    pub threads: ThreadsPerItem,
    pub wiring: Wiring,
    pub formulas: Formulas,
    /// `$constants`: declarations that depend on the model.
    pub constants: String,
}

impl ThreadsPerItem {
    /// The turns that a thread takes through a loop over `count` things that its item's threads share out.
    pub fn turns(self, count: usize) -> usize {
        match self {
            Self::One => count,
            Self::Workgroup => count.div_ceil(WORKGROUP),
        }
    }

    /// The most turns through loops that one thread of a reducing kernel takes, given those of each item.
    pub fn longest_thread(self, turns: impl Iterator<Item = usize>) -> usize {
        let mut longest = vec![0; if self == Self::One { ITEMS_PER_REDUCING_THREAD } else { 1 }];
        for turns in turns {
            if turns > longest[0] {
                longest[0] = turns;
                longest.sort_unstable();
            }
        }
        longest.iter().sum()
    }

    pub fn items_per_workgroup(self, entry: Entry) -> usize {
        match (self, entry) {
            (Self::One, Entry::Reduce) => ITEMS_PER_REDUCING_THREAD * WORKGROUP,
            (Self::One, Entry::Each) => WORKGROUP,
            (Self::Workgroup, _) => 1,
        }
    }
}

impl Variant {
    pub fn source(&self, kernel: KernelId) -> Result<String> {
        let mut source = String::new();
        self.append(kernel.file().1, &mut Vec::new(), &mut source)?;
        Ok(source)
    }

    fn append(&self, text: &str, imported: &mut Vec<String>, source: &mut String) -> Result<()> {
        for line in text.lines() {
            let Some(path) = line.strip_prefix("#import ").map(|path| self.fill_in(path)) else {
                source.extend([line, "\n"]);
                continue;
            };
            if !imported.contains(&path) {
                let text = self.text_of(&path)?;
                imported.push(path);
                self.append(text, imported, source)?;
            }
        }
        Ok(())
    }

    fn fill_in(&self, path: &str) -> String {
        let threads = match self.threads {
            ThreadsPerItem::One => "one",
            ThreadsPerItem::Workgroup => "workgroup",
        };
        let wiring = match self.wiring {
            Wiring::Graph => "graph",
            Wiring::Lattice => "lattice",
        };
        let formulas = match self.formulas {
            Formulas::Spins => "binary/spins",
            Formulas::Qubits => "quantum/qubits",
        };
        path.replace("$threads", threads).replace("$wiring", wiring).replace("$formulas", formulas)
    }

    fn text_of(&self, path: &str) -> Result<&str> {
        match LIBRARIES.iter().find(|library| library.0 == path) {
            Some((_, text)) => Ok(text),
            None if path == "$constants" => Ok(&self.constants),
            None => fail!(Gpu, "a shader imports {path}, which does not exist"),
        }
    }
}
