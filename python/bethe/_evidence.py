"""Turning evidence, as users give it, into what the native module takes."""

import math
import os
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._arrays import check_shape, flat_reals, suggestion
from ._model import Model, Path

Evidence: TypeAlias = Mapping[Any, Any] | NDArray[Any] | Path | None
SoftEvidence: TypeAlias = Mapping[Any, Any] | Iterable[Any] | Path | None
Known: TypeAlias = tuple[Path | list[tuple[int, int]], Path | list[tuple[int, list[float]]]]


def known(model: Model, evidence: Evidence, soft_evidence: SoftEvidence) -> Known:
    return _hard(model, evidence), _soft(model, soft_evidence)


def observed_states(model: Model, array: NDArray[Any], *cases: int) -> NDArray[np.int64]:
    """A state for each variable, or None or NaN, as a flat array with -1 for those."""
    check_shape(array, "evidence", (*cases, model.variables), (*cases, *model._shape))
    try:
        states: NDArray[np.float64] = np.ma.filled(np.ma.asarray(array, dtype=float), np.nan).reshape(
            *cases, model.variables
        )
    except (TypeError, ValueError):
        raise ValueError("evidence: an array holds the numbers of states, and None or NaN for no state") from None
    is_missing = np.isnan(states)
    bad = np.argwhere(~(is_missing | ((states >= 0) & (states < model.states) & (states == np.floor(states)))))
    if len(bad):
        place = tuple(bad[0].tolist())
        raise ValueError(f"evidence{list(place)}: {states[place]:g} is not one of {model.states[place[-1]]} states")
    return np.where(is_missing, -1, states).astype(np.int64).ravel()


def _hard(model: Model, given: Evidence) -> Path | list[tuple[int, int]]:
    if isinstance(given, str | os.PathLike):
        return given
    if isinstance(given, np.ndarray):
        states = observed_states(model, given).tolist()
        return [(model._label(place), state) for place, state in enumerate(states) if state >= 0]
    if given is not None and not isinstance(given, Mapping):
        raise ValueError("evidence: expected a mapping from variables, a NumPy array of states, or a path")
    listed = []
    for variable, state in (given or {}).items():
        place = model._place(variable, "evidence")
        names = model.state_names.get(variable) or range(model.states[place])
        if _is_missing(state) and not any(name is state for name in model.state_names.get(variable, ())):
            continue
        if np.ndim(state) > 0 and not isinstance(state, tuple) or state not in names:
            hint = f"it has {names}{suggestion(state, model.state_names.get(variable, ()))}"
            raise ValueError(f"evidence: the variable {variable!r} has no state {state!r}; {hint}")
        listed.append((model._label(place), names.index(state)))
    return listed


def _soft(model: Model, given: SoftEvidence) -> Path | list[tuple[int, list[float]]]:
    if isinstance(given, str | os.PathLike):
        return given
    if isinstance(given, Mapping):
        pairs = [(variable, values) for variable, values in given.items() if not _is_missing(values)]
    else:
        tables = [] if given is None else given if isinstance(given, Iterable) else [given]
        pairs = [_of_cpd(model, table) for table in tables]
    listed = []
    for variable, values in pairs:
        place = model._place(variable, "soft_evidence")
        likelihoods, states = flat_reals(values, "soft_evidence"), model.states[place]
        if len(likelihoods) != states or not (np.isfinite(likelihoods) & (likelihoods >= 0)).all():
            raise ValueError(f"soft_evidence: the variable {variable!r} needs {states} finite numbers from 0 up")
        listed.append((model._label(place), likelihoods.tolist()))
    return listed


def _of_cpd(model: Model, table: Any) -> tuple[Hashable, NDArray[np.float64]]:
    """One of pgmpy's, with its values in the order of the model's states."""
    if not hasattr(table, "state_names") or len(table.variables) != 1:
        raise ValueError("soft_evidence: expected a mapping from variables, a path, or CPDs over one variable each")
    variable = table.variables[0]
    values, names = np.asarray(table.values, dtype=float), list(table.state_names[variable])
    own = list(model.state_names.get(variable, names))
    if set(own) == set(names):
        return variable, values[[names.index(name) for name in own]]
    if names != list(range(len(names))):
        raise ValueError(f"soft_evidence: the variable {variable!r} has the states {own}, and its CPD has {names}")
    return variable, values


def _is_missing(value: Any) -> bool:
    """None, NaN, or pandas' NA."""
    if isinstance(value, float | np.floating):
        return math.isnan(value)
    return value is None or type(value).__name__ == "NAType"
