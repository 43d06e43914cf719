"""ln Z and its first two derivatives in NumPy, for ``bethe.torch`` and ``bethe.jax``.

At a stationary point of the Bethe free energy, the gradient of ln Z in the costs is minus the beliefs. The Hessian
times a direction is then a difference between the beliefs of two models, one on each side.
"""

import warnings
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._model import Model
from ._solver import AccuracyWarning, Solver

Reals: TypeAlias = NDArray[np.float64]
Pair: TypeAlias = tuple[Reals, Reals]

# A marginal, and so a gradient, is accurate to about the root of the tolerance.
_TOLERANCE = 1e-10
# A difference divides that error by the step, so its solves go further.
_TOLERANCE_OF_DIFFERENCES = 1e-12
# The largest change of a cost in a difference, in units of the temperature.
_STEP = 0.02
# A belief that moves further than this in one step is not near a straight line.
_LARGEST_SMOOTH_CHANGE = 0.25


def batch_shape(unary: tuple[int, ...], edges: int, pairwise: tuple[int, ...]) -> tuple[int, ...]:
    """The shape of ln Z, from the shapes of the arguments."""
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
) -> tuple[Reals, Reals, Reals]:
    """For each case: ln Z, and its gradients of the shapes (n, r) and (m, r, r), where m is 1 for a shared table."""
    count = np.size(edges) // 2
    shape = batch_shape(unary.shape, count, pairwise.shape)
    variables, states = unary.shape[-2:]
    tables = pairwise.reshape(1, states, states) if pairwise.ndim == 2 else pairwise
    own = (states, states) if tables.shape[-3] == 1 else (count, states, states)
    is_shared = tables.size == np.prod(own)
    model = Model(np.zeros((variables, states)), edges, tables.reshape(own) if is_shared else np.zeros(own[-2:]))
    settings: dict[str, Any] = {"tol": _TOLERANCE, **options, "factor_beliefs": True}
    solver = Solver(model, **settings)
    has_one_table = tables.shape[-3] == 1
    if has_one_table:
        solver._native.allow_summed_factor_beliefs()
    batch = solver.solve_stacked(
        unary=np.broadcast_to(unary, (*shape, variables, states)).reshape(-1, variables, states),
        pairwise=None if is_shared else np.broadcast_to(tables, (*shape, *tables.shape[-3:])).reshape(-1, *own),
    )
    scale = -1 / temperature_of(options)
    pairs = batch._summed_pair_marginals() if has_one_table else batch.pair_marginals
    return (
        batch.log_z.reshape(shape),
        scale * batch.marginals.reshape(*shape, variables, states),
        scale * pairs.reshape(*shape, *tables.shape[-3:]),
    )


def temperature_of(options: dict[str, Any]) -> float:
    return float(options.get("temperature") or 1.0)


def hessian_product(costs: Pair, gradients: Pair, direction: Pair, edges: ArrayLike, options: dict[str, Any]) -> Pair:
    """For each case, the change of both gradients along a direction in the unary and the pairwise costs."""
    options = {**options, "tol": min(options.get("tol") or _TOLERANCE, _TOLERANCE_OF_DIFFERENCES)}
    temperature = temperature_of(options)
    shape = np.broadcast_shapes(gradients[0].shape[:-2], direction[0].shape[:-2], direction[1].shape[:-3])
    shapes = [(*shape, *gradients[0].shape[-2:]), (*shape, *gradients[1].shape[-3:])]
    cases = int(np.prod(shape))

    def as_rows(pair: Pair) -> Reals:
        """A row for each case: its unary entries, and then its pairwise ones."""
        return np.hstack(
            [np.broadcast_to(part, own).reshape(cases, -1) for part, own in zip(pair, shapes, strict=True)]
        )

    def as_pair(rows: Reals) -> Pair:
        unary, pairwise = np.split(rows, [np.prod(shapes[0][-2:])], axis=-1)
        leading = rows.shape[:-1]
        return unary.reshape(*leading, *shapes[0][-2:]), pairwise.reshape(*leading, *shapes[1][-3:])

    centre, moves = as_rows(costs), as_rows(direction)
    lengths = _largest(moves)
    steps = _STEP * temperature * moves / np.where(lengths > 0, lengths, 1)
    at_centre = as_rows(gradients)
    # A shared table's gradient is a sum over the edges, and so may change by more than one belief does.
    edges_per_table = max(1, np.size(edges) // 2 // max(1, shapes[1][-3]))
    edges_per_entry = as_rows((np.ones(()), np.full((), float(edges_per_table))))

    def change_at(moved: Reals) -> Reals:
        """The gradients at these costs, with a row for each case, less those at the centre."""
        unary, pairwise = as_pair(moved)
        _, *found = log_z_and_gradients(unary, edges, pairwise, options)
        return np.concatenate([part.reshape(*moved.shape[:-1], -1) for part in found], axis=-1) - at_centre

    above, below = change_at(np.stack([centre + steps, centre - steps]))
    changes = (above - below) / 2
    # Of two answers that are almost equally good, one side may have jumped to the other. Only the nearer side then
    # counts, with a half step on that side to keep the difference of second order.
    has_jumped = temperature * _largest((above + below) / edges_per_entry) > 2 * _STEP
    if has_jumped.any():
        side = np.where(_largest(above) < _largest(below), 1, -1)
        one_sided = side * (4 * change_at(centre + side * steps / 2) - np.where(side > 0, above, below))
        changes = np.where(has_jumped, one_sided, changes)
    if temperature * np.abs(changes / edges_per_entry).max(initial=0) > _LARGEST_SMOOTH_CHANGE:
        message = "the beliefs jump under a small change of the costs, so the second derivative may be far off"
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    by_unary, by_pairwise = as_pair(changes * lengths / (_STEP * temperature))
    return by_unary.reshape(shapes[0]), by_pairwise.reshape(shapes[1])


def _largest(rows: Reals) -> Reals:
    """The largest size of an entry in each row, as a column."""
    return np.asarray(np.abs(rows).max(axis=1, keepdims=True))
