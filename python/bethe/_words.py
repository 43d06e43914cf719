"""The words that options take and results give, as types that a checker and an editor know."""

from typing import Literal, TypeAlias

Status: TypeAlias = Literal[
    "converged",
    "iteration-limit",
    "time-limit",
    "diverged",
    "infeasible",
    "interrupted",
    "stalled",
    "feasible",
    "optimal",
    "sampled",
    "unmixed",
]
Method: TypeAlias = Literal[
    "auto", "badmm", "badmm-exact", "badmm-linear", "bp", "bp-sequential", "relaxed-bp", "cccp", "exact"
]
Kernels: TypeAlias = Literal["auto", "dense"]
Checks: TypeAlias = Literal["free", "usual", "thorough"]
Start: TypeAlias = Literal["uniform", "random"]
WarningCode: TypeAlias = Literal[
    "negative-entropy",
    "below-known-state",
    "loops-matter",
    "table-order",
    "projection-ignored",
    "checks-first",
    "unnormalised",
    "unstable",
    "below-ground-state",
]
Format: TypeAlias = Literal[
    "uai",
    "uai-pyagrum",
    "lg",
    "fg",
    "npz",
    "bif",
    "bifxml",
    "xmlbif",
    "net",
    "xdsl",
    "cnf",
    "wcnf",
    "coo",
    "gset",
    "alist",
    "dem",
    "alist-ldpc",
    "coo-spin",
    "coo-binary",
]
NamedDevice: TypeAlias = Literal["auto", "gpu", "vulkan", "metal", "dx12", "gl", "cpu", "reference"]
# No literal type can list every adapter, "gpu:N".
Device: TypeAlias = NamedDevice | str
