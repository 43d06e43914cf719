"""Belief propagation in bethe and in PGMax, on the same .npz file and the same cores.

    python3 benches/against_pgmax.py [MODEL]

It makes a virtual environment under target/, and installs PGMax and this checkout there.
"""

import os
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from environment import best_seconds, run_with

# With JAX 0.4, PGMax is some thirty times slower.
PACKAGES = ["pgmax", "jax>=0.10"]
SHORT, LONG = 10, 110


def pgmax_runner(arrays: Any) -> Callable[[int], Any]:
    """Builds the model. The function that it returns does that many iterations, and gives the marginals."""
    import jax
    import jax.extend.backend

    # PGMax still looks for the back end here.
    vars(jax.lib)["xla_bridge"] = jax.extend.backend
    from pgmax import fgraph, fgroup, infer, vgroup

    count, states = arrays["unary"].shape
    variables = vgroup.NDVarArray(num_states=states, shape=(count,))
    graph = fgraph.FactorGraph(variable_groups=variables)
    each = variables[:]
    pairs = [[each[first], each[second]] for first, second in arrays["edges"].tolist()]
    graph.add_factors(fgroup.PairwiseFactorGroup(pairs, log_potential_matrix=-arrays["pairwise"]))
    inferer = infer.build_inferer(graph.bp_state, backend="bp")
    start = inferer.init(evidence_updates={variables: -arrays["unary"]})

    def iterate(state: Any, iterations: int) -> Any:
        state = inferer.run(state, num_iters=iterations, damping=0.0, temperature=1.0)
        return infer.get_marginals(inferer.get_beliefs(state))[variables]

    compiled = jax.jit(iterate, static_argnums=1)
    return lambda iterations: compiled(start, iterations).block_until_ready()


def compare(name: str) -> None:
    import numpy as np

    import bethe

    warnings.simplefilter("ignore", bethe.ConvergenceWarning)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.npz"
        bethe.load(name).save(path)
        model = bethe.load(path)
        with np.load(path) as archive:
            arrays = dict(archive)

    started = time.perf_counter()
    theirs = pgmax_runner(arrays)
    their_build = time.perf_counter() - started
    our_build = best_seconds(lambda: bethe.Model(arrays["unary"], arrays["edges"], arrays["pairwise"]))
    compiling = best_seconds(lambda: theirs(SHORT), 1) - best_seconds(lambda: theirs(SHORT))
    theirs(LONG)

    def ours(iterations: int) -> Any:
        # A tolerance that it cannot reach. Unlike PGMax, it also measures its residuals after each iteration.
        return bethe.solve(model, solver="bp", device="cpu", max_iter=iterations, tol=1e-300, factor_beliefs=False)

    def nanoseconds(run: Callable[[int], object]) -> float:
        """From the difference between a long run and a short one, so that set-up counts for neither."""
        return (
            1e9 * (best_seconds(lambda: run(LONG)) - best_seconds(lambda: run(SHORT))) / (LONG - SHORT) / model.factors
        )

    their_time, our_time = nanoseconds(theirs), nanoseconds(ours)
    print(f"{name}: {model.factors:,} edges, {os.cpu_count()} cores")
    print(f"ns per edge and iteration: PGMax {their_time:.1f}, bethe {our_time:.2f}, {their_time / our_time:.1f} x")
    print(f"seconds to build from arrays: PGMax {their_build:.2f}, bethe {our_build:.3f}")
    print(f"seconds that PGMax took to compile, not counted above: {compiling:.2f}")
    print(f"largest difference in a marginal: {np.abs(ours(LONG).marginals - theirs(LONG)).max():.1e}")


def main() -> None:
    compare(sys.argv[1] if len(sys.argv) > 1 else "spin-glass:50x50x50,sigma=1")


if __name__ == "__main__":
    run_with("pgmax", PACKAGES, main)
