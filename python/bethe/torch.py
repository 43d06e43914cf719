"""ln Z and the marginals as functions that PyTorch can differentiate."""

from typing import Any

import torch

from ._gradients import hessian_product, log_z_and_gradients, temperature_of

__all__ = ["log_z", "marginals"]


def log_z(unary: Any, edges: Any, pairwise: Any, **options: Any) -> torch.Tensor:
    """The Bethe estimate of ln Z, for a batch of pairwise models on one graph. It can be differentiated twice.

    Args:
        unary: costs of the shape (..., n, r).
        edges: the shape (m, 2).
        pairwise: costs of the shape (r, r) or (..., m, r, r), where m may be 1. Leading axes broadcast with unary's.
        options: see ``bethe.Options``. ``tol`` is 1e-10 by default.
    """
    return _solved(unary, edges, pairwise, options)[0]


def marginals(unary: Any, edges: Any, pairwise: Any, **options: Any) -> torch.Tensor:
    """The Bethe marginals, of the shape (..., n, r), for the arguments of ``log_z``. They have one derivative."""
    return -temperature_of(options) * _solved(unary, edges, pairwise, options)[1]


def _solved(unary: Any, edges: Any, pairwise: Any, options: dict[str, Any]) -> Any:
    edges = edges.cpu().numpy() if torch.is_tensor(edges) else edges
    return _Solve.apply(torch.as_tensor(unary), torch.as_tensor(pairwise), edges, options)


def _in_numpy(first: torch.Tensor, second: torch.Tensor) -> tuple[Any, Any]:
    return first.detach().cpu().double().numpy(), second.detach().cpu().double().numpy()


class _Solve(torch.autograd.Function):  # type: ignore[misc]
    """ln Z, and its gradients in the unary and the pairwise costs."""

    @staticmethod
    def forward(context: Any, unary: torch.Tensor, pairwise: torch.Tensor, edges: Any, options: dict[str, Any]) -> Any:
        dtype = torch.promote_types(unary.dtype, pairwise.dtype)
        dtype = dtype if dtype.is_floating_point else torch.get_default_dtype()
        costs = _in_numpy(unary, pairwise)
        value, *gradients = log_z_and_gradients(costs[0], edges, costs[1], options)
        context.multiply = lambda direction: hessian_product(
            costs, (gradients[0], gradients[1]), direction, edges, options
        )
        outputs = [torch.tensor(array, dtype=dtype, device=unary.device) for array in (value, *gradients)]
        context.save_for_backward(*outputs[1:])
        context.shapes = unary.shape, pairwise.shape
        # An output that is not used then has None upstream, so a first derivative needs no perturbed solves.
        context.set_materialize_grads(False)
        return tuple(outputs)

    @staticmethod
    def backward(context: Any, of_value: torch.Tensor | None, *of_gradients: torch.Tensor | None) -> Any:
        gradients = context.saved_tensors
        totals = [torch.zeros_like(gradient) for gradient in gradients]
        if of_value is not None:
            totals = [of_value[..., None, None] * gradients[0], of_value[..., None, None, None] * gradients[1]]
        if any(upstream is not None for upstream in of_gradients):
            pairs = zip(of_gradients, gradients, strict=True)
            direction = [torch.zeros_like(gradient) if own is None else own for own, gradient in pairs]
            changes = _HessianProduct.apply(*direction, _NoThirdDerivative.apply(gradients[0]), context.multiply)
            totals = [total + change for total, change in zip(totals, changes, strict=True)]
        return totals[0].sum_to_size(context.shapes[0]), totals[1].sum_to_size(context.shapes[1]), None, None


class _HessianProduct(torch.autograd.Function):  # type: ignore[misc]
    """A symmetric linear map of a direction, which is therefore its own backward pass."""

    @staticmethod
    def forward(
        context: Any, by_unary: torch.Tensor, by_pairwise: torch.Tensor, guard: torch.Tensor, multiply: Any
    ) -> Any:
        context.save_for_backward(guard)
        context.multiply = multiply
        return tuple(by_unary.new_tensor(array) for array in multiply(_in_numpy(by_unary, by_pairwise)))

    @staticmethod
    def backward(context: Any, *upstream: torch.Tensor) -> Any:
        (guard,) = context.saved_tensors
        return *_HessianProduct.apply(*upstream, guard, context.multiply), torch.zeros_like(guard), None


class _NoThirdDerivative(torch.autograd.Function):  # type: ignore[misc]
    """Ties the Hessian to the costs, so that asking how it changes with them is an error and not a silent zero."""

    @staticmethod
    def forward(context: Any, gradient: torch.Tensor) -> Any:
        return gradient.new_zeros(())

    @staticmethod
    def backward(context: Any, upstream: torch.Tensor) -> Any:
        raise RuntimeError("bethe can differentiate log_z only twice, and marginals only once")
