"""Reading the models of networkx, pgmpy, pyAgrum and dimod, without importing any of them."""

import math
from collections.abc import Hashable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._arrays import numbers

Factor: TypeAlias = tuple[Sequence[Hashable], NDArray[Any]]


def networkx_terms(graph: Any, unary: str, pairwise: str) -> tuple[dict[Hashable, NDArray[Any]], list[Factor]]:
    """Each node's term, and each edge's ends and term."""
    given = {node: numbers(term, f"{unary} of {node!r}") for node, term in graph.nodes(data=unary) if term is not None}
    if odd := [node for node, term in given.items() if term.ndim not in (1, 2)]:
        raise ValueError(f"{unary} of {odd[0]!r}: expected a cost for each state, or a Hermitian matrix")
    quantum = any(term.ndim == 2 for term in given.values())
    edges: list[Factor] = []
    for first, second, term in graph.edges(data=pairwise, default=graph.graph.get(pairwise)):
        where = f"{pairwise} of {(first, second)!r}"
        if first == second:
            raise ValueError(f"graph: the edge {(first, second)!r} is a self-loop")
        table = None if term is None else numbers(term, where)
        if table is None or table.ndim != 2:
            raise ValueError(f"{where}: expected a table, on the edge or in graph.graph")
        if not (graph.is_directed() or _is_symmetric(table, quantum)):
            raise ValueError(f"{where}: an undirected graph forgets which end is first; use a DiGraph for this table")
        for node, side in zip((first, second), table.shape, strict=True):
            given.setdefault(node, np.zeros((math.isqrt(side),) * 2 if quantum else side))
        edges.append(((first, second), table))
    if bare := [node for node in graph.nodes if node not in given]:
        raise ValueError(f"{unary} of {bare[0]!r}: a node with no edge needs one, to give its state count")
    return {node: given[node] for node in graph.nodes}, edges


def _is_symmetric(table: NDArray[Any], quantum: bool) -> bool:
    """Whether exchanging the two ends changes nothing."""
    side = math.isqrt(len(table)) if quantum else len(table)
    if table.shape != (side**2 if quantum else side,) * 2:
        return False
    swapped = table.reshape((side,) * 4).transpose(1, 0, 3, 2).reshape(table.shape) if quantum else table.T
    return np.allclose(table, swapped, rtol=1e-9, atol=1e-12, equal_nan=True)


def pgmpy_factors(network: Any) -> tuple[dict[Hashable, int | Sequence[Hashable]], list[Factor]]:
    """Each variable's state names, and each factor's scope and costs."""
    bayesian = hasattr(network, "get_cpds")
    tables = network.get_cpds() if bayesian else network.get_factors()
    if not all(hasattr(table, "state_names") and hasattr(table, "values") for table in tables):
        raise ValueError("network: only discrete tables are supported")
    if bayesian and (bare := set(network.nodes) - {table.variable for table in tables}):
        raise ValueError(f"network: the variable {bare.pop()!r} has no CPD")
    states: dict[Hashable, list[Hashable]] = {}
    if bayesian:
        states = {table.variable: list(table.state_names[table.variable]) for table in tables}
    factors: list[Factor] = []
    for table in tables:
        values = np.asarray(table.values, dtype=float)
        for axis, variable in enumerate(table.variables):
            own = list(table.state_names[variable])
            agreed = states.setdefault(variable, own)
            if set(own) != set(agreed):
                raise ValueError(f"network: the variable {variable!r} has the states {agreed} and also {own}")
            values = values.take([own.index(state) for state in agreed], axis)
        factors.append(_of_potentials(list(table.variables), values))
    order = [node for node in network.nodes if node in states]
    return {variable: states[variable] for variable in [*order, *states]}, factors


def pyagrum_factors(network: Any) -> tuple[dict[Hashable, int | Sequence[Hashable]], list[Factor]]:
    """The variables and factors of a pyAgrum network. Its arrays' axes are in the reverse order of their names."""
    if hasattr(network, "isDecisionNode"):
        raise ValueError(
            "network: an influence diagram has decision and utility nodes, and only chance nodes can be read"
        )
    nodes = sorted(network.nodes())
    if hasattr(network, "cpt"):
        tables = [network.cpt(node) for node in nodes]
    else:
        tables = [network.factor(scope) for scope in network.factors()]
    factors = [_of_potentials(table.names[::-1], np.asarray(table.toarray(), dtype=float)) for table in tables]
    return {variable.name(): list(variable.labels()) for variable in map(network.variable, nodes)}, factors


def dimod_factors(quadratic: Any) -> tuple[dict[Hashable, int | Sequence[Hashable]], list[Factor]]:
    """The variables and factors of a binary quadratic model."""
    kind = getattr(getattr(quadratic, "vartype", None), "name", None)
    if kind not in ("SPIN", "BINARY"):
        raise ValueError("model: of dimod's models, only a BinaryQuadraticModel can be read")
    states = [1, -1] if kind == "SPIN" else [0, 1]
    values = np.array(states, dtype=float)
    products = np.outer(values, values)
    factors: list[Factor] = [((), np.array(float(quadratic.offset)))]
    factors += [((variable,), float(bias) * values) for variable, bias in quadratic.linear.items()]
    factors += [(pair, float(bias) * products) for pair, bias in quadratic.quadratic.items()]
    return dict.fromkeys(quadratic.variables, states), factors


def _of_potentials(scope: Sequence[Hashable], values: NDArray[np.float64]) -> Factor:
    if not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError(f"network: the table of {list(scope)} has a value that is negative or not finite")
    with np.errstate(divide="ignore"):
        return scope, -np.log(values)
