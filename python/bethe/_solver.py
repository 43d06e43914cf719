"""Solving once, or again and again."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple, TypedDict

from numpy.typing import ArrayLike

from . import _native
from ._batch import Batch, Cases, rows_of
from ._evidence import Evidence, SoftEvidence, known
from ._factors import Band
from ._model import Model, Path, load
from ._result import Result
from ._words import Checks, Device, Kernels, Method, Start, WarningCode

if TYPE_CHECKING:
    from typing_extensions import Unpack

# Beyond this many pair entries, factor beliefs are computed only when asked for.
_ENTRIES_BY_DEFAULT = 2**25
_SUCCESSES = ("converged", "feasible")
_REFINE = "refine=SECONDS gets nearer, and for a classical model so does bethe.sample"
_ADVICE: dict[WarningCode, str] = {
    "negative-entropy": _REFINE,
    "below-known-state": _REFINE,
    "loops-matter": _REFINE,
    "unstable": _REFINE,
    "below-ground-state": _REFINE,
    "table-order": 'in Python, load(path, "uai-pyagrum")',
    "checks-first": 'in Python, load(path, "alist-ldpc")',
}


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

    ``factor_beliefs`` is on unless the model has over about 30 million table entries, or logical factors.
    ``joint_state`` asks for a joint state, and ``trace`` for the free energy along the way.
    ``joint`` is a list of scopes, each a list of variables. ``checks`` is ``"usual"`` by default.
    """

    solver: Method
    device: Device
    kernels: Kernels
    tol: float
    max_iter: int | None
    time_limit: float | None
    refine: float | None
    joint: Sequence[Any] | None
    checks: Checks
    temperature: float
    rho: float
    damping: float
    tau: float
    threads: int | None
    start: Start
    seed: int
    factor_beliefs: bool
    joint_state: bool
    until_feasible: bool
    trace: bool
    checkpoint: Path | None
    checkpoint_every: float
    resume: Path | None
    gpu_buffer_limit: int | None


class Solver:
    """Solves one model again and again. The model stays on the device while unary costs or evidence change.

    Args:
        model: a ``Model``, a path, a built-in model's name, or a model of networkx, pgmpy, pyAgrum or dimod.
        options: see ``Options``.
    """

    def __init__(self, model: Any, **options: Unpack[Options]) -> None:
        self.model = as_model(model)
        entries = self.model.factors * self.model._width ** (4 if self.model.is_quantum else 2)
        self._temperature = options.get("temperature") or 1.0
        self._scopes = _scopes(options.get("joint"))
        joints = [[self.model._label(self.model._place(name, "joint")) for name in scope] for scope in self._scopes]
        is_small = entries <= _ENTRIES_BY_DEFAULT and not self.model._native.has_logical_factors()
        settings = {"factor_beliefs": is_small, **options, "joint": joints}
        self._native = _native.Solver(self.model._native, settings)

    def solve(
        self,
        *,
        unary: ArrayLike | None = None,
        evidence: Evidence = None,
        soft_evidence: SoftEvidence = None,
        pairwise: ArrayLike | Band | None = None,
        weights: ArrayLike | None = None,
        temperature: float | None = None,
        warm: bool = False,
        callback: Callable[[Progress], object] | None = None,
    ) -> Result:
        """Solve, with the GIL released. What is passed here holds for this call only.

        Args:
            unary: costs that replace the model's own.
            evidence: a mapping from variables to their observed states, or the path of an evidence file, or an
                array with the number of each variable's state. None and NaN stand for "not observed".
            soft_evidence: a mapping from variables to a likelihood for each state, or a path, or a list of
                pgmpy's CPDs over one variable each.
            pairwise: tables that replace the model's own, as for ``Model.with_pairwise``.
            weights: a weight for each edge, as for ``Model.with_weights``.
            temperature: one that replaces the solver's own.
            warm: whether to start from where the last call ended.
            callback: called after each measurement. An exception in it stops the run, as Ctrl-C does.
        """
        model = self.model if unary is None else self.model.with_unary(unary)
        model = model if pairwise is None else model.with_pairwise(pairwise)
        model = model if weights is None else model.with_weights(weights)
        with self._at(temperature):
            return _warned(self._solve(model, evidence, soft_evidence, warm, callback))

    def solve_batch(
        self,
        *,
        unary: Iterable[ArrayLike] | None = None,
        evidence: Iterable[Evidence] | None = None,
        warm: bool = False,
    ) -> list[Result]:
        """Solve for each of some unary costs, or each of some sets of evidence, or each pair of them.

        Many cases are solved side by side. With ``warm``, each in turn starts from where the last one ended.
        """
        rows = rows_of({"unary": unary, "evidence": evidence})
        lacks_costs = isinstance(rows.get("unary"), list) and any(costs is None for costs in rows["unary"])
        if not (warm or lacks_costs):
            native = self._native.solve_batch(self.model._native, Cases(self.model, **rows))
            results = [Result(self.model, native[number], self._scopes) for number in range(len(native))]
            for number in native.doubtful():
                _warned(results[number])
            return results
        results = []
        for at in range(len(next(iter(rows.values())))):
            own = {name: items[at] for name, items in rows.items()}
            model = self.model if own.get("unary") is None else self.model.with_unary(own["unary"])
            results.append(_warned(self._solve(model, own.get("evidence"), None, warm, None, is_in_batch=True)))
        return results

    def solve_stacked(
        self,
        *,
        unary: Iterable[ArrayLike] | None = None,
        pairwise: Iterable[ArrayLike | Band] | None = None,
        weights: Iterable[ArrayLike] | None = None,
        evidence: Iterable[Evidence] | Path | None = None,
        soft_evidence: Iterable[SoftEvidence] | None = None,
        temperature: float | None = None,
    ) -> Batch:
        """Like ``solve_batch``, with the results as stacked arrays, and one warning for all.

        Each argument but ``temperature`` is a list or an array, with what ``solve`` takes for each case.
        ``evidence`` may also be a pandas table or the path of a table, with a case in each row.
        """
        if isinstance(evidence, str | os.PathLike):
            evidence = self.model._native.load_cases(evidence).reshape(-1, self.model.variables)
        cases = Cases(
            self.model, unary=unary, pairwise=pairwise, weights=weights, evidence=evidence, soft_evidence=soft_evidence
        )
        with self._at(temperature):
            batch = Batch(self.model, self._native.solve_batch(self.model._native, cases), self._scopes)
        if doubtful := batch._native.doubtful():
            failed = [number for number in doubtful if batch.status[number] not in _SUCCESSES]
            first = (failed or doubtful)[0]
            _warned(batch[first], f"in case {first}, the first of {len(failed or doubtful)} in {len(batch)}, ")
        return batch

    def solve_temperatures(
        self, temperatures: Iterable[float], *, evidence: Evidence = None, soft_evidence: SoftEvidence = None
    ) -> list[Result]:
        """Solve at each temperature in turn. All but the first start from where the last one ended.

        There is a result for every temperature, and the time limit is for each.
        """
        given = known(self.model, evidence, soft_evidence)
        solutions = self._native.solve_temperatures(self.model._native, given, list(temperatures))
        results = [Result(self.model, solution, self._scopes) for solution in solutions]
        for result in results:
            _warned(result)
        return results

    @contextmanager
    def _at(self, temperature: float | None) -> Iterator[None]:
        if temperature is None:
            yield
            return
        self._native.set_temperature(temperature)
        try:
            yield
        finally:
            self._native.set_temperature(self._temperature)

    def _solve(
        self,
        model: Model,
        evidence: Evidence,
        soft_evidence: SoftEvidence,
        warm: bool,
        callback: Callable[[Progress], object] | None,
        *,
        is_in_batch: bool = False,
    ) -> Result:
        given = known(self.model, evidence, soft_evidence)
        report = None if callback is None else lambda *figures: callback(Progress(*figures))
        solution = self._native.solve(model._native, given, bool(warm), is_in_batch, report)
        result = Result(self.model, solution, self._scopes)
        result._read_figures()
        return result


