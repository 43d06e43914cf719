"""Decoding the syndromes of a code."""

import os
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._words import Device, Format

_LISTED_SHOTS = 8


class SyndromeWarning(RuntimeWarning):
    """No errors can give the syndromes of some shots."""


def _columns_of(matrix: Any) -> tuple[int, list[list[int]]]:
    """The number of rows of a dense or a SciPy matrix of 0 and 1, and the rows in which each column has a 1."""
    if hasattr(matrix, "tocoo"):
        entries = matrix.tocoo(copy=True)
        entries.sum_duplicates()
        shape, rows, columns, values = entries.shape, entries.row, entries.col, entries.data
    else:
        dense = np.asarray(matrix)
        if dense.ndim != 2:
            raise ValueError("model: expected a path, a stim.DetectorErrorModel, or a matrix with a row for each check")
        shape, (rows, columns) = dense.shape, np.nonzero(dense)
        values = dense[rows, columns]
    if not np.isin(values, (0, 1)).all():
        raise ValueError("model: a check matrix holds only 0 and 1")
    lists: list[list[int]] = [[] for _ in range(shape[1])]
    for row, column in zip(rows[values == 1].tolist(), columns[values == 1].tolist(), strict=True):
        lists[column].append(row)
    return shape[0], lists


class Decoder:
    """Finds likely errors for syndromes, by belief propagation and ordered statistics. It needs no tuning.

    Args:
        model: the path of a ``.dem`` or an ``.alist`` file, a ``stim.DetectorErrorModel``, or a check matrix, dense or
            SciPy's, with a row for each check. An error model predicts its observables, and the others their errors.
        priors: for a matrix or an ``.alist`` file, the probability of each error, or one for all.
        format: a file's format, where its extension does not say it.
        device: where belief propagation runs. The predictions are the same on all.
        threads: by default, one for each core.

    Attributes:
        detectors: the bits of a syndrome.
        outputs: the bits of a prediction.
        impossible: the shots of the last call whose syndromes no errors can give. Their predictions are 0.
    """

    def __init__(
        self,
        model: Any,
        *,
        priors: ArrayLike | None = None,
        format: Format | None = None,
        device: Device | None = None,
        threads: int | None = None,
    ) -> None:
        options = {"device": device, "threads": threads}
        given = None if priors is None else np.asarray(priors, dtype=float).ravel().tolist()
        if isinstance(model, str | os.PathLike):
            self._native = _native.Decoder.load(model, format, given, options)
        elif hasattr(model, "detector_error_model"):
            raise ValueError("model: this is a circuit; pass its detector_error_model()")
        elif hasattr(model, "num_detectors"):
            self._native = _native.Decoder.of_error_model(str(model), given, options)
        else:
            checks, columns = _columns_of(model)
            if given is None:
                raise ValueError("priors: a check matrix needs the probability of each error, or one for all")
            given = given * len(columns) if len(given) == 1 else given
            self._native = _native.Decoder.of_matrix(checks, columns, given, options)
        self.detectors, self.outputs, self.device, notes = self._native.description()
        self.impossible: NDArray[np.int64] = np.zeros(0, np.int64)
        for note in notes:
            warnings.warn(note, UserWarning, stacklevel=2)

    def decode(self, syndrome: ArrayLike) -> NDArray[np.uint8]:
        """The prediction for one syndrome. ``decode_batch`` is much quicker for many."""
        return np.asarray(self.decode_batch(np.asarray(syndrome)[None])[0])

    def decode_batch(self, syndromes: ArrayLike, *, bit_packed: bool = False) -> NDArray[np.uint8]:
        """A row of 0 and 1 for each row of ``syndromes``, from errors that give just that syndrome.

        With ``bit_packed``, both have eight bits in a byte, as in Stim. Shots that no errors can give are listed in
        ``impossible``, with a ``SyndromeWarning``.
        """
        rows = np.asarray(syndromes)
        width, largest = (-(-self.detectors // 8), 255) if bit_packed else (self.detectors, 1)
        if rows.ndim != 2 or rows.shape[1] != width:
            raise ValueError(f"syndromes: expected the shape (shots, {width}), found {rows.shape}")
        if rows.dtype != bool:
            as_bytes = rows.astype(np.uint8, copy=False)
            if as_bytes.max(initial=0) > largest or (as_bytes is not rows and (as_bytes != rows).any()):
                raise ValueError(f"syndromes: expected whole numbers from 0 to {largest}")
            rows = as_bytes
        packed = rows.astype(np.uint8, copy=False) if bit_packed else np.packbits(rows, axis=1, bitorder="little")
        flat, impossible = self._native.decode_batch(packed.ravel())
        self.impossible = np.array(impossible, np.int64)
        if impossible:
            message = f"no errors can give {len(impossible)} of the syndromes, first {impossible[:_LISTED_SHOTS]}"
            warnings.warn(f"{message}; their predictions are 0", SyndromeWarning, stacklevel=2)
        predictions = flat.reshape(len(rows), -(-self.outputs // 8))
        return predictions if bit_packed else np.unpackbits(predictions, axis=1, count=self.outputs, bitorder="little")

    def __repr__(self) -> str:
        return f"<bethe.Decoder: {self.detectors:,} detectors, {self.outputs:,} outputs, on {self.device}>"
