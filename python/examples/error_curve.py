"""How often a code loses a word, against the noise. Usage: python error_curve.py [PICTURE.png] [CODE.alist]"""

import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np

import bethe

WORDS = 4000
DECIBELS = np.arange(1, 3.1, 0.5)


def random_code(bits: int, random: np.random.Generator) -> bethe.Model:
    """Gallager's construction: each bit is in three checks of six bits."""
    scopes = np.concatenate([random.permutation(bits).reshape(-1, 6) for _ in range(3)])
    return bethe.Model.from_factors([2] * bits, [(scope, bethe.Parity()) for scope in scopes.tolist()])


def share_lost(code: bethe.Model, decibels: float, random: np.random.Generator) -> float:
    """The code is linear, so the word of zeros stands for all. It is sent as +1, with normal noise."""
    variance = 10 ** (-decibels / 10) / (2 * (1 - code.factors / code.variables))
    heard = random.normal(1, variance**0.5, (WORDS, code.variables, 1))
    solver = bethe.Solver(code, until_feasible=True, max_iter=50)
    batch = solver.solve_stacked(unary=(heard - [1, -1]) ** 2 / (2 * variance))
    print(f"{code.variables} bits at {decibels} dB: {batch}")
    return float(batch.marginals.argmax(-1).any(-1).mean())


def main(picture: str = "error_curve.png", *paths: str) -> None:
    warnings.simplefilter("ignore", bethe.ConvergenceWarning)
    random = np.random.default_rng(0)
    figure, axis = plt.subplots(figsize=(5.5, 3.4), layout="constrained")
    for code in [bethe.load(path) for path in paths] or [random_code(bits, random) for bits in (96, 300, 1008)]:
        shares = [share_lost(code, decibels, random) or np.nan for decibels in DECIBELS]
        axis.semilogy(DECIBELS, shares, "o-", label=f"{code.variables:,} bits")
    axis.set(xlabel="Eb / N0, in dB", ylabel=f"share lost of {WORDS:,} words")
    axis.legend()
    figure.savefig(picture)


if __name__ == "__main__":
    main(*sys.argv[1:])
