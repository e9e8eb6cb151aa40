"""What the small-strain stiffness of a cell says of the strains that it resists most."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rve_mechanics.tensors import MANDEL, Floats


@dataclass(frozen=True, eq=False)
class CellModuli:
    """The `stiffness` (6, 6) in Mandel components, and the fraction of the box that is void."""

    stiffness: Floats
    porosity: float = 0.0

    @classmethod
    def of_tangent(cls, A: Floats, porosity: float = 0.0) -> "CellModuli":
        """From Ā (3, 3, 3, 3) at the identity."""
        return cls(np.einsum("aij,ijkl,bkl->ab", MANDEL, A, MANDEL), porosity)

    @cached_property
    def _compliance(self) -> Floats:
        return np.linalg.inv(self.stiffness)

    @property
    def shear(self) -> float:
        """G: half the third eigenvalue, which volume and stiff fibres leave alone."""
        return float(np.linalg.eigvalsh(self.stiffness)[2] / 2)

    @property
    def bulk(self) -> float:
        """A pressure over the change of volume that it causes."""
        return float(1 / self._compliance[:3, :3].sum())

    @property
    def young(self) -> Floats:
        """E₁, E₂ and E₃."""
        return 1 / self._compliance.diagonal()[:3]

    @property
    def volume_per_axial_strain(self) -> float:
        """1 − ν₃₁ − ν₃₂"""
        return float(self._compliance[:3, 2].sum() * self.young[2])

    @property
    def keeps_volume(self) -> bool:
        """Whether κ > 20 G, which is ν > 0.475."""
        return self.bulk > 20 * self.shear

    @property
    def is_porous(self) -> bool:
        return self.porosity > 1e-4

    @property
    def stiff_axes(self) -> list[int]:
        """The axes with E > 9 G, three times that of a plain rubber."""
        return np.flatnonzero(self.young > 9 * self.shear).tolist()
