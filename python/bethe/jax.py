"""ln Z and the marginals as functions that JAX can differentiate, compile and map."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ._gradients import batch_shape, hessian_product, log_z_and_gradients, temperature_of

__all__ = ["log_z", "marginals"]


def log_z(unary: Any, edges: Any, pairwise: Any, **options: Any) -> Any:
    """The Bethe estimate of ln Z, for a batch of pairwise models on one graph. It can be differentiated twice.

    Args:
        unary: costs of the shape (..., n, r).
        edges: the shape (m, 2).
        pairwise: costs of the shape (r, r) or (..., m, r, r), where m may be 1. Leading axes broadcast with unary's.
        options: see ``bethe.Options``. ``tol`` is 1e-10 by default.
    """
    solves = _Solves(unary, edges, pairwise, options)
    solved = solves.differentiable()

    def with_tangent(primals: Any, tangents: Any) -> tuple[Any, Any]:
        value, *gradients = solved(*primals)
        return value, _along(gradients, tangents)

    # With a rule of its own, a first derivative needs no perturbed solves.
    function = jax.custom_jvp(lambda *arguments: solved(*arguments)[0])
    function.defjvp(with_tangent)
    return function(*solves.arguments)


def marginals(unary: Any, edges: Any, pairwise: Any, **options: Any) -> Any:
    """The Bethe marginals, of the shape (..., n, r), for the arguments of ``log_z``. They have one derivative."""
    solves = _Solves(unary, edges, pairwise, options)
    return -temperature_of(options) * solves.differentiable()(*solves.arguments)[1]


def _along(gradients: Any, tangents: Any) -> Any:
    """The change of ln Z along the tangents of the unary and the pairwise costs."""
    return (gradients[0] * tangents[0]).sum((-2, -1)) + (gradients[1] * tangents[1]).sum((-3, -2, -1))


class _Solves:
    """The calls to the host for one batch of models."""

    def __init__(self, unary: Any, edges: Any, pairwise: Any, options: dict[str, Any]) -> None:
        unary, edges, pairwise = jnp.asarray(unary), jnp.asarray(edges), jnp.asarray(pairwise)
        self.options = options
        self.dtype = jnp.result_type(unary, pairwise, float)
        self.shape_of_edges = edges.shape
        shape = batch_shape(unary.shape, edges.size // 2, pairwise.shape)
        # The costs get all their batch axes, so that those that `vmap` adds in front line up.
        unary = jnp.expand_dims(unary, range(len(shape) + 2 - unary.ndim))
        pairwise = jnp.expand_dims(pairwise, range(len(shape) + 3 - pairwise.ndim))
        self.shapes = [shape, (*shape, *unary.shape[-2:]), (*shape, *pairwise.shape[-3:])]
        self.arguments = unary.astype(self.dtype), pairwise.astype(self.dtype), edges

    def differentiable(self) -> Any:
        """A function from the arguments to ln Z and its two gradients."""

        def solve(edges: Any, unary: Any, pairwise: Any) -> Any:
            return log_z_and_gradients(unary, edges, pairwise, self.options)

        def multiply(edges: Any, *arrays: Any) -> Any:
            return hessian_product(arrays[0:2], arrays[2:4], arrays[4:6], edges, self.options)

        def on_the_host(unary: Any, pairwise: Any, edges: Any) -> Any:
            return self._on_the_host(solve, self.shapes, edges, unary, pairwise)

        function = jax.custom_jvp(on_the_host)

        def with_tangent(primals: Any, tangents: Any) -> tuple[Any, Any]:
            unary, pairwise, edges = primals
            value, *gradients = function(*primals)

            def product(direction: Any) -> Any:
                arrays = unary, pairwise, *gradients, *self._split(direction)
                return self._joined(self._on_the_host(multiply, self.shapes[1:], edges, *arrays))

            # This is JAX's public way to declare a symmetric linear map that it cannot look into. It evaluates only
            # the third argument. It would differentiate the first for a third derivative, which then raises an error.
            direction = self._joined(tangents[:2])
            change = jax.lax.custom_linear_solve(product, direction, lambda _, given: product(given), symmetric=True)
            return [value, *gradients], [_along(gradients, tangents), *self._split(change)]

        function.defjvp(with_tangent)
        return function

    def _joined(self, parts: Any) -> Any:
        """Unary and pairwise entries as one vector. JAX cannot transpose a map of two, if one of them is constant."""
        pairs = zip(parts, self.shapes[1:], strict=True)
        return jnp.concatenate([jnp.broadcast_to(part, shape).ravel() for part, shape in pairs])

    def _split(self, vector: Any) -> list[Any]:
        parts = jnp.split(vector, [int(np.prod(self.shapes[1]))])
        return [part.reshape(shape) for part, shape in zip(parts, self.shapes[1:], strict=True)]

    def _on_the_host(self, work: Any, shapes: list[tuple[int, ...]], edges: Any, *arrays: Any) -> Any:
        def in_numpy(edges: Any, *arrays: Any) -> list[Any]:
            # Any JAX operation in a callback can deadlock, and NumPy hands even `reshape` back to JAX's arrays.
            edges = np.asarray(edges)
            if edges.size != np.prod(self.shape_of_edges):
                raise ValueError("edges: all cases share them, so they cannot be mapped over")
            found = work(edges.reshape(self.shape_of_edges), *(np.asarray(array).astype(float) for array in arrays))
            return [array.astype(self.dtype) for array in found]

        results = [jax.ShapeDtypeStruct(shape, self.dtype) for shape in shapes]
        return jax.pure_callback(in_numpy, results, edges, *arrays, vmap_method="expand_dims")
