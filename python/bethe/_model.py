"""Models, and the ways to make one."""

from __future__ import annotations

import contextlib
import errno
import operator
import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _interop, _native
from ._arrays import check_shape, flat_complexes, flat_edges, flat_reals, numbers, suggestion
from ._factors import Band, Declared, described
from ._words import Format

Path: TypeAlias = str | os.PathLike[str]


class Model:
    """A classical or quantum graphical model. It never changes.

    Arrays hold costs: a joint state's probability is proportional to exp(-total cost), and
    ``inf`` forbids an entry. Any numeric type and memory order will do.

    Args:
        unary: the shape (n, r); for a quantum model, Hermitian matrices of the shape (n, r, r).
        edges: the shape (m, 2).
        pairwise: the shape (m, r, r), or (r, r) for one table that all edges share. Rows belong
            to an edge's first variable. A quantum model has r² in place of r. Or ``Potts`` or ``TruncatedLinear``.

    Attributes:
        names: each variable's name, or None if they go by their numbers.
        state_names: for each variable that has them, its states' names.
    """

    names: tuple[Hashable, ...] | None = None
    state_names: Mapping[Hashable, tuple[Hashable, ...]] = {}
    _grid: tuple[int, ...] | None = None

    def __init__(self, unary: ArrayLike, edges: ArrayLike, pairwise: ArrayLike | Band) -> None:
        unary, ends = numbers(unary, "unary"), flat_edges(edges)
        if isinstance(pairwise, Band):
            if unary.ndim != 2:
                raise ValueError(f"unary: expected the shape (n, r), found {unary.shape}")
            band = pairwise._slope_and_cap()
            self._native = _native.Model.banded(unary.shape[1], flat_reals(unary, "unary"), ends, band)
            return
        pairwise = numbers(pairwise, "pairwise")
        if unary.ndim not in (2, 3) or unary.shape[1] != unary.shape[-1] or unary.shape[1] == 0:
            raise ValueError(f"unary: expected the shape (n, r), or (n, r, r) if quantum; found {unary.shape}")
        states = unary.shape[1]
        side = states ** (unary.ndim - 1)
        if ends.size or pairwise.size:
            check_shape(pairwise, "pairwise", (ends.size // 2, side, side), (side, side))
        if unary.ndim == 3:
            self._native = _native.Model.quantum(states, flat_complexes(unary), ends, flat_complexes(pairwise))
        else:
            costs = flat_reals(unary, "unary")
            self._native = _native.Model.pairwise(states, costs, ends, flat_reals(pairwise, "pairwise"))

    @classmethod
    def _wrap(cls, native: _native.Model) -> Model:
        model = cls.__new__(cls)
        model._native = native
        return model

    @classmethod
    def grid(
        cls, unary: ArrayLike, pairwise: ArrayLike | Band, *, periodic: bool = False, neighbours: int | None = None
    ) -> Model:
        """A grid of one to three dimensions with one table for all neighbours.

        ``unary`` has the grid's shape and then (r,), and ``pairwise`` the shape (r, r), unless it is declared; for a
        quantum model, (r, r) and (r², r²). Marginals come back in the shape of ``unary``, and evidence
        may name a variable by its tuple of indices.

        A site has 4 or 8 ``neighbours`` in two dimensions, and 6, 18 or 26 in three. The default is the least.
        """
        unary = numbers(unary, "unary")
        states = unary.shape[-1] if unary.ndim else 0
        sides = () if isinstance(pairwise, Band) else numbers(pairwise, "pairwise").shape
        quantum = states > 1 and sides == (states**2,) * 2 and unary.shape[-2:] == (states, states)
        shape = unary.shape[: -2 if quantum else -1]
        if not 1 <= len(shape) <= 3 or unary.size == 0:
            raise ValueError(f"unary: expected one to three sides and then the states, found the shape {unary.shape}")
        count = 2 * len(shape) if neighbours is None else operator.index(neighbours)
        if count < 0:
            raise ValueError(f"neighbours: expected a count, found {count}")
        if quantum or count != 2 * len(shape):
            edges = _native.Model.lattice_edges(shape[::-1], bool(periodic), count).reshape(-1, 2)
            model = cls(unary.reshape(-1, *unary.shape[len(shape) :]), edges, pairwise)
        elif isinstance(pairwise, Band):
            costs, band = flat_reals(unary, "unary"), pairwise._slope_and_cap()
            model = cls._wrap(_native.Model.banded(states, costs, (shape[::-1], bool(periodic)), band))
        else:
            check_shape(numbers(pairwise, "pairwise"), "pairwise", (states, states))
            costs, table = flat_reals(unary, "unary"), flat_reals(pairwise, "pairwise")
            model = cls._wrap(_native.Model.lattice(shape[::-1], bool(periodic), states, costs, table))
        model._grid = shape
        return model

    @classmethod
    def spins(
        cls, fields: ArrayLike, couplings: ArrayLike, edges: ArrayLike | None = None, *, periodic: bool = False
    ) -> Model:
        """Spins s = ±1 with the cost -Σ J s s - Σ h s, in a few bytes an edge. State 0 is s = +1.

        Args:
            fields: h, of the shape (n,); or with no ``edges``, in the shape of a grid of one to three dimensions.
            couplings: J, of the shape (m,). A grid's edges are in the order of its ``edges``.
            edges: the shape (m, 2).
            periodic: whether a grid wraps around.
        """
        fields, couplings = numbers(fields, "fields"), numbers(couplings, "couplings")
        check_shape(couplings, "couplings", (couplings.size,))
        if edges is not None:
            check_shape(fields, "fields", (fields.size,))
        if fields.dtype == couplings.dtype == np.float32:
            flat = [np.require(array, requirements=["C", "A"]).ravel() for array in (fields, couplings)]
        else:
            flat = [flat_reals(fields, "fields"), flat_reals(couplings, "couplings")]
        wiring = (fields.shape[::-1], bool(periodic)) if edges is None else flat_edges(edges)
        model = cls._wrap(_native.Model.spins(flat[0], flat[1], wiring))
        model._grid = fields.shape if edges is None else None
        return model

    @classmethod
    def from_factors(
        cls,
        states: Sequence[int] | Mapping[Any, int | Sequence[Hashable]],
        factors: Iterable[tuple[Sequence[Hashable], ArrayLike | Declared]],
    ) -> Model:
        """A classical model with any state counts and factors over any number of variables.

        Args:
            states: each variable's state count; or a mapping from names to counts or to lists of state names.
            factors: pairs of a scope and its costs, with an axis for each variable of the scope. In place
                of costs there may be a declared factor, such as ``Parity()``.
        """
        named: dict[Any, Any] = dict(states) if isinstance(states, Mapping) else dict(enumerate(states))
        state_names = {name: tuple(given) for name, given in named.items() if isinstance(given, Iterable)}
        counts = [len(state_names[name]) if name in state_names else given for name, given in named.items()]
        if not all(isinstance(count, int | np.integer) and count > 0 for count in counts):
            raise ValueError("states: every variable needs a whole number of states, at least 1")
        places = {name: place for place, name in enumerate(named)}
        tables = []
        for index, (scope, costs) in enumerate(factors):
            where = f"factors[{index}]"
            if unknown := [name for name in scope if name not in places]:
                raise ValueError(f"{where}: there is no variable {unknown[0]!r}")
            members = [places[name] for name in scope]
            if isinstance(costs, Declared):
                tables.append((members, *described(costs, len(members), where)))
            else:
                check_shape(numbers(costs, where), where, tuple(counts[member] for member in members))
                tables.append((members, "table", flat_reals(costs, where)))
        model = cls._wrap(_native.Model.from_factors(counts, tables))
        return (
            model._named(tuple(named), state_names)
            if isinstance(states, Mapping)
            else model._with_state_names(state_names)
        )

    @classmethod
    def from_paulis(cls, sites: int, terms: Iterable[tuple[float, str, Sequence[int]]]) -> Model:
        """Qubits, from terms such as ``(0.5, "X", [0])`` and ``(-1.0, "ZZ", [0, 1])``."""
        listed = [(weight, letters, list(on)) for weight, letters, on in terms]
        if sites < 0 or any(site < 0 for _, _, on in listed for site in on):
            raise ValueError("terms: sites are numbered from 0")
        return cls._wrap(_native.Model.from_paulis(sites, listed))

    @classmethod
    def from_networkx(cls, graph: Any, *, unary: str = "unary", pairwise: str = "pairwise") -> Model:
        """A model from the costs, or Hermitian terms, in a graph's attributes. Nodes keep their names.

        A node with no ``unary`` has no costs, and an edge with no ``pairwise`` takes the graph's.
        A table that is not symmetric needs a DiGraph, where its rows belong to the edge's source.
        """
        nodes, edges = _interop.networkx_terms(graph, unary, pairwise)
        if not any(term.ndim == 2 for term in nodes.values()):
            factors: list[tuple[Sequence[Hashable], ArrayLike]] = [((node,), costs) for node, costs in nodes.items()]
            return cls.from_factors({node: len(costs) for node, costs in nodes.items()}, [*factors, *edges])
        places = {node: place for place, node in enumerate(nodes)}
        ends = [[places[node] for node in pair] for pair, _ in edges]
        model = cls(list(nodes.values()), ends, [term for _, term in edges])
        return model._named(tuple(nodes), {})

    @classmethod
    def from_pgmpy(cls, network: Any) -> Model:
        """A model from a discrete Bayesian network, Markov network or factor graph, with all its names."""
        return cls.from_factors(*_interop.pgmpy_factors(network))

    @classmethod
    def from_pyagrum(cls, network: Any) -> Model:
        """A model from a Bayesian network or a Markov random field, with all its names."""
        return cls.from_factors(*_interop.pyagrum_factors(network))

    @classmethod
    def from_dimod(cls, quadratic: Any) -> Model:
        """A model whose cost is a binary quadratic model's energy. States are called 1 and -1, or 0 and 1."""
        return cls.from_factors(*_interop.dimod_factors(quadratic))

    def _with_state_names(self, state_names: Mapping[Hashable, tuple[Hashable, ...]]) -> Model:
        self.state_names = state_names
        return self

    def _named(self, names: tuple[Hashable, ...], state_names: Mapping[Hashable, tuple[Hashable, ...]]) -> Model:
        """Files and messages get the names as text, unless two then read the same."""
        self.names = names
        states = [list(map(str, state_names.get(name, ()))) for name in names]
        with contextlib.suppress(ValueError):
            self._native = self._native.with_names(list(map(str, names)), states)
        return self._with_state_names(state_names)

    def with_unary(self, unary: ArrayLike) -> Model:
        """This classical model with other unary costs, in the shape of its marginals. Factors are shared."""
        return self._renewed(self._native.with_unary(self._flat_unary(unary)))

    def with_pairwise(self, pairwise: ArrayLike | Band) -> Model:
        """This pairwise model with other tables, as ``Model`` takes them. The graph is shared, and weights stay."""
        table = pairwise._table(self._width) if isinstance(pairwise, Band) else pairwise
        return self._renewed(self._native.with_pairwise(self._flat_pairwise(table)))

    def with_weights(self, weights: ArrayLike) -> Model:
        """This pairwise model, in which edge k costs ``weights[k]`` times its table. They replace earlier ones."""
        return self._renewed(self._native.with_weights(self._flat_weights(weights)))

    def _flat_unary(self, unary: ArrayLike, *cases: int) -> NDArray[np.float64]:
        """``cases`` is the length of a first axis, if there is one."""
        costs, width = numbers(unary, "unary"), self._width
        check_shape(costs, "unary", (*cases, self.variables, width), (*cases, *self._shape, width))
        flat = flat_reals(costs, "unary")
        return flat.reshape(-1, self._used.size)[:, self._used.ravel()].ravel() if self._is_ragged else flat

    def _flat_pairwise(self, pairwise: ArrayLike, *cases: int) -> NDArray[np.float64]:
        costs, table = numbers(pairwise, "pairwise"), (self._width, self._width)
        check_shape(costs, "pairwise", (*cases, self.factors, *table), (*cases, *table))
        return flat_reals(costs, "pairwise")

    def _flat_weights(self, weights: ArrayLike, *cases: int) -> NDArray[np.float64]:
        check_shape(numbers(weights, "weights"), "weights", (*cases, self.factors))
        return flat_reals(weights, "weights")

    def _renewed(self, native: _native.Model) -> Model:
        model = self._wrap(native)
        model.names, model.state_names, model._grid = self.names, self.state_names, self._grid
        return model

    def __copy__(self) -> Model:
        twin = self._wrap(self._native)
        vars(twin).update(vars(self))
        return twin

    def __getstate__(self) -> dict[str, Any]:
        snapshot = self._native.snapshot()
        return {"snapshot": snapshot, "names": self.names, "state_names": self.state_names, "grid": self._grid}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._native = _native.Model.from_snapshot(state["snapshot"])
        self.names, self.state_names, self._grid = state["names"], state["state_names"], state["grid"]

    def save(self, path: Path) -> None:
        """Write the model as .uai, .uai.gz, .fg or .npz. Names are not saved."""
        self._native.save(path)

    @property
    def variables(self) -> int:
        """The number of variables."""
        return len(self.states)

    @property
    def factors(self) -> int:
        """The number of factors over two or more variables."""
        return self._native.factors()

    @property
    def is_quantum(self) -> bool:
        """Whether the terms are Hermitian matrices."""
        return self._native.is_quantum()

    @cached_property
    def states(self) -> NDArray[np.int64]:
        """Each variable's state count, or each site's dimension."""
        states = self._native.states()
        states.flags.writeable = False
        return states

    @property
    def edges(self) -> NDArray[np.int64]:
        """The variables of each factor of a pairwise model, in the shape (m, 2)."""
        sizes, members = self._native.scopes()
        if (sizes != 2).any():
            raise ValueError("the model has factors over more than two variables, so it has no list of edges")
        return members.reshape(-1, 2)

    def __repr__(self) -> str:
        kind = "quantum" if self.is_quantum else "classical"
        return f"<bethe.Model: {kind}, {self.variables:,} variables, {self.factors:,} factors>"

    @property
    def _shape(self) -> tuple[int, ...]:
        return self._grid or (self.variables,)

    @cached_property
    def _width(self) -> int:
        return int(self.states.max(initial=0))

    @cached_property
    def _is_ragged(self) -> bool:
        return bool((self.states != self._width).any())

    @property
    def _used(self) -> NDArray[np.bool_]:
        """Which places of a padded (n, r) array hold a state."""
        return np.arange(self._width) < self.states[:, None]

    def _shaped(self, flat: NDArray[Any], *cases: int) -> NDArray[Any]:
        """A value for each state, in the shape of marginals."""
        if not self._is_ragged:
            return flat.reshape(*cases, *self._shape, self._width)
        padded = np.zeros((*cases, *self._used.shape))
        padded[..., self._used] = flat.reshape(*cases, self.states.sum())
        return padded

    def _shaped_pairs(self, flat: NDArray[Any], *cases: int) -> NDArray[Any]:
        """A value for each entry of each edge's table, in the shape of pair marginals."""
        ends = self.edges
        side = self._width ** (2 if self.is_quantum else 1)
        if not self._is_ragged:
            return flat.reshape(*cases, len(ends), side, side)
        used = self._used[ends[:, 0], :, None] & self._used[ends[:, 1], None, :]
        padded = np.zeros((*cases, *used.shape))
        padded[..., used] = flat.reshape(*cases, used.sum())
        return padded

    def _label(self, place: int) -> int:
        return self._labels[place] if self._labels else place

    @cached_property
    def _labels(self) -> list[int] | None:
        return self._native.labels()

    @cached_property
    def _places(self) -> dict[Hashable, int]:
        return {name: place for place, name in enumerate(self.names or ())}

    def _place(self, variable: Hashable, argument: str) -> int:
        """The number of a variable that is given by its name, its number or its grid indices."""
        try:
            if self.names is not None:
                return self._places[variable]
            if isinstance(variable, tuple):
                return int(np.ravel_multi_index(variable, self._shape))
            if isinstance(variable, int | np.integer) and 0 <= variable < self.variables:
                return int(variable)
        except (KeyError, TypeError, ValueError):
            pass
        raise ValueError(f"{argument}: the model has no variable {variable!r}{suggestion(variable, self.names or ())}")


def load(source: Path, format: Format | None = None) -> Model:
    """Read a file, with its names, or make a built-in model such as ``spin-glass:50x50,sigma=5``.

    ``format`` says what the file's own extension does not: another extension, or a dialect such as ``"uai-pyagrum"``.
    """
    try:
        model = Model._wrap(_native.Model.load(source, format))
    except OSError:
        if not os.path.exists(source):
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), os.fspath(source)) from None
        raise
    if labels := model._native.labels():
        model.names = tuple(labels)
    if names := model._native.names():
        model.names = tuple(names)
        lists = map(model._native.state_names, range(len(names)))
        model.state_names = {name: tuple(states) for name, states in zip(names, lists, strict=True) if states}
    return model
