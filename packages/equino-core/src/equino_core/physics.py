"""The stress-consistency residual at the chosen points, in torch.

    r = w · (∂Ψ/∂F(F̄ + ∇Φᵤ a) − Φ_P b)

Fields here are (9, points, states), so that each component of a phase is one contiguous block for
the law's component-wise code.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from rve_contracts.material import TANGENT_ENTRIES, Material
from rve_contracts.reduced import Sample


def tensor(array: Any) -> Tensor:
    return torch.as_tensor(np.ascontiguousarray(array), dtype=torch.float64)


class Physics:
    """`gradient` (9 q, r) and `stress` (9 q, p) hold the modes, and `weights` is (9 q, 1)."""

    def __init__(self, sample: Sample, materials: Sequence[Material]) -> None:
        self.points = len(sample.points)
        self.gradient, self.stress = (
            tensor(modes).flatten(1, 2).transpose(0, 1).flatten(0, 1).contiguous()
            for modes in (sample.gradient, sample.stress)
        )
        self.weights = tensor(np.tile(sample.weights, 9))[:, None]
        limits = np.searchsorted(sample.phase, np.arange(len(materials) + 1)).tolist()
        self._phases = [
            (material, slice(first, last))
            for material, first, last in zip(materials, limits, limits[1:], strict=False)
            if first < last
        ]
        stiffest = max(material.stiffnesses[-1] for material in materials)
        self.modulus = min(material.shear_modulus for material in materials)
        self.contrast = stiffest / self.modulus

    def deformation(self, load: Tensor, a: Tensor) -> Tensor:
        """F at the points: (states, 3, 3) and (states, r) -> (9, q, states)."""
        return (self.gradient @ a.T).view(9, self.points, -1).add_(load.reshape(-1, 9).T[:, None])

    def law(self, what: str, *fields: Tensor) -> Tensor:
        """`stress` or `change` (9, q, states), or `tangent` (81, q, states), of the laws."""
        entries = TANGENT_ENTRIES if what == "tangent" else range(9)
        result = fields[0].new_empty((len(entries), *fields[0].shape[1:]))
        for material, rows in self._phases:
            values = material.formula(what, "torch")(*(c for f in fields for c in f[:, rows]))
            for place, entry in enumerate(entries):
                result[place, rows] = values[entry]
        return result

    def modal(self, b: Tensor) -> Tensor:
        """Φ_P b: (states, p) -> (9, q, states)."""
        return (self.stress @ b.T).view(9, self.points, -1)

    def mismatch(self, load: Tensor, a: Tensor, b: Tensor) -> Tensor:
        """The weighted norm of the residual over that of the modal stress, (states,)."""
        modal = self.modal(b).flatten(0, 1)
        direct = self.law("stress", self.deformation(load, a)).flatten(0, 1)
        return (self.weights * (direct - modal)).norm(dim=0) / (self.weights * modal).norm(dim=0)
