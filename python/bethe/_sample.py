"""True marginals and figures by Monte Carlo, with standard errors."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, TypedDict, overload

from . import _native
from ._evidence import Evidence, SoftEvidence, known
from ._result import Result
from ._solver import AccuracyWarning, ConvergenceWarning, as_model
from ._words import Device

if TYPE_CHECKING:
    from typing_extensions import Unpack


class SampleOptions(TypedDict, total=False):
    """The keyword options of ``sample``. They mean what those of ``bethe sample`` do.

    With neither ``time_limit`` nor ``max_iter`` a run has 10 seconds. ``exact=False`` is ``--no-exact``.
    """

    time_limit: float | None
    max_iter: int | None
    temperature: float | None
    seed: int | None
    draws: int | None
    exact: bool
    factor_beliefs: bool
    device: Device | None
    threads: int | None
    gpu_buffer_limit: int | None


@overload
def sample(
    model: Any,
    *,
    evidence: Evidence = None,
    soft_evidence: SoftEvidence = None,
    temperatures: None = None,
    **options: Unpack[SampleOptions],
) -> Result: ...


@overload
def sample(
    model: Any,
    *,
    evidence: Evidence = None,
    soft_evidence: SoftEvidence = None,
    temperatures: Iterable[float],
    **options: Unpack[SampleOptions],
) -> list[Result]: ...


def sample(
    model: Any,
    *,
    evidence: Evidence = None,
    soft_evidence: SoftEvidence = None,
    temperatures: Iterable[float] | None = None,
    **options: Unpack[SampleOptions],
) -> Result | list[Result]:
    """Estimate the true marginals, ln Z and other figures, each with a standard error in the result's ``errors``.

    The model and the evidence are as for ``solve``. With ``temperatures``, one run gives a result for each.
    Warns with ``ConvergenceWarning`` unless the status is ``sampled``.
    """
    if unknown := sorted(options.keys() - SampleOptions.__annotations__.keys()):
        raise TypeError(f"{unknown[0]}: there is no such option of sample")
    if temperatures is not None and options.get("temperature") is not None:
        raise TypeError("give either temperature or temperatures")
    model = as_model(model)
    settings: dict[str, Any] = {"exact_draws" if name == "exact" else name: value for name, value in options.items()}
    wanted = None if temperatures is None else list(temperatures)
    solutions = _native.Solver(model._native, settings).sample(known(model, evidence, soft_evidence), wanted)
    results = [Result(model, solution) for solution in solutions]
    if doubtful := [result for result in results if result.status != "sampled"]:
        where = "" if wanted is None else f"at {len(doubtful)} of {len(results)} temperatures, "
        message = "; ".join([f"{where}the run ended as {doubtful[0].status}", *doubtful[0].notes])
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    if notes := [sentence for result in results[:1] for _, sentence in result._native.warning_notes()]:
        warnings.warn("; ".join(notes), AccuracyWarning, stacklevel=2)
    return results[0] if wanted is None else results
