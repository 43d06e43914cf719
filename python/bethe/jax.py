"""ln Z as a function that JAX can differentiate, compile and map."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ._gradients import batch_shape, log_z_and_gradients

__all__ = ["log_z"]


def log_z(unary: Any, edges: Any, pairwise: Any, **options: Any) -> Any:
    """The Bethe estimate of ln Z, for a batch of pairwise models on one graph. It can be differentiated once.

    Args:
        unary: costs of the shape (..., n, r).
        edges: the shape (m, 2).
        pairwise: costs of the shape (r, r) or (..., m, r, r), where m may be 1. Leading axes broadcast with unary's.
        options: see ``bethe.Options``. ``tol`` is 1e-10 by default.
    """
    unary, edges, pairwise = jnp.asarray(unary), jnp.asarray(edges), jnp.asarray(pairwise)
    dtype = jnp.result_type(unary, pairwise, float)
    shape = batch_shape(unary.shape, edges.size // 2, pairwise.shape)
    shapes = [shape, (*shape, *unary.shape[-2:]), (*shape, edges.size // 2, *pairwise.shape[-2:])]

    def on_the_host(unary: Any, pairwise: Any, mapped_edges: Any) -> list[Any]:
        if mapped_edges.size != edges.size:
            raise ValueError("edges: all cases share them, so they cannot be mapped over")
        costs = [np.asarray(array, dtype=float) for array in (unary, pairwise)]
        arrays = log_z_and_gradients(costs[0], np.reshape(mapped_edges, edges.shape), costs[1], options)
        return [array.astype(dtype) for array in arrays]

    def solved(*arguments: Any) -> Any:
        results = [jax.ShapeDtypeStruct(own, dtype) for own in shapes]
        return jax.pure_callback(on_the_host, results, *arguments, vmap_method="expand_dims")

    def with_tangent(primals: Any, tangents: Any) -> tuple[Any, Any]:
        value, by_unary, by_pairwise = solved(*primals)
        return value, (by_unary * tangents[0]).sum((-2, -1)) + (by_pairwise * tangents[1]).sum((-3, -2, -1))

    function = jax.custom_jvp(lambda *arguments: solved(*arguments)[0])
    function.defjvp(with_tangent)
    # With all their batch axes, so that those that `vmap` adds in front line up.
    unary = jnp.expand_dims(unary, range(len(shape) + 2 - unary.ndim))
    pairwise = jnp.expand_dims(pairwise, range(len(shape) + 3 - pairwise.ndim))
    return function(unary.astype(dtype), pairwise.astype(dtype), edges)
