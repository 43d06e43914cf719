"""Exact marginals of Bayesian networks in bethe and in pyAgrum, on the same cores.

    python3 benches/against_pyagrum.py FOLDER

It takes every network in the folder that pyAgrum can read. It makes a virtual environment under
target/, and installs pyAgrum and this checkout there.
"""

import gzip
import multiprocessing
import os
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

from environment import best_seconds, run_with

REPEATS = 7
PATIENCE_SECONDS = 30


def read(path: Path) -> Any:
    import pyagrum

    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder) / path.name.removesuffix(".gz")
        plain.write_bytes(gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes())
        return pyagrum.loadBN(str(plain))


def their_run(path: Path) -> tuple[float, list[Any]]:
    """pyAgrum's best time, on one thread or on all, and its marginals."""
    import pyagrum

    network = read(path)

    def infer(threads: int) -> list[Any]:
        engine = pyagrum.LazyPropagation(network)
        engine.setNumberOfThreads(threads)
        engine.makeInference()
        return [engine.posterior(node) for node in network.nodes()]

    started = time.perf_counter()
    marginals = [posterior.toarray() for posterior in infer(os.cpu_count() or 1)]
    first = time.perf_counter() - started
    if first > 2:
        return first, marginals
    return min(best_seconds(partial(infer, threads), REPEATS) for threads in (1, os.cpu_count() or 1)), marginals


def compare(path: Path, network: Any) -> None:
    import numpy as np

    import bethe

    nodes = [network.variable(node).name() for node in network.nodes()]
    with np.errstate(divide="ignore"):
        factors = [(network.cpt(node).names[::-1], -np.log(network.cpt(node).toarray())) for node in nodes]
    model = bethe.Model.from_factors({node: network.variable(node).domainSize() for node in nodes}, factors)

    def ours() -> Any:
        return bethe.solve(model, solver="exact", factor_beliefs=False).marginals

    our_time = best_seconds(ours, REPEATS)
    print(f"{path.name:18} {len(nodes):9} {1e3 * our_time:9.2f}", end="", flush=True)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            their_time, marginals = pool.apply_async(their_run, [path]).get(PATIENCE_SECONDS)
        except multiprocessing.TimeoutError:
            print(f"  over {PATIENCE_SECONDS} s")
            return
    pairs = zip(ours(), marginals, strict=True)
    difference = max(np.abs(found[: len(expected)] - expected).max() for found, expected in pairs)
    print(f" {1e3 * their_time:10.2f} {their_time / our_time:7.1f} {difference:11.1e}")


def main() -> None:
    import pyagrum

    print("network            variables  bethe ms pyAgrum ms   ratio  difference")
    for path in sorted(Path(sys.argv[1]).iterdir()):
        try:
            network = read(path)
        except pyagrum.GumException:
            print(f"{path.name:18} pyAgrum cannot read it")
            continue
        compare(path, network)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    run_with("pyagrum", ["pyagrum"], main)
