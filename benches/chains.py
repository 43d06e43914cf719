"""The gradient of a chain CRF, beside the forward algorithm in plain JAX: `python3 benches/chains.py`.

It needs JAX and the bethe package. Run it under `taskset -c 0` to give both one core.
"""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from environment import best_seconds

from bethe.jax import log_z

CHAINS, LENGTH, LABELS = 64, 40, 17
EDGES = np.column_stack([np.arange(LENGTH - 1), np.arange(1, LENGTH)])


def by_bethe(unary: jax.Array, table: jax.Array) -> jax.Array:
    return log_z(unary, EDGES, table).sum()


def by_scan(unary: jax.Array, table: jax.Array) -> jax.Array:
    def step(logs: jax.Array, costs: jax.Array) -> tuple[jax.Array, None]:
        return jax.nn.logsumexp(logs[:, :, None] - table, axis=1) - costs, None

    logs, _ = jax.lax.scan(step, -unary[:, 0], unary[:, 1:].swapaxes(0, 1))
    return jax.nn.logsumexp(logs, axis=1).sum()


def seconds_of(gradient: Callable[..., Any], costs: list[jax.Array]) -> float:
    return best_seconds(lambda: jax.block_until_ready(gradient(*costs)), 30)


def main() -> None:
    random = np.random.default_rng(0)
    costs = [jax.numpy.asarray(random.normal(size=shape)) for shape in [(CHAINS, LENGTH, LABELS), (LABELS, LABELS)]]
    gradients = []
    for function in (by_scan, by_bethe):
        gradient = jax.jit(jax.grad(function, argnums=(0, 1)))
        gradients.append(gradient(*costs))
        print(f"{function.__name__}: {1e3 * seconds_of(gradient, costs):.1f} ms")
    print("largest difference:", max(float(abs(own - other).max()) for own, other in zip(*gradients, strict=True)))


if __name__ == "__main__":
    main()
