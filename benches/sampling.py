"""Single-spin updates a second on one core, beside dwave-samplers and THRML: `python3 benches/sampling.py`.

It makes a virtual environment under target/. The model is a periodic 16 x 16 x 16 lattice with couplings of ±1, at
T = 1.5. Our time is a whole call, with all its measurements. The peers only sweep, and are not charged for setting up.
Each figure is the best of three.
"""

import os
import time
import warnings
from collections.abc import Callable
from typing import Any

from environment import best_seconds, run_with

SIDE = 16
SITES = SIDE**3
TEMPERATURE = 1.5


def lattice() -> tuple[Any, Any]:
    """The edges and their couplings."""
    import numpy as np

    sites = np.arange(SITES).reshape(SIDE, SIDE, SIDE)
    edges = np.concatenate([np.stack([sites, np.roll(sites, 1, axis)], -1).reshape(-1, 2) for axis in range(3)])
    return edges, np.random.default_rng(0).choice([-1.0, 1.0], len(edges))


def rate_of(run: Callable[[int], object], chains: int) -> float:
    """The updates a second in the sweeps that a long run has beyond a short one."""
    short, long = 100, 100 + 4000 // chains
    return (long - short) * chains * SITES / (best_seconds(lambda: run(long)) - best_seconds(lambda: run(short)))


def of_bethe() -> float:
    import numpy as np

    import bethe

    edges, couplings = lattice()
    model = bethe.Model.spins(np.zeros(SITES), couplings, edges)
    warnings.simplefilter("ignore", bethe.ConvergenceWarning)

    def rate() -> float:
        started = time.perf_counter()
        result = bethe.sample(model, temperature=TEMPERATURE, threads=1, device="cpu", time_limit=3)
        return (result.updates or 0) / (time.perf_counter() - started)

    return max(rate() for _ in range(3))


def of_dwave() -> float:
    import dimod
    from dwave.samplers import SimulatedAnnealingSampler

    edges, couplings = lattice()
    model = dimod.BQM.from_ising({}, dict(zip(map(tuple, edges.tolist()), -couplings, strict=True)))

    def rate(rule: str) -> float:
        options = {"beta_range": [1 / TEMPERATURE] * 2, "proposal_acceptance_criteria": rule}
        return rate_of(lambda sweeps: SimulatedAnnealingSampler().sample(model, num_sweeps=sweeps, **options), 1)

    return max(map(rate, ["Metropolis", "Gibbs"]))


def of_thrml() -> float:
    import jax
    import jax.numpy as jnp
    import numpy as np
    from thrml import Block, SamplingSchedule, SpinNode, sample_states
    from thrml.models import IsingEBM, IsingSamplingProgram, hinton_init

    edges, couplings = lattice()
    nodes = [SpinNode() for _ in range(SITES)]
    pairs = [(nodes[first], nodes[second]) for first, second in edges]
    model = IsingEBM(nodes, pairs, jnp.zeros(SITES), jnp.array(couplings), jnp.array(1 / TEMPERATURE))
    colours = np.indices((SIDE,) * 3).sum(axis=0).ravel() % 2
    blocks = [Block([nodes[site] for site in np.flatnonzero(colours == colour)]) for colour in (0, 1)]
    program = IsingSamplingProgram(model, blocks, clamped_blocks=[])

    def rate(chains: int) -> float:
        keys = jax.random.split(jax.random.key(0), chains)
        starts = hinton_init(jax.random.key(1), model, blocks, (chains,))

        def sweep(sweeps: int) -> Any:
            schedule = SamplingSchedule(n_warmup=sweeps, n_samples=1, steps_per_sample=1)
            return jax.vmap(lambda key, start: sample_states(key, program, schedule, start, [], blocks))(keys, starts)

        compiled = jax.jit(sweep, static_argnums=0)
        return rate_of(lambda sweeps: jax.block_until_ready(compiled(sweeps)), chains)

    return max(map(rate, [1, 16, 64]))


def main() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    ours = of_bethe()
    for name, rate in [("bethe", ours), ("dwave-samplers", of_dwave()), ("THRML", of_thrml())]:
        print(f"{name:16}{1e9 / rate:8.2f} ns an update, {ours / rate:6.1f} times ours")


if __name__ == "__main__":
    run_with("sampling", ["dwave-samplers", "thrml"], main)
