"""Quantum windows against true energies, and their time against the sites: `python3 benches/quantum.py`.

It needs the bethe package.
"""

import time
import warnings

import numpy as np

import bethe

SECONDS = 10
# A model, a temperature, and the true energy of a site: from free fermions for the Ising chain, and else from
# stochastic series expansions, with a standard error of 0.001 to 0.003.
KNOWN = [
    ("quantum-ising:64,hx=1,coupling=1,periodic", 0.5, -1.2381),
    ("quantum-ising:64,hx=1,coupling=1,periodic", 0.1, -1.2722),
    ("quantum-ising:16x16,hx=2,coupling=1,periodic", 0.5, -2.511),
    ("quantum-ising:16x16,hx=2.8,coupling=1,periodic", 0.5, -3.029),
    ("quantum-ising:8x8x8,hx=4.5,coupling=1,periodic", 1, -4.741),
    ("heisenberg:64,coupling=1,periodic", 2, -1.369),
    ("heisenberg:64,coupling=1,periodic", 1, -1.676),
    ("heisenberg:16x16,coupling=1,periodic", 4, -1.550),
    ("heisenberg:16x16,coupling=1,periodic", 2, -2.375),
    ("heisenberg:8x8x8,coupling=1,periodic", 5, -1.915),
    ("heisenberg:8x8x8,coupling=1,periodic", 3, -3.269),
]


def energy_of_a_site(result: bethe.Result, temperature: float) -> float:
    return temperature * (result.energy or np.nan) / len(result.marginals)


def disordered(side: int) -> bethe.Model:
    """A square Heisenberg lattice with normal couplings, in random transverse fields."""
    random = np.random.default_rng(side)
    sites = np.arange(side * side).reshape(side, side)
    edges = [
        [int(site), int(other)]
        for axis in (0, 1)
        for site, other in zip(sites.flat, np.roll(sites, 1, axis).flat, strict=True)
    ]
    couplings = random.normal(size=len(edges))
    terms = [(own, paulis, edge) for own, edge in zip(couplings, edges, strict=True) for paulis in ("XX", "YY", "ZZ")]
    return bethe.Model.from_paulis(side * side, terms + [(random.normal(), "X", [site]) for site in range(side * side)])


def main() -> None:
    warnings.simplefilter("ignore", bethe.AccuracyWarning)
    for name, temperature, truth in KNOWN:
        plain, refined = (bethe.solve(bethe.load(name), temperature=temperature, refine=own) for own in (None, SECONDS))
        energies = " | ".join(f"{energy_of_a_site(own, temperature):.4f}" for own in (plain, refined))
        print(f"| `{name}` | {temperature} | {energies} | {truth} | {' '.join(plain.warnings)} |", flush=True)
    print("With random couplings, a time in proportion to the sites should reach the same last change:")
    for side in (16, 32, 64):
        seconds = SECONDS * (side / 32) ** 2
        started = time.perf_counter()
        result = bethe.solve(disordered(side), temperature=2, refine=seconds)
        figures = f"energy {energy_of_a_site(result, 2):.4f}, last change {result.last_change:.1e}"
        print(f"{side} x {side} in {time.perf_counter() - started:.1f} s: {figures}", flush=True)


if __name__ == "__main__":
    main()
