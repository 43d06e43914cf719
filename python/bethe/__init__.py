"""Certified marginals and ln Z of large graphical models, on any GPU or CPU.

>>> import bethe
>>> result = bethe.solve(bethe.load("spin-glass:50x50,sigma=5"))
>>> result.status, result.marginals.shape
('converged', (2500, 2))
"""

import importlib
import os
import sys
from types import ModuleType
from typing import Any

from . import _native
from ._batch import Batch
from ._best import BestState, best_state
from ._decoder import Decoder, SyndromeWarning
from ._factors import And, AtMostOne, Clause, ExactlyOne, NoisyOr, Or, Parity, Potts, TruncatedLinear
from ._model import Model, load
from ._result import Joint, Result
from ._sample import sample
from ._solver import AccuracyWarning, ConvergenceWarning, Options, Progress, Solver, solve
from ._words import Status

__all__ = [
    "AccuracyWarning",
    "And",
    "AtMostOne",
    "Batch",
    "BestState",
    "Clause",
    "ConvergenceWarning",
    "Decoder",
    "ExactlyOne",
    "Joint",
    "Model",
    "NoisyOr",
    "Options",
    "Or",
    "Parity",
    "Potts",
    "Progress",
    "Result",
    "Solver",
    "Status",
    "SyndromeWarning",
    "TruncatedLinear",
    "adapters",
    "best_state",
    "load",
    "sample",
    "sinter_decoders",
    "solve",
]
__version__: str = _native.VERSION

if sys.platform == "linux":
    # With no desktop session, Mesa complains on standard error while it looks for a display.
    # putenv reaches native code and leaves os.environ as it is.
    os.putenv("XDG_RUNTIME_DIR", os.environ.get("XDG_RUNTIME_DIR") or "/nonexistent")


def adapters() -> list[str]:
    """Describe every GPU adapter, best first. Each starts with its name as a device, ``gpu:N``."""
    return _native.adapters()


def sinter_decoders() -> dict[str, Any]:
    """The ``custom_decoders`` of ``sinter.collect``. They have one decoder, called ``bethe``. It needs sinter."""
    from ._sinter import SinterDecoder

    return {"bethe": SinterDecoder()}


def __getattr__(name: str) -> ModuleType:
    """``bethe.torch`` and ``bethe.jax`` are imported when they are first used, since their frameworks are optional."""
    if name in ("torch", "jax"):
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
