"""ln Z and its gradients in NumPy, for ``bethe.torch`` and ``bethe.jax``.

At a stationary point of the Bethe free energy, the gradient of ln Z in the costs is minus the beliefs.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._model import Model
from ._solver import Solver

# A marginal, and so a gradient, is accurate to about the root of the tolerance.
_DEFAULTS = {"tol": 1e-10}


def batch_shape(unary: tuple[int, ...], edges: int, pairwise: tuple[int, ...]) -> tuple[int, ...]:
    """That of ln Z, from those of the arguments."""
    if len(unary) < 2:
        raise ValueError(f"unary: expected the shape (..., n, r), found {unary}")
    states = unary[-1]
    if pairwise[-2:] != (states, states) or pairwise[-3:-2] not in [(), (1,), (edges,)]:
        table = f"{states}, {states}"
        raise ValueError(f"pairwise: expected the shape ({table}) or (..., {edges} or 1, {table}), found {pairwise}")
    try:
        return np.broadcast_shapes(unary[:-2], pairwise[:-3])
    except ValueError:
        raise ValueError(f"unary, pairwise: the batch shapes {unary[:-2]} and {pairwise[:-3]} do not match") from None


def log_z_and_gradients(
    unary: NDArray[Any], edges: ArrayLike, pairwise: NDArray[Any], options: dict[str, Any]
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]:
    """For each case: ln Z, its gradient of the shape (n, r), and that of the shape (m, r, r)."""
    count = np.size(edges) // 2
    shape = batch_shape(unary.shape, count, pairwise.shape)
    variables, states = unary.shape[-2:]
    tables = pairwise.reshape(1, states, states) if pairwise.ndim == 2 else pairwise
    own = (states, states) if tables.shape[-3] == 1 else (count, states, states)
    is_shared = tables.size == np.prod(own)
    model = Model(np.zeros((variables, states)), edges, tables.reshape(own) if is_shared else np.zeros(own[-2:]))
    settings: dict[str, Any] = {**_DEFAULTS, **options, "factor_beliefs": True}
    batch = Solver(model, **settings).solve_stacked(
        unary=np.broadcast_to(unary, (*shape, variables, states)).reshape(-1, variables, states),
        pairwise=None if is_shared else np.broadcast_to(tables, (*shape, *tables.shape[-3:])).reshape(-1, *own),
    )
    scale = -1 / (options.get("temperature") or 1.0)
    return (
        batch.log_z.reshape(shape),
        scale * batch.marginals.reshape(*shape, variables, states),
        scale * batch.pair_marginals.reshape(*shape, count, states, states),
    )
