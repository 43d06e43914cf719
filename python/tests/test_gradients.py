"""PyTorch is a large download, so its tests run only if BETHE_TEST_TORCH is set."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bethe
from bethe._gradients import log_z_and_gradients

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


TREE = np.array([[0, 1], [1, 2], [1, 3]])


def covariance_by_enumeration(unary, table, temperature):
    """On a tree, the Hessian of ln Z is the covariance of the indicators of the unary entries, then of the table's."""
    joints = np.array(list(np.ndindex(3, 3, 3, 3)))
    uses = np.eye(9)[3 * joints[:, TREE[:, 0]] + joints[:, TREE[:, 1]]].sum(1)
    counts = np.hstack([np.eye(3)[joints].reshape(-1, 12), uses]) / temperature
    return np.cov(counts.T, aweights=np.exp(-counts @ np.append(unary, table)), bias=True)


def second_derivatives_with_jax(costs):
    import jax

    jax.config.update("jax_enable_x64", True)

    def of(function):
        return lambda costs: function(costs[:12].reshape(4, 3), TREE, costs[12:].reshape(3, 3), temperature=2)

    with pytest.raises(ValueError, match="JVP"):
        jax.jacfwd(jax.hessian(of(bethe.jax.log_z)))(costs)
    return jax.jit(jax.hessian(of(bethe.jax.log_z)))(costs), jax.jacrev(of(bethe.jax.marginals))(costs)


def second_derivatives_with_torch(costs):
    import torch
    from torch.autograd import functional

    def of(function):
        return lambda costs: function(costs[:12].reshape(4, 3), TREE, costs[12:].reshape(3, 3), temperature=2)

    costs = torch.tensor(costs, requires_grad=True)
    hessian = functional.hessian(of(bethe.torch.log_z), costs, create_graph=True)
    with pytest.raises(RuntimeError, match="only twice"):
        hessian.sum().backward()
    assert_allclose(
        functional.hvp(of(bethe.torch.log_z), costs, torch.eye(21).double()[4])[1], hessian[4].detach(), atol=1e-4
    )
    return hessian.detach().numpy(), functional.jacobian(of(bethe.torch.marginals), costs).numpy()


@pytest.mark.parametrize(
    "framework", [second_derivatives_with_jax, pytest.param(second_derivatives_with_torch, marks=needs_torch)]
)
def test_second_derivatives_are_covariances_and_a_third_is_an_error(framework):
    costs = np.random.default_rng(0).normal(size=21)
    expected = covariance_by_enumeration(costs[:12], costs[12:], 2)
    hessian, of_marginals = framework(costs)
    assert_allclose(hessian, expected, atol=1e-4)
    assert_allclose(of_marginals.reshape(12, 21), -2 * expected[:12], atol=1e-4)


def test_a_second_derivative_stays_with_one_of_two_equivalent_answers():
    import jax

    jax.config.update("jax_enable_x64", True)
    clique, alike = np.array(np.triu_indices(4, 1)).T, np.array([[-0.8, 0.8], [0.8, -0.8]])
    second = jax.grad(jax.grad(lambda field: bethe.jax.log_z(field * np.array([[-1.0, 1.0]] * 4), clique, alike)))

    def spin(field):
        """The Bethe lattice of degree 3, in its ordered state."""
        message = 1.0
        for _ in range(1000):
            message = np.arctanh(np.tanh(0.8) * np.tanh(field + 2 * message))
        return np.tanh(field + 3 * message)

    assert second(0.0) == pytest.approx(4 * (spin(1e-5) - spin(-1e-5)) / 2e-5, rel=0.02)


def test_a_mapped_training_loop_does_not_deadlock():
    script = """
import jax, numpy as np, bethe.jax
edges = np.array([[k, k + 1] for k in range(39)])
unary = np.random.default_rng(0).normal(size=(64, 40, 5))
loss = lambda table: jax.vmap(bethe.jax.log_z, (0, None, None))(unary, edges, table).mean()
step, table = jax.jit(jax.grad(loss)), jax.numpy.eye(5)
for _ in range(30):
    table = table - 0.01 * step(table)
print(bool(jax.numpy.isfinite(table).all()))
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=300).stdout.strip() == b"True"


@pytest.mark.parametrize("labels", [2, 8, 11])
@pytest.mark.parametrize("tables", [(), (20, 1), (20, 3)])
def test_the_gradients_of_many_chains_are_those_of_enumeration(labels, tables):
    random = np.random.default_rng(labels)
    unary, pairwise = random.normal(size=(20, 4, labels)), random.normal(size=(*tables, labels, labels))
    # One case is solved alone, since its costs are far apart.
    unary[3, 0, 0] = 400
    edges = np.array([[0, 1], [2, 1], [2, 3]])
    of_edges = np.broadcast_to(np.exp(-pairwise), (20, 3, labels, labels)).swapaxes(0, 1)
    weights = np.einsum("na,nb,nc,nd,nab,ncb,ncd->nabcd", *np.exp(-unary).swapaxes(0, 1), *of_edges)
    totals = weights.sum(axis=(1, 2, 3, 4))
    pairs = np.stack([np.einsum(f"nabcd,n->n{ends}", weights, 1 / totals) for ends in ("ab", "cb", "cd")], axis=1)

    log_z, by_unary, by_pairwise = log_z_and_gradients(unary, edges, pairwise, {})
    assert_allclose(log_z, np.log(totals), atol=1e-10)
    assert_allclose(-by_unary[:, 0], pairs[:, 0].sum(axis=2), atol=1e-10)
    assert_allclose(-by_pairwise, pairs if 3 in tables else pairs.sum(axis=1, keepdims=True), atol=1e-10)
