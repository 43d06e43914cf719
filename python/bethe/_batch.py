"""The cases of a batch, and its results as stacked arrays."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _evidence, _native
from ._evidence import Evidence, SoftEvidence
from ._factors import Band
from ._model import Model
from ._result import Result


class Cases:
    """What differs between the cases, as the native module takes it."""

    unary: NDArray[np.float64] | None = None
    pairwise: NDArray[np.float64] | None = None
    weights: NDArray[np.float64] | None = None
    observed: NDArray[np.int64] | None = None

    def __init__(
        self,
        model: Model,
        *,
        unary: Iterable[ArrayLike] | None = None,
        pairwise: Iterable[ArrayLike | Band] | None = None,
        weights: Iterable[ArrayLike] | None = None,
        evidence: Iterable[Evidence] | None = None,
        soft_evidence: Iterable[SoftEvidence] | None = None,
    ) -> None:
        given = dict(unary=unary, pairwise=pairwise, weights=weights, evidence=evidence, soft_evidence=soft_evidence)
        rows = rows_of(given)
        self.count = count = len(next(iter(rows.values())))
        if count == 0:
            rows = {}
        if isinstance(rows.get("unary"), list) and not _are_alike(rows["unary"]):
            self.unary = np.concatenate([model._flat_unary(costs) for costs in rows["unary"]])
        elif "unary" in rows:
            self.unary = model._flat_unary(rows["unary"], count)
        if isinstance(rows.get("pairwise"), list):
            rows["pairwise"] = [own._table(model._width) if isinstance(own, Band) else own for own in rows["pairwise"]]
        if "pairwise" in rows:
            self.pairwise = model._flat_pairwise(rows["pairwise"], count)
        if "weights" in rows:
            self.weights = model._flat_weights(rows["weights"], count)
        if isinstance(rows.get("evidence"), np.ndarray):
            self.observed = _evidence.observed_states(model, rows.pop("evidence"), count)
        pairs = zip(rows.get("evidence", [None] * count), rows.get("soft_evidence", [None] * count), strict=True)
        has_any = "evidence" in rows or "soft_evidence" in rows
        self.known = [_evidence.known(model, *pair) for pair in pairs] if has_any else []


def _are_alike(items: list[Any]) -> bool:
    """Whether they are arrays of one shape. A grid's costs may have either of two."""
    return all(isinstance(item, np.ndarray) and item.shape == items[0].shape for item in items)


def _is_data_frame(items: Any) -> bool:
    return hasattr(items, "columns") and hasattr(items, "to_dict")


def _rows_of_data_frame(name: str, table: Any) -> Any:
    """Iterating over a pandas table would give its headings. Evidence goes by them, and costs by their order."""
    if not name.endswith("evidence"):
        return table.to_numpy()
    if not table.columns.is_unique:
        raise ValueError(f"{name}: the table has two columns named {table.columns[table.columns.duplicated()][0]!r}")
    return table.to_dict("records") or [{}] * len(table)


def rows_of(given: Mapping[str, Iterable[Any] | None]) -> dict[str, Any]:
    """The arguments that are not None, as arrays or lists of one length."""
    rows: dict[str, Any] = {}
    for name, items in given.items():
        if isinstance(items, Mapping | str | os.PathLike):
            raise ValueError(f"{name}: expected a list, with the {name.replace('_', ' ')} of each case")
        if _is_data_frame(items):
            items = _rows_of_data_frame(name, items)
        if items is not None:
            rows[name] = items if isinstance(items, np.ndarray) and items.ndim > 1 else list(items)
    if len({len(items) for items in rows.values()}) != 1:
        raise ValueError(f"{', '.join(rows or given)}: give a list for any of these, and all of one length")
    return rows


