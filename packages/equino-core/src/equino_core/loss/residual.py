"""The residual of the material law at the chosen points, in torch, to train perceptrons on.

    r = w · (∂Ψ/∂F(F̄ + ∇Φᵤ a) − Φ_P b)

Fields here are (9, points, states), so that each component of a phase is one contiguous block for
the law's component-wise code.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from equino_core.loss.points import PointLoss
from rve_contracts.material import Material
from rve_mechanics.laws.compiled import kernel
from rve_reduced.sample import Sample

SINGLE = torch.float32
"""That of the perceptrons' training: twice as fast, and far finer than their error."""
_PART = 128  # points
_CHUNK = 40_000  # points times states


def tensor(array: Any) -> Tensor:
    return torch.as_tensor(np.ascontiguousarray(array), dtype=torch.float64)


class Residual:
    """The terms of r at q points.

    `gradient` (9 q, r) and `stress` (9 q, p) hold the modes, and `weights` is (9 q, 1).
    """

    def __init__(
        self, sample: Sample, materials: Sequence[Material], dtype: torch.dtype = torch.float64
    ) -> None:
        self.points, self.sample, self.materials = len(sample.points), sample, materials
        self.gradient, self.stress = (
            tensor(modes).flatten(1, 2).transpose(0, 1).flatten(0, 1).to(dtype).contiguous()
            for modes in (sample.gradient, sample.stress)
        )
        limits = np.searchsorted(sample.phase, np.arange(len(materials) + 1)).tolist()
        self._phases = [
            (material, slice(first, last))
            for material, first, last in zip(materials, limits, limits[1:], strict=False)
            if first < last
        ]
        self.modulus = min(material.shear_modulus for material in materials)

    def deformation(self, load: Tensor, a: Tensor) -> Tensor:
        """F at the points: (states, 3, 3) and (states, r) -> (9, q, states)."""
        return (self.gradient @ a.T).view(9, self.points, -1).add_(load.reshape(-1, 9).T[:, None])

    def law(self, what: str, *fields: Tensor) -> Tensor:
        """The laws' `stress` of F, NaN where it is inverted, or their `stress_increment`."""
        arrays = [field.contiguous().numpy() for field in fields]
        result = torch.empty(fields[0].shape, dtype=fields[0].dtype)
        for material, rows in self._phases:
            kernel(material, what)(rows.start, rows.stop, result.numpy(), *arrays)
        return result

    def parts(self) -> list["Residual"]:
        """The same points, in single precision and in groups whose modes stay in the cache."""
        groups = np.array_split(np.arange(self.points), -(-self.points // _PART))
        return [Residual(self.sample.subset(rows), self.materials, SINGLE) for rows in groups]

    def chunks(self, count: int) -> list[slice]:
        """Runs of states whose fields are small enough to stay in the cache."""
        step = max(1, _CHUNK // self.points)
        return [slice(start, start + step) for start in range(0, count, step)]


def relative_residuals(residual: Residual, load: Tensor, a: Tensor, b: Tensor) -> list[float]:
    """`PointLoss.relative_residuals` at the same points."""
    arrays = (x.detach().double().numpy() for x in (load, a, b))
    return PointLoss(residual.sample, residual.materials).relative_residuals(*arrays)
