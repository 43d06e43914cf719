"""The joint state of least cost."""

import json
import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np

from . import _native
from ._evidence import Evidence, SoftEvidence, known
from ._model import Model, Path
from ._solver import ConvergenceWarning, as_model
from ._words import Device, Status


class BestState:
    """The best joint state that a search has found, and a bound below which there is none. Look at ``status`` first.

    The attributes are the fields of ``bethe best --json``, with None for a figure that is not finite. Costs are in
    units of the temperature. ``joint_state`` has a state for each variable, in the model's shape, or is None if no
    allowed state was found.
    """

    status: Status
    map_cost: float | None
    map_lower_bound: float | None
    device: str
    variables: int
    factors: int
    iterations: int
    build_seconds: float
    solve_seconds: float
    notes: list[str]

    def __init__(self, model: Model, native: _native.BestState) -> None:
        """These come from ``best_state``; there is no need to call this."""
        self.model = model
        states = native.joint_state()
        self.joint_state = None if states is None else states.reshape(model._shape)
        self._native = native
        vars(self).update(self.to_dict())

    def __getstate__(self) -> dict[str, Any]:
        return {"model": self.model, "snapshot": self._native.snapshot()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        model = state["model"]
        BestState.__init__(self, model, _native.BestState.from_snapshot(state["snapshot"], model._native))

    def to_dict(self) -> dict[str, Any]:
        """The figures, as ``bethe best --json`` prints them."""
        return dict(json.loads(self._native.json()))

    def state(self, variable: Hashable) -> Hashable:
        """One variable's state, as a name if it has one. Give the variable's name, number or grid indices."""
        if self.joint_state is None:
            raise ValueError(f"there is no joint state, since the search ended as {self.status}")
        place = self.model._place(variable, "variable")
        state = int(np.ravel(self.joint_state)[place])
        names = self.model.state_names.get(place if self.model.names is None else self.model.names[place])
        return state if names is None else names[state]

    def save(self, path: Path) -> None:
        """Write the state as .MAP, .MPE, .json, .csv or .npz."""
        self._native.save(path)

    def plot(self, path: Path) -> None:
        """Draw the search as .svg or .png."""
        self._native.plot(path)

    def __repr__(self) -> str:
        return f"<bethe.BestState: {self.status}, map_cost={self.map_cost}, map_lower_bound={self.map_lower_bound}>"


def best_state(
    model: Any,
    *,
    evidence: Evidence = None,
    soft_evidence: SoftEvidence = None,
    time_limit: float | None = None,
    max_iter: int | None = None,
    temperature: float | None = None,
    seed: int | None = None,
    device: Device | None = None,
    threads: int | None = None,
    gpu_buffer_limit: int | None = None,
) -> BestState:
    """Search for the joint state of least cost, until a bound proves it or a limit is reached.

    The model and the evidence are as for ``solve``, and the options mean what those of ``bethe best`` do. With
    neither ``time_limit`` nor ``max_iter`` it has 10 seconds. Warns with ``ConvergenceWarning`` if it has no state.
    """
    model = as_model(model)
    options = {
        "time_limit": time_limit,
        "max_iter": max_iter,
        "temperature": temperature,
        "seed": seed,
        "device": device,
        "threads": threads,
        "gpu_buffer_limit": gpu_buffer_limit,
    }
    best = BestState(model, _native.Solver(model._native, options).best_state(known(model, evidence, soft_evidence)))
    if best.joint_state is None:
        warnings.warn("; ".join([f"the search ended as {best.status}", *best.notes]), ConvergenceWarning, stacklevel=2)
    return best
