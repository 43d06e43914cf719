"""Train a conditional random field to label noisy pictures, with JAX. Usage: python train_crf.py [PICTURE.png]"""

import sys
from typing import Any

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray

import bethe
from bethe.jax import log_z

SIDE, LABELS, PICTURES, STEPS = 12, 3, 32, 60
NOISE = 0.7
RATE, MOMENTUM = 0.5, 0.8
EDGES = bethe.Model.grid(np.zeros((SIDE, SIDE, LABELS)), bethe.Potts()).edges


def draw(random: np.random.Generator) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """Noisy pictures and their labels: each pixel has that of the nearest of three points."""
    pixels = np.stack(np.divmod(np.arange(SIDE**2), SIDE), -1)
    points = random.uniform(0, SIDE, (PICTURES, 1, LABELS, 2))
    labels = np.linalg.norm(pixels[:, None] - points, axis=-1).argmin(-1)
    return labels - 1 + NOISE * random.standard_normal(labels.shape), labels


def costs(parameters: Any, pictures: Any) -> tuple[Any, Any]:
    table = parameters["table"]
    return pictures[..., None] * parameters["slope"] + parameters["offset"], (table + table.T) / 2


def loss(parameters: Any, pictures: Any, labels: Any) -> Any:
    """Minus the log likelihood of the labels, for each pixel."""
    unary, table = costs(parameters, pictures)
    of_labels = jnp.take_along_axis(unary, labels[..., None], -1).sum()
    of_labels += table[labels[:, EDGES[:, 0]], labels[:, EDGES[:, 1]]].sum()
    return (of_labels + log_z(unary, EDGES, table, tol=1e-6).sum()) / labels.size


def likeliest(parameters: Any, pictures: Any) -> NDArray[np.int64]:
    unary, table = costs(parameters, pictures)
    solver = bethe.Solver(bethe.Model(unary[0], EDGES, table))
    return np.asarray(solver.solve_stacked(unary=np.asarray(unary)).marginals.argmax(-1))


def main(picture: str) -> None:
    random = np.random.default_rng(0)
    training, (pictures, labels) = draw(random), draw(random)
    parameters = {"slope": jnp.zeros(LABELS), "offset": jnp.zeros(LABELS), "table": jnp.zeros((LABELS, LABELS))}
    velocity, losses = parameters, []
    with_gradient = jax.jit(jax.value_and_grad(loss))
    for _ in range(STEPS):
        value, gradient = with_gradient(parameters, *training)
        velocity = jax.tree.map(lambda old, slope: MOMENTUM * old - RATE * slope, velocity, gradient)
        parameters = jax.tree.map(jnp.add, parameters, velocity)
        losses.append(value)

    figure, axes = plt.subplots(1, 4, figsize=(10, 2.7), layout="constrained")
    axes[0].plot(losses)
    axes[0].set(xlabel="step", title="loss for each pixel")
    rounded, found = np.clip(np.rint(pictures + 1), 0, LABELS - 1), likeliest(parameters, pictures)
    panels = {"unseen labels": labels, f"rounded: {np.mean(rounded != labels):.0%} wrong": rounded}
    panels[f"trained: {np.mean(found != labels):.1%} wrong"] = found
    for axis, (title, images) in zip(axes[1:], panels.items(), strict=True):
        print(title)
        axis.imshow(np.block([[image.reshape(SIDE, SIDE) for image in images[at : at + 2]] for at in (0, 2)]))
        axis.set(title=title, xticks=[], yticks=[])
    figure.savefig(picture)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "train_crf.png")
