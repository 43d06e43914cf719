"""Solving once, or again and again."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import flat_reals
from ._model import Model, Path, load
from ._result import Result

if TYPE_CHECKING:
    from typing_extensions import Unpack

Evidence: TypeAlias = Mapping[Any, Any] | Path | None

# Beyond this many pair entries, factor beliefs are computed only when asked for.
_ENTRIES_BY_DEFAULT = 2**25


class ConvergenceWarning(RuntimeWarning):
    """A run ended without the certificate."""


class AccuracyWarning(UserWarning):
    """There is a sign that the answer is far from the true marginals. An answer without one may be far off too."""


class Progress(NamedTuple):
    """What a callback is given after each measurement."""

    iteration: int
    primal_residual: float
    dual_residual: float


class Options(TypedDict, total=False):
    """The keyword options of ``solve`` and ``Solver``. They mean what those of ``bethe solve`` do.

    ``factor_beliefs`` is on unless the model has over about 30 million table entries.
    ``joint_state`` asks for a joint state, and ``trace`` for the free energy along the way.
    ``joint`` is a list of scopes, each a list of variables. ``checks`` is ``"usual"`` by default.
    """

    solver: str
    device: str
    kernels: str
    tol: float
    max_iter: int | None
    time_limit: float | None
    refine: float | None
    joint: Sequence[Any] | None
    checks: str
    temperature: float
    rho: float
    damping: float
    tau: float
    threads: int | None
    start: str
    seed: int
    factor_beliefs: bool
    joint_state: bool
    trace: bool
    checkpoint: Path | None
    checkpoint_every: float
    resume: Path | None
    gpu_buffer_limit: int | None


class Solver:
    """Solves one model again and again. The model stays on the device while unary costs or evidence change.

    Args:
        model: a ``Model``, a path, a built-in model's name, a networkx graph or a pgmpy network.
        options: see ``Options``.
    """

    def __init__(self, model: Any, **options: Unpack[Options]) -> None:
        self.model = _as_model(model)
        entries = self.model.factors * self.model._width ** (4 if self.model.is_quantum else 2)
        self._labels = self.model._native.labels()
        self._temperature = options.get("temperature") or 1.0
        self._scopes = _scopes(options.get("joint"))
        joints = [[self._label(self.model._place(variable, "joint")) for variable in scope] for scope in self._scopes]
        settings = {"factor_beliefs": entries <= _ENTRIES_BY_DEFAULT, **options, "joint": joints}
        self._native = _native.Solver(self.model._native, settings)

    def solve(
        self,
        *,
        unary: ArrayLike | None = None,
        evidence: Evidence = None,
        soft_evidence: Evidence = None,
        warm: bool = False,
        callback: Callable[[Progress], object] | None = None,
    ) -> Result:
        """Solve, with the GIL released. What is passed here holds for this call only.

        Args:
            unary: costs that replace the model's own.
            evidence: a mapping from variables to their observed states, or the path of an evidence file.
            soft_evidence: a mapping from variables to a likelihood for each state, or a path.
            warm: whether to start from where the last call ended.
            callback: called after each measurement. An exception in it stops the run, as Ctrl-C does.
        """
        return self._solve(unary, evidence, soft_evidence, warm, callback)

    def solve_batch(
        self,
        *,
        unary: Iterable[ArrayLike] | None = None,
        evidence: Iterable[Evidence] | None = None,
        warm: bool = False,
    ) -> list[Result]:
        """Solve for each of some unary costs, or each of some sets of evidence, or each pair of them."""
        costs, cases = (None if unary is None else list(unary)), (None if evidence is None else list(evidence))
        if isinstance(evidence, Mapping | str):
            raise ValueError("evidence: expected a list, with the evidence of each case")
        counts = {len(items) for items in (costs, cases) if items is not None}
        if len(counts) != 1:
            raise ValueError("unary, evidence: give a list for either, or lists of one length for both")
        results = []
        for at in range(counts.pop()):
            own_costs = costs[at] if costs else None
            results.append(self._solve(own_costs, cases[at] if cases else None, None, warm, None, is_in_batch=True))
        return results

    def solve_temperatures(
        self, temperatures: Iterable[float], *, evidence: Evidence = None, soft_evidence: Evidence = None
    ) -> list[Result]:
        """Solve at each temperature in turn. All but the first start from where the last one ended."""
        results: list[Result] = []
        try:
            for temperature in temperatures:
                self._native.set_temperature(temperature)
                results.append(self._solve(None, evidence, soft_evidence, bool(results), None))
        finally:
            self._native.set_temperature(self._temperature)
        return results

    def _solve(
        self,
        unary: ArrayLike | None,
        evidence: Evidence,
        soft_evidence: Evidence,
        warm: bool,
        callback: Callable[[Progress], object] | None,
        *,
        is_in_batch: bool = False,
    ) -> Result:
        model = self.model if unary is None else self.model.with_unary(unary)
        hard = self._listed(evidence, "evidence", self._state)
        soft = self._listed(soft_evidence, "soft_evidence", self._likelihoods)
        report = None if callback is None else lambda *figures: callback(Progress(*figures))
        solution = self._native.solve(model._native, (hard, soft), bool(warm), is_in_batch, report)
        result = Result(self.model, solution, self._scopes)
        if not result.converged:
            message = "; ".join(
                [f"the run ended as {result.status} after {result.iterations} iterations", *result.notes]
            )
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        if result.warnings:
            sentences = [note for note in result.notes if note.partition(":")[0] in result.warnings]
            warnings.warn("; ".join([*sentences, "refine=SECONDS gets nearer"]), AccuracyWarning, stacklevel=3)
        return result

    def _label(self, place: int) -> int:
        return self._labels[place] if self._labels else place

    def _listed(
        self, given: Evidence, argument: str, convert: Callable[[Hashable, int, Any], Any]
    ) -> Path | list[tuple[int, Any]]:
        if isinstance(given, str | os.PathLike):
            return given
        if given is not None and not isinstance(given, Mapping):
            raise ValueError(f"{argument}: expected a mapping from variables, or a path")
        listed = []
        for variable, value in (given or {}).items():
            place = self.model._place(variable, argument)
            listed.append((self._label(place), convert(variable, place, value)))
        return listed

    def _state(self, variable: Hashable, place: int, state: Any) -> int:
        known = self.model.state_names.get(variable) or range(self.model.states[place])
        if np.ndim(state) > 0 and not isinstance(state, tuple) or state not in known:
            raise ValueError(f"evidence: the variable {variable!r} has no state {state!r}; it has {known}")
        return known.index(state)

    def _likelihoods(self, variable: Hashable, place: int, values: Any) -> list[float]:
        likelihoods, states = flat_reals(values, "soft_evidence"), self.model.states[place]
        if len(likelihoods) != states or not (np.isfinite(likelihoods) & (likelihoods >= 0)).all():
            raise ValueError(f"soft_evidence: the variable {variable!r} needs {states} finite numbers from 0 up")
        return list(likelihoods)


def solve(
    model: Any,
    *,
    evidence: Evidence = None,
    soft_evidence: Evidence = None,
    callback: Callable[[Progress], object] | None = None,
    **options: Unpack[Options],
) -> Result:
    """Compute marginals and ln Z.

    Warns with ``ConvergenceWarning`` if the answer is not certified, and with ``AccuracyWarning`` if
    there is a sign that it is far from the truth.

    The arguments are those of ``Solver`` and ``Solver.solve``.
    """
    return Solver(model, **options)._solve(None, evidence, soft_evidence, False, callback)


def _scopes(joint: Sequence[Any] | None) -> list[tuple[Hashable, ...]]:
    """A list of plain variables is one scope."""
    if joint is None:
        return []
    if isinstance(joint, str) or not isinstance(joint, Iterable):
        raise TypeError("joint: expected a list of scopes, each a list of variables")
    items = list(joint)
    if any(isinstance(item, str) or not isinstance(item, Iterable) for item in items):
        return [tuple(items)]
    return [tuple(scope) for scope in items]


def _as_model(source: Any) -> Model:
    if isinstance(source, Model):
        return source
    if isinstance(source, str | os.PathLike):
        return load(source)
    # pgmpy's networks are networkx graphs too.
    if hasattr(source, "get_cpds") or hasattr(source, "get_factors"):
        return Model.from_pgmpy(source)
    if hasattr(source, "is_directed"):
        return Model.from_networkx(source)
    raise TypeError(f"model: expected a bethe.Model, a path, a graph or a network; found {type(source).__name__}")
