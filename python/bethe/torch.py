"""ln Z as a function that PyTorch can differentiate."""

from typing import Any

import torch
from torch.autograd.function import once_differentiable

from ._gradients import log_z_and_gradients

__all__ = ["log_z"]


class _LogZ(torch.autograd.Function):  # type: ignore[misc]
    @staticmethod
    def forward(context: Any, unary: torch.Tensor, pairwise: torch.Tensor, edges: Any, options: dict[str, Any]) -> Any:
        dtype = torch.promote_types(unary.dtype, pairwise.dtype)
        dtype = dtype if dtype.is_floating_point else torch.get_default_dtype()
        costs = [tensor.detach().cpu().double().numpy() for tensor in (unary, pairwise)]
        arrays = log_z_and_gradients(costs[0], edges, costs[1], options)
        value, *gradients = (torch.tensor(array, dtype=dtype, device=unary.device) for array in arrays)
        context.save_for_backward(*gradients)
        context.shapes = unary.shape, pairwise.shape
        return value

    @staticmethod
    @once_differentiable  # type: ignore[untyped-decorator]
    def backward(context: Any, upstream: torch.Tensor) -> Any:
        by_unary, by_pairwise = context.saved_tensors
        return (
            (upstream[..., None, None] * by_unary).sum_to_size(context.shapes[0]),
            (upstream[..., None, None, None] * by_pairwise).sum_to_size(context.shapes[1]),
            None,
            None,
        )


def log_z(unary: Any, edges: Any, pairwise: Any, **options: Any) -> torch.Tensor:
    """The Bethe estimate of ln Z, for a batch of pairwise models on one graph. It can be differentiated once.

    Args:
        unary: costs of the shape (..., n, r).
        edges: the shape (m, 2).
        pairwise: costs of the shape (r, r) or (..., m, r, r), where m may be 1. Leading axes broadcast with unary's.
        options: see ``bethe.Options``. ``tol`` is 1e-10 by default.
    """
    edges = edges.cpu().numpy() if torch.is_tensor(edges) else edges
    return _LogZ.apply(torch.as_tensor(unary), torch.as_tensor(pairwise), edges, options)
