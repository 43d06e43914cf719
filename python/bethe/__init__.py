"""Certified marginals and ln Z of large graphical models, on any GPU or CPU.

>>> import bethe
>>> result = bethe.solve(bethe.load("spin-glass:50x50,sigma=5"))
>>> result.status, result.marginals.shape
('converged', (2500, 2))
"""

import os
import sys

from . import _native
from ._model import Model, load
from ._result import Joint, Result
from ._solver import AccuracyWarning, ConvergenceWarning, Options, Progress, Solver, solve

__all__ = [
    "AccuracyWarning",
    "ConvergenceWarning",
    "Joint",
    "Model",
    "Options",
    "Progress",
    "Result",
    "Solver",
    "adapters",
    "load",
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
