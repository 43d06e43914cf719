"""The result of a run."""

import json
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._model import Model, Path
from ._words import Method, Status, WarningCode


class Joint(NamedTuple):
    """The joint distribution of some variables. ``beliefs`` has an axis for each."""

    scope: tuple[Hashable, ...]
    beliefs: NDArray[np.float64]
    exact: bool


class Result:
    """Beliefs and figures. Look at ``status`` first.

    The attributes are the fields of ``bethe solve --json`` and ``bethe sample --json``, with None for a figure that
    the run does not have or that is not finite. Energies are in units of the temperature.
    """

    status: Status
    solver: Method
    device: str
    kernels: str
    variables: int
    factors: int
    iterations: int
    free_energy: float | None
    log_z: float | None
    primal_residual: float | None
    dual_residual: float | None
    message_gap: float | None
    build_seconds: float
    solve_seconds: float
    energy: float | None
    entropy: float | None
    notes: list[str]
    exact: bool
    warnings: list[WarningCode]
    joints: list[Joint]
    log_z_lower: float | None
    log_z_upper: float | None
    last_change: float | None
    mean_spin: float | None
    mean_square_spin: float | None
    rmsd: float | None
    map_cost: float | None
    magnetisation: list[float] | None
    staggered_magnetisation: list[float] | None
    specific_heat: float | None
    abs_magnetisation: float | None
    susceptibility: float | None
    binder: float | None
    overlap_square: float | None
    correlation: list[float] | None
    errors: dict[str, Any] | None
    bethe: dict[str, float] | None
    updates: int | None

    def __init__(self, model: Model, native: _native.Solution, scopes: Sequence[tuple[Hashable, ...]] = ()) -> None:
        """Results come from ``solve`` and ``sample``; there is no need to call this."""
        self.model = model
        self.status = native.status()
        self._native = native
        self._scopes = scopes

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            # A batch has many results, of which few are looked at closely.
            if not name.startswith("_") and "joints" not in vars(self):
                self._read_figures()
            return object.__getattribute__(self, name)

    def _read_figures(self) -> None:
        figures = self.to_dict()
        joints = []
        for scope, joint in zip(self._scopes, figures.get("joints", []), strict=False):
            shape = [self.model.states[self.model._place(variable, "joint")] for variable in scope]
            joints.append(Joint(scope, np.reshape(joint["beliefs"], shape), joint["exact"]))
        vars(self).update({**dict.fromkeys(Result.__annotations__), **figures, "joints": joints, **vars(self)})

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *Result.__annotations__})

    def __copy__(self) -> "Result":
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __getstate__(self) -> dict[str, Any]:
        return {"model": self.model, "snapshot": self._native.snapshot(), "scopes": self._scopes}

    def __setstate__(self, state: dict[str, Any]) -> None:
        model = state["model"]
        Result.__init__(self, model, _native.Solution.from_snapshot(state["snapshot"], model._native), state["scopes"])

    def to_dict(self) -> dict[str, Any]:
        """The figures, as ``bethe solve --json`` prints them."""
        return dict(json.loads(self._native.json()))

    @property
    def converged(self) -> bool:
        """Whether the answer passed the certificate."""
        return self.status == "converged"

    @cached_property
    def marginals(self) -> NDArray[Any]:
        """Probabilities of the shape (n, r), padded with zeros; or density matrices, (n, r, r).

        A grid has its own shape in place of n. Raises ValueError if the model is infeasible.
        """
        model, width = self.model, self.model._width
        flat = self._native.density_matrices() if model.is_quantum else self._native.marginals()
        if flat is None or (model.variables and not flat.size):
            raise ValueError(f"there are no marginals, since the run ended as {self.status}")
        return flat.reshape(*model._shape, width, width) if model.is_quantum else model._shaped(flat)

    def marginal(self, variable: Hashable) -> NDArray[Any]:
        """One variable's probabilities or density matrix, by its name, number or grid indices."""
        place = self.model._place(variable, "variable")
        return np.asarray(self.marginals[np.unravel_index(place, self.model._shape)][: self.model.states[place]])

    @cached_property
    def pair_marginals(self) -> NDArray[Any]:
        """For each of ``model.edges``, probabilities of the shape (r, r), or a density matrix, (r², r²)."""
        return self.model._shaped_pairs(self._flat_factor_beliefs())

    @cached_property
    def factor_beliefs(self) -> list[Any]:
        """The beliefs of each factor over two or more variables, in the shape of its costs; None if it is too wide."""
        if self.model.is_quantum:
            return list(self.pair_marginals)
        sizes, members = self.model._native.scopes()
        shapes = np.split(self.model.states[members], np.cumsum(sizes))[:-1]
        if self.model._native.has_logical_factors():
            each = [self._native.factor_belief(factor) for factor in range(len(shapes))]
            if any(flat is not None for flat in each):
                return [None if flat is None else flat.reshape(own) for flat, own in zip(each, shapes, strict=True)]
        tables = np.split(self._flat_factor_beliefs(), np.cumsum([shape.prod() for shape in shapes], dtype=int))
        return [table.reshape(shape) for table, shape in zip(tables, shapes, strict=False)]

    @cached_property
    def marginal_errors(self) -> NDArray[np.float64] | None:
        """The standard error of each of the ``marginals``, if they were sampled."""
        flat = self._native.marginal_errors()
        return self.model._shaped(flat) if flat.size else None

    @cached_property
    def factor_belief_errors(self) -> list[Any] | None:
        """The standard errors of the ``factor_beliefs``, if they were sampled."""
        flat = self._native.factor_belief_errors()
        if flat is None or not flat.size:
            return None
        tables = self.factor_beliefs
        pieces = np.split(flat, np.cumsum([0 if table is None else table.size for table in tables]))
        return [None if own is None else piece.reshape(own.shape) for own, piece in zip(tables, pieces, strict=False)]

    @cached_property
    def draws(self) -> NDArray[np.int32]:
        """The joint states that ``sample(draws=N)`` kept, one after another, each in the model's shape."""
        count, flat = self._native.draws()
        return flat.reshape(count, *self.model._shape)

    @cached_property
    def joint_state(self) -> NDArray[np.int64] | None:
        """A state for each variable, if ``joint_state=True`` asked for one, after a short search for the best.

        Its cost, ``map_cost``, is at the run's temperature. ``best_state`` searches for longer, and gives a bound.
        """
        states = self._native.joint_state()
        return None if states is None else states.reshape(self.model._shape)

    @cached_property
    def positions(self) -> NDArray[np.float64] | None:
        """For a sensor network, each sensor's mean position."""
        positions = self._native.positions()
        return None if positions is None else np.array(positions)

    def save(self, path: Path) -> None:
        """Write the results as .MAR, .PR, .MAP, .json, .csv or .npz."""
        self._native.save(path)

    def plot(self, path: Path) -> None:
        """Draw the run as .svg or .png. The free energy has a curve if ``trace=True`` was set."""
        self._native.plot(path)

    def __repr__(self) -> str:
        return f"<bethe.Result: {self.status} after {self.iterations:,} iterations, log_z={self.log_z}>"

    def _flat_factor_beliefs(self) -> NDArray[Any]:
        flat = self._native.pair_density_matrices() if self.model.is_quantum else self._native.factor_beliefs()
        if flat is None:
            needs = "a feasible model, factor_beliefs=True, and a factor that is not too wide"
            raise ValueError(f"there are no factor beliefs: they need {needs}")
        return flat