class Batch(Sequence[Result]):
    """The results of ``Solver.solve_stacked``, as arrays whose first axis is the case. ``batch[k]`` is a ``Result``.

    Look at ``status`` first. A figure that a case does not have is NaN, and its marginals are then 0.
    """

    status: NDArray[np.str_]
    converged: NDArray[np.bool_]
    iterations: NDArray[np.int64]
    log_z: NDArray[np.float64]
    free_energy: NDArray[np.float64]
    primal_residual: NDArray[np.float64]
    dual_residual: NDArray[np.float64]
    message_gap: NDArray[np.float64]

    def __init__(self, model: Model, native: _native.Batch, scopes: Sequence[tuple[Hashable, ...]] = ()) -> None:
        """Batches come from ``Solver.solve_stacked``; there is no need to call this."""
        self.model = model
        self._native = native
        self._scopes = scopes
        words, places = native.statuses()
        self.status = np.array(words)[places]
        self.converged = places == words.index("converged")
        figures = native.figures().reshape(-1, 6).T
        self.iterations = figures[0].astype(np.int64)
        self.log_z, self.free_energy, self.primal_residual, self.dual_residual, self.message_gap = figures[1:]

    @cached_property
    def marginals(self) -> NDArray[Any]:
        """Each case's ``Result.marginals``."""
        if self.model.is_quantum:
            return np.array([result.marginals for result in self])
        return self.model._shaped(self._native.marginals(int(self.model.states.sum())), len(self))

    @cached_property
    def pair_marginals(self) -> NDArray[Any]:
        """Each case's ``Result.pair_marginals``."""
        if self.model.is_quantum:
            return np.array([result.pair_marginals for result in self])
        entries = int(self.model.states[self.model.edges].prod(axis=1).sum())
        return self.model._shaped_pairs(self._flat_factor_beliefs((0, self.model.factors), entries), len(self))

    def marginal(self, variable: Hashable) -> NDArray[Any]:
        """Each case's ``Result.marginal`` of one variable, by its name, number or grid indices."""
        place = self.model._place(variable, "variable")
        by_variable = np.moveaxis(self.marginals, 0, len(self.model._shape))
        own = by_variable[np.unravel_index(place, self.model._shape)]
        return np.asarray(own[:, : self.model.states[place]])

    @cached_property
    def factor_beliefs(self) -> list[Any]:
        """For each of ``Result.factor_beliefs``, an array whose first axis is the case; None if it is too wide."""
        if self.model.is_quantum:
            return list(self.pair_marginals.swapaxes(0, 1))
        answered = next((self[int(case)] for case in np.flatnonzero(np.isfinite(self.log_z))), None)
        if answered is None:
            raise ValueError("there are no factor beliefs, since no case has an answer")
        return [
            None if own is None else self._flat_factor_beliefs((at, at + 1), own.size).reshape(len(self), *own.shape)
            for at, own in enumerate(answered.factor_beliefs)
        ]

    def _summed_pair_marginals(self) -> NDArray[np.float64]:
        """For each case, the sum of the edges' beliefs. All variables have the same states."""
        side = self.model._width
        flat = self._flat_factor_beliefs((0, self.model.factors), side * side, are_summed=True)
        return flat.reshape(len(self), side, side)

    def _flat_factor_beliefs(
        self, factors: tuple[int, int], length: int, *, are_summed: bool = False
    ) -> NDArray[np.float64]:
        flat = self._native.factor_beliefs(factors, length, are_summed)
        if flat is None:
            raise ValueError("there are no factor beliefs: they need factor_beliefs=True")
        return flat

    def __len__(self) -> int:
        return len(self._native)

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> list[Result]: ...
    def __getitem__(self, index: int | slice) -> Result | list[Result]:
        numbers = range(len(self))[index]
        if isinstance(numbers, range):
            return [Result(self.model, self._native[number], self._scopes) for number in numbers]
        return Result(self.model, self._native[numbers], self._scopes)

    def __repr__(self) -> str:
        counts = (
            f"{count:,} {status}" for status, count in zip(*np.unique(self.status, return_counts=True), strict=True)
        )
        return f"<bethe.Batch: {', '.join(counts) or 'empty'}>"

    def __getstate__(self) -> dict[str, Any]:
        return {"model": self.model, "results": self[:], "scopes": self._scopes}

    def __setstate__(self, state: dict[str, Any]) -> None:
        native = _native.Batch([result._native for result in state["results"]])
        Batch.__init__(self, state["model"], native, state["scopes"])
