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


def gross_code(noise: float, rounds: int) -> str:
    """The [[144, 12, 12]] bivariate bicycle code of Bravyi and others (2024) as a .dem, with noisy bits and checks."""
    from ldpc import mod2

    def polynomial(*powers: tuple[int, int]) -> np.ndarray:
        """A sum of shifts of a 12 x 6 torus."""
        identity = np.eye(72, dtype=int).reshape(72, 12, 6)
        return np.asarray(sum(np.roll(identity, own, (1, 2)) for own in powers)).reshape(72, 72)

    left, right = polynomial((3, 0), (0, 1), (0, 2)), polynomial((0, 3), (1, 0), (2, 0))
    checks = np.hstack([right.T, left.T])
    candidates = np.vstack([checks, mod2.nullspace(np.hstack([left, right])).toarray()])
    logicals = candidates[[row for row in mod2.pivot_rows(candidates) if row >= 72]]
    errors = []
    for turn, bit in itertools.product(range(rounds), range(144)):
        detectors = [f"D{72 * turn + check}" for check in np.flatnonzero(checks[:, bit])]
        errors.append(detectors + [f"L{logical}" for logical in np.flatnonzero(logicals[:, bit])])
    errors += [[f"D{check}", f"D{check + 72}"] for check in range(72 * (rounds - 1))]
    return "\n".join(f"error({noise}) {' '.join(targets)}" for targets in errors)
