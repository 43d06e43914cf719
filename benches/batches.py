"""Batches on one thread, beside NumPy and the ldpc package: `python3 benches/batches.py [CODE.alist ...]`.

It makes a virtual environment under target/, and installs ldpc and this checkout there.
"""

import sys
import warnings
from pathlib import Path
from typing import Any

from environment import best_seconds, run_with

GRIDS, SIDE, COUPLING, NUMPY_ITERATIONS = 2000, 10, 0.3, 12
WORDS, DECODER_ITERATIONS = 2000, 50
# Times the share of flipped bits at which a code of its rate can no longer work.
NOISE_LEVELS = [0.4, 0.6]


def propagate(fields: Any) -> Any:
    """Belief propagation on spins, with one ratio for each message. Returns the probabilities of s = +1."""
    import numpy as np

    odds, alike = np.exp(2 * fields.transpose(1, 2, 0), order="C"), np.exp(2 * COUPLING)
    down, up, right, left = np.ones((4, *odds.shape))
    routes: list[Any] = [(down[1:], up, np.s_[:-1]), (up[:-1], down, np.s_[1:])]
    routes += [(right[:, 1:], left, np.s_[:, :-1]), (left[:, :-1], right, np.s_[:, 1:])]
    for _ in range(NUMPY_ITERATIONS):
        beliefs = odds * down * up * right * left
        cavities = [beliefs[senders] / opposite[senders] for _, opposite, senders in routes]
        for (out, _, _), cavity in zip(routes, cavities, strict=True):
            np.divide(alike * cavity + 1, cavity + alike, out=out)
    return 1 - 1 / (1 + odds * down * up * right * left).transpose(2, 0, 1)


def compare_grids() -> None:
    import numpy as np

    import bethe

    fields = np.random.default_rng(0).normal(size=(GRIDS, SIDE, SIDE))
    unary = np.stack([-fields, fields], -1)
    solver = bethe.Solver(bethe.Model.grid(unary[0], COUPLING * (1 - 2 * np.eye(2))), threads=1)
    batch = solver.solve_stacked(unary=unary)
    theirs = best_seconds(lambda: propagate(fields), 7)
    print(f"{GRIDS:,} grids: NumPy {1e3 * theirs:.0f} ms; {batch}")
    print(f"  largest difference in a marginal: {np.abs(batch.marginals[..., 0] - propagate(fields)).max():.0e}")
    for name, work in [
        ("solve_batch", lambda: solver.solve_batch(unary=unary)),
        ("solve_stacked", lambda: solver.solve_stacked(unary=unary).marginals),
    ]:
        ours = best_seconds(work, 7)
        print(f"  {name}: {1e3 * ours:.0f} ms, speed-up {theirs / ours:.1f}")


def compare_decoders(path: Path, noise: float) -> None:
    """Over a channel that flips bits, so that ldpc needs no new probabilities for each word."""
    import ldpc
    import numpy as np

    import bethe

    code = bethe.load(path)
    sizes, members = code._native.scopes()
    checks = np.zeros((code.factors, code.variables), dtype=np.uint8)
    checks[np.repeat(np.arange(code.factors), sizes), members] = 1
    shares = np.linspace(1e-4, 0.5, 5000)
    entropies = -shares * np.log2(shares) - (1 - shares) * np.log2(1 - shares)
    share = float(noise * np.interp(code.factors / code.variables, entropies, shares))
    flips = (np.random.default_rng(0).random((WORDS, code.variables)) < share).astype(np.uint8)
    syndromes = flips @ checks.T % 2
    unary = -np.log(np.where(np.eye(2)[flips], 1 - share, share))
    solver = bethe.Solver(code, threads=1, until_feasible=True, max_iter=DECODER_ITERATIONS)
    lost = sum(result.marginals.argmax(-1).any() for result in solver.solve_batch(unary=unary))
    ours = best_seconds(lambda: solver.solve_batch(unary=unary))
    print(f"{path.stem}, {share:.2%} flipped: bethe {1e6 * ours / WORDS:.0f} µs a word, and {lost} of {WORDS:,} lost")
    for schedule in ["parallel", "serial"]:
        settings = dict(max_iter=DECODER_ITERATIONS, bp_method="product_sum", schedule=schedule)
        decode = ldpc.BpDecoder(checks, error_rate=share, input_vector_type="syndrome", **settings).decode
        lost = (np.array(list(map(decode, syndromes))) != flips).any(1).sum()
        theirs = best_seconds(lambda: list(map(decode, syndromes)), 2)  # noqa: B023
        print(f"  ldpc, {schedule}: {1e6 * theirs / WORDS:.0f} µs, and {lost} lost; {theirs / ours:.1f} times as long")


def main() -> None:
    warnings.simplefilter("ignore")
    compare_grids()
    for path in sys.argv[1:]:
        for noise in NOISE_LEVELS:
            compare_decoders(Path(path), noise)


if __name__ == "__main__":
    run_with("batches", ["ldpc"], main)
