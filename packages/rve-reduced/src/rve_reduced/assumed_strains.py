"""The assumed strains of the modes of ũ, in a cell with mixed elements.

A linear combination of the snapshots' ũ keeps neither the volume nor the shape of a stiff phase,
because both are nonlinear in F. The stress would magnify that error a thousandfold. So the same
combination is also taken of the snapshots' own strains. Each point has eight such assumed strains:

    0      θ − 1, which gives the pressure of a mixed phase;
    1      J − 1, to which the volume change of F is tied;
    2 … 7  Green's strain E, in a stiff phase.

Let κ₀ be the bulk modulus of Ψ₀ at rest, and ℂ₀ the remainder of its stiffness. The stress is

    P = ∂Ψ₀/∂F + [U′(θ) + κ₀ (J − J(F))] cof F + F ℂ₀ : (E − E(F)).

The residual of an assumed strain is its value from F less its assumed value. For the exact fields,
all residuals are zero and the formula is the law itself. In a stiff phase, the residual of tr E
must equal that of J, because a difference would act as a stress of the phase.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rve_mechanics.laws.elastic import PhaseLaw
from rve_mechanics.mixed import cofactors
from rve_mechanics.tensors import MANDEL, TRACE, Floats, determinant, green_strain

DILATATION, VOLUME, STRAIN, COUNT = 0, 1, slice(2, 8), 8
_STIFF = 4.0
"""A phase is stiff if its shear modulus is at least this many times that of the softest phase."""
_TIE = 20.0
"""The residual of an assumed strain is weighted by this many times the least shear modulus."""


@dataclass(frozen=True, eq=False)
class AssumedPhase:
    """A phase with assumed strains.

    Attributes:
        law: the law of the phase.
        stiff: whether the phase is stiff, and so assumes Green's strain too.
        modulus: the least shear modulus of all the phases of the cell.
    """

    law: PhaseLaw
    stiff: bool
    modulus: float

    @property
    def count(self) -> int:
        """The number of assumed strains of the phase."""
        return COUNT if self.stiff else STRAIN.start

    @cached_property
    def stiffness(self) -> tuple[float, Floats]:
        """The bulk modulus κ₀, and the remaining stiffness ℂ₀ (6, 6) in Mandel components."""
        bulk = self.law.pointwise.bulk_modulus
        return bulk, self.law.pointwise.stiffness - bulk * np.outer(TRACE, TRACE)

    @cached_property
    def moduli(self) -> Floats:
        """The stress that a unit of each strain causes, (8,); zero if that is not assumed."""
        U, shear = self.law.volumetric, self.law.pointwise.shear_modulus
        return np.array([U.bulk if U else 0, self.stiffness[0], *[2 * shear * self.stiff] * 6])

    @property
    def ties(self) -> Floats:
        """The weights (8,) of the residuals. The first is for that of tr E less that of J."""
        own = self.law.pointwise.shear_modulus * self.stiff
        return np.append(own, _TIE * self.modulus * (self.moduli[1:] > 0))

    def stress_and_residuals(self, F: Floats, assumed: Floats) -> tuple[Floats, Floats]:
        """Return P (n, 3, 3), and the residuals (n, 8) of the assumed strains times `ties`.

        F is (n, 3, 3), and `assumed` is (n, 8).
        """
        bulk, stiffness = self.stiffness
        residuals = np.zeros_like(assumed)
        residuals[:, VOLUME] = determinant(F.reshape(-1, 9).T) - 1 - assumed[:, VOLUME]
        pressure = -bulk * residuals[:, VOLUME]
        if U := self.law.volumetric:
            pressure += U.pressure(1 + assumed[:, DILATATION])
        P = self.law.pointwise.stress(F) + pressure[:, None, None] * cofactors(F)
        if self.stiff:
            residuals[:, STRAIN] = green_strain(F) - assumed[:, STRAIN]
            residuals[:, DILATATION] = residuals[:, STRAIN] @ TRACE - residuals[:, VOLUME]
            P -= F @ np.tensordot(residuals[:, STRAIN] @ stiffness, MANDEL, axes=1)
        return P, residuals * self.ties


def assumed_phases(laws: Sequence[PhaseLaw]) -> list[AssumedPhase]:
    """Return the `AssumedPhase` of each law of a cell."""
    shear = [law.pointwise.shear_modulus for law in laws]
    pairs = zip(laws, shear, strict=True)
    return [AssumedPhase(law, own >= _STIFF * min(shear), min(shear)) for law, own in pairs]


def mean_strains(U: Floats) -> Floats:
    """Return J̄ − 1 and Ē of the stretches U: (n, 3, 3) -> (n, 7).

    A combination of snapshots is constrained to have the mean strains of its load.
    """
    return np.column_stack([determinant(U.reshape(-1, 9).T) - 1, green_strain(U)])


def mean_strain_rates(U: Floats, dU: Floats) -> Floats:
    """Return the derivatives (n, 7) of `mean_strains` in the directions dU (n, 3, 3)."""
    of_volume = np.einsum("niJ,niJ->n", cofactors(U), dU)
    return np.column_stack([of_volume, np.einsum("niJ,kiJ->nk", U.mT @ dU, MANDEL)])