def _warned(result: Result, where: str = "") -> Result:
    """Gives the warnings that the result calls for, at the caller's caller."""
    if result.status not in _SUCCESSES:
        message = f"{where}the run ended as {result.status} after {result.iterations} iterations"
        warnings.warn("; ".join([message, *result.notes]), ConvergenceWarning, stacklevel=3)
    if notes := result._native.warning_notes():
        advice = dict.fromkeys(_ADVICE[code] for code, _ in notes if code in _ADVICE)
        warnings.warn(where + "; ".join([*(sentence for _, sentence in notes), *advice]), AccuracyWarning, stacklevel=3)
    if cause := result._native.checkpoint_error():
        warnings.warn(f"{where}the checkpoint was not saved: {cause}", RuntimeWarning, stacklevel=3)
    return result


def solve(
    model: Any,
    *,
    evidence: Evidence = None,
    soft_evidence: SoftEvidence = None,
    callback: Callable[[Progress], object] | None = None,
    **options: Unpack[Options],
) -> Result:
    """Compute marginals and ln Z.

    Warns with ``ConvergenceWarning`` if the answer is not certified, and with ``AccuracyWarning`` if
    there is a sign that it is far from the truth.

    The arguments are those of ``Solver`` and ``Solver.solve``.
    """
    solver = Solver(model, **options)
    return _warned(solver._solve(solver.model, evidence, soft_evidence, False, callback))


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


def as_model(source: Any) -> Model:
    if isinstance(source, Model):
        return source
    if isinstance(source, str | os.PathLike):
        return load(source)
    # pgmpy's networks are networkx graphs too.
    if hasattr(source, "get_cpds") or hasattr(source, "get_factors"):
        return Model.from_pgmpy(source)
    if hasattr(source, "variableFromName"):
        return Model.from_pyagrum(source)
    if hasattr(source, "quadratic"):
        return Model.from_dimod(source)
    if hasattr(source, "is_directed"):
        return Model.from_networkx(source)
    raise TypeError(f"model: expected a bethe.Model, a path, a graph or a network; found {type(source).__name__}")
