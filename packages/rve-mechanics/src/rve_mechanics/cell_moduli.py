"""Engineering moduli from the small-strain stiffness of a cell."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rve_mechanics.tensors import MANDEL, Floats


@dataclass(frozen=True, eq=False)
class CellModuli:
    """The small-strain moduli of a cell.

    Attributes:
        stiffness: (6, 6), in Mandel components.
        porosity: the fraction of the cell's box that is void.
    """

    stiffness: Floats
    porosity: float = 0.0

    @classmethod
    def of_tangent(cls, A: Floats, porosity: float = 0.0) -> "CellModuli":
        """Return the moduli of a mean tangent (3, 3, 3, 3) at the identity."""
        return cls(np.einsum("aij,ijkl,bkl->ab", MANDEL, A, MANDEL), porosity)

    @cached_property
    def _compliance(self) -> Floats:
        return np.linalg.inv(self.stiffness)

    @property
    def shear(self) -> float:
        """A typical shear modulus G, half the third smallest eigenvalue of the stiffness.

        Neither a large bulk modulus nor stiff fibres raise that eigenvalue.
        """
        return float(np.linalg.eigvalsh(self.stiffness)[2] / 2)

    @property
    def bulk(self) -> float:
        """The bulk modulus κ, the ratio of a pressure to the change of volume that it causes."""
        return float(1 / self._compliance[:3, :3].sum())

    @property
    def young(self) -> Floats:
        """Young's moduli E₁, E₂ and E₃."""
        return 1 / self._compliance.diagonal()[:3]

    @property
    def volume_per_axial_strain(self) -> float:
        """The change of volume per unit strain in uniaxial tension along X₃, 1 − ν₃₁ − ν₃₂."""
        return float(self._compliance[:3, 2].sum() * self.young[2])

    @property
    def keeps_volume(self) -> bool:
        """Whether the cell is nearly incompressible: κ > 20 G, which is ν > 0.475."""
        return self.bulk > 20 * self.shear

    @property
    def is_porous(self) -> bool:
        """Whether more than 0.01 % of the box is void."""
        return self.porosity > 1e-4

    @property
    def stiff_axes(self) -> list[int]:
        """The axes whose Young's modulus is above 9 G, three times that of an isotropic rubber."""
        return np.flatnonzero(self.young > 9 * self.shear).tolist()
