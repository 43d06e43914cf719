"""Denoise an image with a Potts prior. Usage: python denoise.py [PICTURE.png]"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray

import bethe

LEVELS = 4
NOISE = 0.9
SMOOTHNESS = 1.3


def draw(side: int) -> NDArray[np.int64]:
    """A ring, a disc and a bar, each at its own grey level."""
    y, x = np.mgrid[:side, :side] / side
    image = np.zeros((side, side), dtype=np.int64)
    image[abs(np.hypot(x - 0.42, y - 0.42) - 0.27) < 0.06] = 2
    image[np.hypot(x - 0.7, y - 0.68) < 0.19] = 3
    image[(abs(y - 0.86) < 0.06) & (abs(x - 0.28) < 0.2)] = 1
    return image


def main(picture: str) -> None:
    clean = draw(192)
    noisy = clean + NOISE * np.random.default_rng(0).standard_normal(clean.shape)

    misfit = (noisy[..., None] - np.arange(LEVELS)) ** 2 / (2 * NOISE**2)
    result = bethe.solve(bethe.Model.grid(misfit, SMOOTHNESS * (1 - np.eye(LEVELS))), tol=1e-4)
    restored = result.marginals.argmax(axis=-1)

    wrong_before, wrong_after = np.mean(misfit.argmin(axis=-1) != clean), np.mean(restored != clean)
    print(f"{result.status} in {result.solve_seconds:.2f} s: {wrong_before:.1%} wrong, then {wrong_after:.1%}")
    panels = [
        ("original", clean, LEVELS - 1),
        (f"noisy: {wrong_before:.0%} wrong", noisy, LEVELS - 1),
        (f"restored: {wrong_after:.1%} wrong", restored, LEVELS - 1),
        ("doubt", 1 - result.marginals.max(axis=-1), 0.6),
    ]
    figure, axes = plt.subplots(1, 4, figsize=(10, 2.8), layout="constrained")
    for axis, (title, image, top) in zip(axes, panels, strict=True):
        axis.imshow(image, cmap="gray", vmin=0, vmax=top)
        axis.set(title=title, xticks=[], yticks=[])
    figure.savefig(picture)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "denoise.png")
