"""A model as a differentiable torch module."""

from typing import Any

import torch
from torch import Tensor

from homogenize.models.response import Hyperelastic
from rve_contracts.errors import InputError
from rve_contracts.protocols import MaterialModel


def _like(array: Any, F: Tensor) -> Tensor:
    return torch.as_tensor(array).to(F.device, F.dtype if F.is_floating_point() else torch.float64)


def _array(F: Tensor) -> Any:
    return F.detach().to("cpu", torch.float64).numpy()


class _Tangent(torch.autograd.Function):
    """A as a function of F, so that a derivative of it fails loudly and is not taken for zero."""

    @staticmethod
    def forward(ctx: Any, F: Tensor, A: Tensor) -> Tensor:
        return A.clone()

    @staticmethod
    def backward(ctx: Any, *_: Any) -> Any:
        raise NotImplementedError("the model has no derivative of its tangent")


class _Stress(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, F: Tensor, law: MaterialModel) -> Tensor:
        if not ctx.needs_input_grad[0]:
            return _like(law.stress(_array(F)), F)
        P, A = law.stress_and_tangent(_array(F))
        ctx.save_for_backward(F, _like(A, F))
        return _like(P, F)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> Any:
        A = _Tangent.apply(*ctx.saved_tensors)
        return torch.einsum("...ij,...ijkl->...kl", gradients[0], A), None


class _Energy(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, F: Tensor, law: Hyperelastic) -> Tensor:
        ctx.law = law
        ctx.save_for_backward(F)
        return _like(law.energy(_array(F)), F)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> Any:
        return gradients[0][..., None, None] * _Stress.apply(*ctx.saved_tensors, ctx.law), None


class Material(torch.nn.Module):
    """F (..., 3, 3) -> P, with the exact tangent as its backward pass. It computes on the CPU.

    It is the model's hyperelastic law, or its modal stress if `modal`.

    >>> module = Material(homogenize.load("model.h5"))
    >>> F = torch.diag(torch.tensor([1.02, 1, 1], dtype=torch.float64)).requires_grad_()
    >>> torch.allclose(torch.autograd.grad(module.energy(F), F)[0], module(F))
    True
    """

    def __init__(self, model: MaterialModel, modal: bool = False) -> None:
        super().__init__()
        self.law = model if modal else model.for_solvers()

    def forward(self, F: Tensor) -> Tensor:
        return _Stress.apply(F, self.law)

    def energy(self, F: Tensor) -> Tensor:
        """W (...), which can be differentiated twice."""
        if not isinstance(self.law, Hyperelastic):
            raise InputError("the modal stress has no energy. Leave out modal=True.")
        return _Energy.apply(F, self.law)
