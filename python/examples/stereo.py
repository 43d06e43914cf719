"""Depth from two photographs, with a truncated linear prior. Usage: python stereo.py [PICTURE.png]

The pair is from the Middlebury 2014 data set of Scharstein and others, and comes with scikit-image.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray
from skimage.data import stereo_motorcycle

import bethe

SHIFTS = 32
LARGEST_MISFIT = 20
MISFIT_PER_COST = 4
PRIOR = bethe.TruncatedLinear(slope=1, cap=4)


def photographs() -> list[NDArray[np.float64]]:
    """The left one, the right one and the true shifts, at half their size."""
    left, right, truth = (image[:500, :740].reshape(250, 2, 370, 2, -1).mean((1, 3)) for image in stereo_motorcycle())
    return [left, right, truth[..., 0] / 2]


def misfits(left: NDArray[np.float64], right: NDArray[np.float64]) -> NDArray[np.float64]:
    """The cost of each shift at each pixel."""
    differences = np.full((*left.shape[:2], SHIFTS), np.inf)
    for shift in range(SHIFTS):
        differences[:, shift:, shift] = abs(left[:, shift:] - right[:, : left.shape[1] - shift]).mean(-1)
    return np.asarray(np.minimum(differences, LARGEST_MISFIT) / MISFIT_PER_COST)


def edge_weights(image: NDArray[np.float64], edges: NDArray[np.int64]) -> NDArray[np.float64]:
    """Depth tends to jump where colour does."""
    colours = image.reshape(-1, 3)[edges]
    return np.asarray(0.5 + np.exp(-abs(colours[:, 0] - colours[:, 1]).mean(-1) / 10))


def main(picture: str) -> None:
    left, right, truth = photographs()
    unary = misfits(left, right)
    model = bethe.Model.grid(unary, PRIOR)
    result = bethe.solve(model.with_weights(edge_weights(left, model.edges)))
    print(f"{result.status} in {result.solve_seconds:.1f} s")

    figure, axes = plt.subplots(1, 3, figsize=(10, 2.6), layout="constrained")
    axes[2].imshow(1 - result.marginals.max(-1), cmap="gray", vmin=0, vmax=1)
    axes[2].set(title="doubt", xticks=[], yticks=[])
    estimates = {"each pixel alone": unary.argmin(-1), "likeliest shifts": result.marginals.argmax(-1)}
    for axis, (title, shifts) in zip(axes[:2], estimates.items(), strict=True):
        wrong = np.mean(abs(shifts - truth)[np.isfinite(truth)] > 2)
        axis.imshow(shifts, vmin=0, vmax=SHIFTS - 1)
        axis.set(title=f"{title}: {wrong:.0%} off by over 2", xticks=[], yticks=[])
    figure.savefig(picture, dpi=80)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "stereo.png")
