"""Factors that are declared, and not written out. ``Model.from_factors`` takes them in place of a table of costs.

The logical ones are over variables with two states, of which 1 is true. Their time and memory go with their
scope, which may have up to 65,536 variables.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arrays import flat_reals


class Declared:
    """Any of this module's factors."""

    def _describe(self) -> tuple[str, Sequence[float]]:
        """The word and the numbers that the native module takes."""
        raise NotImplementedError

    def _sizes(self) -> range:
        """The sizes that its scope may have."""
        return range(2**63 - 1)


@dataclass(frozen=True)
class Parity(Declared):
    """Allows only an even number of true variables, or only an odd number."""

    odd: bool = False

    def _describe(self) -> tuple[str, list[float]]:
        return "parity", [bool(self.odd)]


@dataclass(frozen=True)
class Clause(Declared):
    """Costs ``weight`` unless some variable has its value in ``values``. By default it is hard."""

    values: ArrayLike
    weight: float = math.inf

    def _describe(self) -> tuple[str, list[float]]:
        values = flat_reals(self.values, "values")
        if not np.isin(values, (0, 1)).all():
            raise ValueError("values: expected True or False for each variable")
        return "clause", [self.weight, *values]

    def _sizes(self) -> range:
        return range(np.size(self.values), np.size(self.values) + 1)


@dataclass(frozen=True)
class Or(Declared):
    """The last variable is true if and only if one of the others is."""

    def _describe(self) -> tuple[str, list[float]]:
        return "or", []

    def _sizes(self) -> range:
        return super()._sizes()[1:]


@dataclass(frozen=True)
class And(Declared):
    """The last variable is true if and only if all the others are."""

    def _describe(self) -> tuple[str, list[float]]:
        return "and", []

    def _sizes(self) -> range:
        return super()._sizes()[1:]


@dataclass(frozen=True)
class AtMostOne(Declared):
    """Forbids two true variables."""

    def _describe(self) -> tuple[str, list[float]]:
        return "at-most-one", []


@dataclass(frozen=True)
class ExactlyOne(Declared):
    """Allows just one true variable."""

    def _describe(self) -> tuple[str, list[float]]:
        return "exactly-one", []


@dataclass(frozen=True)
class NoisyOr(Declared):
    """The probability of the last variable, given the others.

    Each of those that is true makes it true with its own probability, and so does ``leak`` whatever they are.
    """

    probabilities: ArrayLike
    leak: float = 0.0

    def _describe(self) -> tuple[str, list[float]]:
        return "noisy-or", [self.leak, *flat_reals(self.probabilities, "probabilities")]

    def _sizes(self) -> range:
        return range(np.size(self.probabilities) + 1, np.size(self.probabilities) + 2)


class Band(Declared):
    """A table for two variables with as many states, which ``Model`` and ``Model.grid`` take as ``pairwise`` too."""

    def _slope_and_cap(self) -> tuple[float, float]:
        raise NotImplementedError

    def _describe(self) -> tuple[str, tuple[float, float]]:
        return "band", self._slope_and_cap()

    def _sizes(self) -> range:
        return range(2, 3)

    def _table(self, states: int) -> NDArray[np.float64]:
        slope, cap = self._slope_and_cap()
        if not (math.isfinite(slope) and cap >= 0):
            raise ValueError(f"pairwise: the slope must be finite, and the cap at least 0; found {slope} and {cap}")
        labels = np.arange(states, dtype=float)
        return np.asarray(slope * np.minimum(abs(labels[:, None] - labels), cap))


@dataclass(frozen=True)
class Potts(Band):
    """Costs ``cost`` if two states differ."""

    cost: float = 1.0

    def _slope_and_cap(self) -> tuple[float, float]:
        return self.cost, 1.0


@dataclass(frozen=True)
class TruncatedLinear(Band):
    """Costs ``slope`` times the distance between two states, or times ``cap`` if that is less."""

    slope: float
    cap: float

    def _slope_and_cap(self) -> tuple[float, float]:
        return self.slope, self.cap


def described(factor: Declared, size: int, where: str) -> tuple[str, NDArray[np.float64]]:
    """For a scope of this size."""
    sizes = factor._sizes()
    if size not in sizes:
        wanted = f"{sizes[0]}" if len(sizes) == 1 else f"at least {sizes[0]}"
        raise ValueError(f"{where}: this {type(factor).__name__} is over {wanted} variables, and its scope has {size}")
    try:
        kind, values = factor._describe()
    except ValueError as error:
        raise ValueError(f"{where}: {error}") from None
    return kind, flat_reals(values, where)
