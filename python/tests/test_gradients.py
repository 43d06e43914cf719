"""PyTorch is a large download, so its tests run only if BETHE_TEST_TORCH is set."""

import os

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bethe

pytestmark = pytest.mark.filterwarnings("ignore::bethe.AccuracyWarning")
EDGES = np.array([[0, 1], [1, 2], [2, 3], [3, 0], [2, 0]])
SHAPES = [((4, 3), (3, 3)), ((17, 4, 3), (5, 3, 3)), ((17, 4, 3), (17, 5, 3, 3)), ((2, 1, 4, 3), (3, 1, 3, 3))]


def with_jax(unary, pairwise, weights):
    import jax

    from bethe.jax import log_z

    jax.config.update("jax_enable_x64", True)
    total = jax.value_and_grad(lambda *costs: (weights * log_z(costs[0], EDGES, costs[1], temperature=2)).sum(), (0, 1))
    return jax.jit(total)(unary, pairwise)


def with_torch(unary, pairwise, weights):
    import torch

    from bethe.torch import log_z

    costs = [torch.tensor(array, requires_grad=True) for array in (unary, pairwise)]
    total = (torch.tensor(weights) * log_z(costs[0], torch.tensor(EDGES), costs[1], temperature=2)).sum()
    return total.item(), [gradient.numpy() for gradient in torch.autograd.grad(total, costs)]


def plainly(unary, pairwise, weights):
    unary = np.broadcast_to(unary, (*weights.shape, 4, 3))
    pairwise = np.broadcast_to(pairwise, (*weights.shape, 5, 3, 3))
    options = dict(device="reference", tol=1e-14, temperature=2)
    log_z = {
        at: bethe.solve(bethe.Model(unary[at], EDGES, pairwise[at]), **options).log_z
        for at in np.ndindex(weights.shape)
    }
    return sum(weights[at] * value for at, value in log_z.items())


needs_torch = pytest.mark.skipif("BETHE_TEST_TORCH" not in os.environ, reason="BETHE_TEST_TORCH is not set")


@pytest.mark.parametrize("framework", [with_jax, pytest.param(with_torch, marks=needs_torch)])
@pytest.mark.parametrize("shapes", SHAPES)
def test_gradients_match_finite_differences(framework, shapes):
    random = np.random.default_rng(0)
    costs = [random.normal(size=shape) for shape in shapes]
    weights = random.normal(size=np.broadcast_shapes(shapes[0][:-2], shapes[1][:-3]))
    value, gradients = framework(*costs, weights)
    assert value == pytest.approx(plainly(*costs, weights))
    for which, gradient in enumerate(gradients):
        step = 1e-4 * random.normal(size=shapes[which])
        moved = [[own + sign * step if at == which else own for at, own in enumerate(costs)] for sign in (1, -1)]
        difference = (plainly(*moved[0], weights) - plainly(*moved[1], weights)) / 2
        assert (gradient * step).sum() == pytest.approx(difference, rel=1e-3)


def test_jax_maps_it_and_refuses_bad_shapes():
    import jax

    from bethe.jax import log_z

    unary = np.random.default_rng(0).normal(size=(6, 4, 3))
    mapped = jax.vmap(jax.grad(log_z), (0, None, None))(unary, EDGES, np.eye(3))
    assert_allclose(mapped[5], -bethe.solve(bethe.Model(unary[5], EDGES, np.eye(3)), tol=1e-10).marginals, atol=1e-5)
    with pytest.raises(ValueError, match="pairwise: expected the shape"):
        log_z(unary, EDGES, np.zeros((4, 3, 3)))
