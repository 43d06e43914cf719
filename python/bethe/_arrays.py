"""Turning what users pass into the arrays that the native module takes, or into a ValueError that names it."""

import difflib
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


def numbers(value: ArrayLike, name: str) -> NDArray[Any]:
    """Any array of numbers."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name}: not a rectangular array of numbers") from error
    if array.dtype.kind not in "biufc":
        raise ValueError(f"{name}: expected numbers, found the type {array.dtype}")
    return array


def flat_reals(value: ArrayLike, name: str) -> NDArray[np.float64]:
    array = numbers(value, name)
    if array.dtype.kind == "c" and array.imag.any():
        raise ValueError(f"{name}: complex values belong to a quantum model, whose unary holds matrices")
    return np.require(array.real, np.float64, ["C", "A"]).ravel()


def flat_complexes(array: NDArray[Any]) -> NDArray[np.complex128]:
    return np.require(array, np.complex128, ["C", "A"]).ravel()


def flat_edges(value: ArrayLike) -> NDArray[np.uintp]:
    edges = numbers(value, "edges")
    if edges.shape[1:] != (2,) and edges.shape != (0,):
        raise ValueError(f"edges: expected the shape (m, 2), found {edges.shape}")
    ends = flat_reals(edges, "edges")
    bad = np.flatnonzero(~((ends >= 0) & (ends < 2**53) & (ends == np.floor(ends))))
    if bad.size:
        raise ValueError(f"edges[{bad[0] // 2}]: {edges.ravel()[bad[0]]} is out of range: not a variable's number")
    return ends.astype(np.uintp)


def check_shape(array: NDArray[Any], name: str, *allowed: tuple[int, ...]) -> None:
    if array.shape not in allowed:
        raise ValueError(f"{name}: expected the shape {' or '.join(map(str, allowed))}, found {array.shape}")


def suggestion(typed: object, names: Iterable[object]) -> str:
    """The end of a message about a name that is not among these."""
    known = {name.lower(): name for name in names if isinstance(name, str)}
    close = difflib.get_close_matches(typed.lower(), known, 1) if isinstance(typed, str) else []
    return f"; did you mean {known[close[0]]!r}?" if close else ""
