"""A model as a differentiable torch module."""

import json
from functools import partial
from typing import Any
from uuid import uuid4

import torch
from torch import Tensor
from torch.autograd import forward_ad

from homogenize.models.modal import Model
from rve_contracts.errors import InputError
from rve_contracts.protocols import MaterialModel, MinimalModel, completed

_ENERGY, _STRESS, _TANGENT = range(3)
"""The order of a derivative of W by F."""


def _dtype(F: Tensor) -> torch.dtype:
    return F.dtype if F.is_floating_point() else torch.float64


def _evaluate(F: Tensor, law: MaterialModel, order: int) -> Tensor:
    """Return W, P or A of a law, by the `order` of the derivative, like F in type and device."""
    if order > _TANGENT:  # torch would take a missing derivative for zero
        raise NotImplementedError("the model has no derivative of its tangent")
    states = F.detach().to("cpu", torch.float64).numpy()
    if order == _TANGENT:
        values = law.stress_and_tangent(states)[1]
    else:
        values = law.stress(states) if order == _STRESS else law.energy(states)
    return torch.as_tensor(values).to(F.device, _dtype(F))


def _backward(differentiate: Any, ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
    """Contract the `gradient` of an output with the derivative of the next order."""
    terms = gradient[..., None, None] * differentiate(*ctx.saved_tensors, ctx.law, ctx.order + 1)
    of_output = tuple(range(-2 - 2 * ctx.order, -2))
    return terms.sum(dim=of_output) if of_output else terms, None, None


class _Derivative(torch.autograd.Function):
    """W, P or A by its `order`. The derivative of each is the next, in either mode."""

    @staticmethod
    def forward(F: Tensor, law: MaterialModel, order: int) -> Tensor:
        return _evaluate(F, law, order)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        F, ctx.law, ctx.order = inputs
        ctx.save_for_backward(F)
        ctx.save_for_forward(F)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> Any:
        return _backward(_Derivative.apply, ctx, *gradients)

    @staticmethod
    def jvp(ctx: Any, *rates: Tensor) -> Any:
        # Torch turns the forward mode off in here, and an outer jacfwd would then get zero.
        with forward_ad._set_fwd_grad_enabled(True):
            F = forward_ad.unpack_dual(ctx.saved_tensors[0]).primal
            rate = rates[0][(..., *[None] * (2 * ctx.order), slice(None), slice(None))]
            return (_Derivative.apply(F, ctx.law, ctx.order + 1) * rate).sum(dim=(-2, -1))

    @staticmethod
    def vmap(info: Any, in_dims: Any, *inputs: Any) -> tuple[Tensor, int]:
        F, law, order = inputs
        return _Derivative.apply(F.movedim(in_dims[0], 0), law, order), 0


_traced: dict[str, MaterialModel] = {}
"""The laws of exported programs, by the names under which the programs refer to them."""


def _law_named(name: str) -> MaterialModel:
    """Return the law of an exported program. Another process reads it from its file."""
    if name not in _traced:
        path, content, modal, outside = json.loads(name)
        model = path and Model(path, outside)
        if not model or model.stored.fingerprint != content:
            raise InputError(f"{path or 'the law'}: is not that of this program. Export it again.")
        _traced[name] = model if modal else model.for_solvers()
    return _traced[name]


@torch.library.custom_op("equino::derivative", mutates_args=())
def _operator(F: Tensor, name: str, order: int) -> Tensor:
    """Compute the same as `_Derivative`, as one node of an exported program."""
    return _evaluate(F, _law_named(name), order)


@_operator.register_fake
def _(F: Tensor, name: str, order: int) -> Tensor:
    return F.new_empty((*F.shape[:-2], *[3] * (2 * order)), dtype=_dtype(F))


_operator.register_autograd(partial(_backward, _operator), setup_context=_Derivative.setup_context)


class Material(torch.nn.Module):
    """A module from F (..., 3, 3) to the stress P, with the exact tangent as its derivative.

    The stress is that of the model's hyperelastic law, or its modal stress if `modal`. The module
    computes on the CPU, and works under `torch.func` and `torch.export`. An exported program calls
    back into this module, and in another process it reads the model's file.

    >>> module = Material(homogenize.load("model.h5"))
    >>> F = torch.diag(torch.tensor([1.02, 1, 1], dtype=torch.float64)).requires_grad_()
    >>> torch.allclose(torch.autograd.grad(module.energy(F), F)[0], module(F))
    True
    """

    def __init__(self, model: MinimalModel, modal: bool = False) -> None:
        super().__init__()
        self.law = completed(model if modal else model.for_solvers())
        if self.law.state_size:
            raise InputError(
                "the torch module is a function of F alone, and this model has history. Call "
                "model.step, which gives the exact tangent of each step."
            )
        source = [None, uuid4().hex]
        if type(model) is Model:
            source = [str(model.path.resolve()), model.stored.fingerprint]
        self._name = json.dumps([*source, modal, model.outside])

    def _derivative(self, F: Tensor, order: int) -> Tensor:
        if not torch.compiler.is_compiling():
            return _Derivative.apply(F, self.law, order)
        _traced[self._name] = self.law
        return _operator(F, self._name, order)

    def forward(self, F: Tensor) -> Tensor:
        """Return the first Piola–Kirchhoff stress P (..., 3, 3)."""
        return self._derivative(F, _STRESS)

    def energy(self, F: Tensor) -> Tensor:
        """Return the energy W (...), which is twice differentiable. The modal stress has none."""
        return self._derivative(F, _ENERGY)
