"""Seeded models of the kinds that users bring, written as files."""

import itertools
from pathlib import Path

import numpy as np

LABELS = 4
NOISE = 0.7


def segmentation(path: Path, side: int, *, with_diagonals: bool) -> None:
    """A cube of smooth regions, seen through noise, with a Potts prior on 6 or on 26 neighbours."""
    random = np.random.default_rng(0)
    spectra = np.fft.fftn(random.normal(size=(LABELS, side, side, side)), axes=(1, 2, 3))
    squared_frequencies = sum(axis**2 for axis in np.meshgrid(*[2 * np.pi * np.fft.fftfreq(side)] * 3))
    regions = np.fft.ifftn(spectra * np.exp(-18 * squared_frequencies), axes=(1, 2, 3)).real.argmax(axis=0)
    seen = random.normal(regions, NOISE).ravel()
    unary = np.subtract.outer(seen, np.arange(LABELS)) ** 2 / (2 * NOISE**2)
    unequal = 1 - np.eye(LABELS)
    if not with_diagonals:
        np.savez(path, format_version=2, unary=unary, lattice=[side, side, side, 0], pairwise=0.8 * unequal)
        return
    sites = np.arange(side**3).reshape(side, side, side)
    bordered = np.pad(sites, 1, constant_values=-1)
    earlier_corners = itertools.islice(itertools.product(range(3), repeat=3), 13)
    neighbours = [bordered[x : x + side, y : y + side, z : z + side] for x, y, z in earlier_corners]
    edges = np.concatenate([np.column_stack([other[other >= 0], sites[other >= 0]]) for other in neighbours])
    np.savez(path, unary=unary, edges=edges, pairwise=0.22 * unequal)


def three_sat(path: Path, variables: int, ratio: float) -> None:
    """A random formula with `ratio` clauses for each variable."""
    random = np.random.default_rng(0)
    clauses = round(ratio * variables)
    scopes = np.array([random.choice(variables, 3, replace=False) for _ in range(clauses)]) + 1
    literals = np.where(random.random(scopes.shape) < 0.5, scopes, -scopes)
    np.savetxt(path, literals, fmt="%d %d %d 0", header=f"p cnf {variables} {clauses}", comments="")
