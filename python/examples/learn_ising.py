"""Learn an Ising model's couplings from its correlations. Usage: python learn_ising.py [PICTURE.png]

The gradient of ln Z in a coupling is that edge's correlation, which its pair marginal gives. So
the log-likelihood rises along the observed correlations less the model's own.
"""

import sys
from typing import Literal

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray

import bethe

SIDE = 8
PRODUCT = np.array([[1.0, -1.0], [-1.0, 1.0]])
EDGES = bethe.Model.grid(np.zeros((SIDE, SIDE, 2)), PRODUCT).edges


def correlations(couplings: NDArray[np.float64], solver: Literal["auto", "exact"]) -> NDArray[np.float64]:
    model = bethe.Model(np.zeros((SIDE * SIDE, 2)), EDGES, -couplings[:, None, None] * PRODUCT)
    return np.asarray((bethe.solve(model, solver=solver).pair_marginals * PRODUCT).sum(axis=(1, 2)))


def main(picture: str) -> None:
    truth = np.random.default_rng(0).uniform(-0.5, 0.5, len(EDGES))
    observed = correlations(truth, "exact")

    learned, errors = np.zeros(len(EDGES)), []
    for _ in range(30):
        learned += 0.5 * (observed - correlations(learned, "auto"))
        errors.append(np.sqrt(np.mean((learned - truth) ** 2)))
    print(f"root mean square error of {len(EDGES)} couplings: {errors[-1]:.3f}; what is left is Bethe's own")

    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
    left.plot(range(1, len(errors) + 1), errors)
    left.set(xlabel="step", ylabel="root mean square error", ylim=0)
    right.axline((0, 0), slope=1, color="lightgray", zorder=0)
    right.scatter(truth, learned, s=12)
    right.set(xlabel="true coupling", ylabel="learned coupling")
    figure.savefig(picture)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "learn_ising.png")
