"""What the modes of ũ carry beside ∇ũ, in a cell with mixed elements.

A combination of the snapshots' ũ keeps neither the volume nor a stiff phase's shape, for both are
nonlinear in F, and the stress would magnify the defect a thousandfold. So the same combination is
taken of the snapshots' own strains, at each point:

    0      θ − 1, which gives the pressure of a mixed phase;
    1      J − 1, by which F is held to the volume;
    2 … 7  Green's strain E, in a stiff phase.

With the bulk modulus κ₀ of Ψ₀ at rest, and the rest ℂ₀ of its stiffness, the stress is then

    P = ∂Ψ₀/∂F + [U′(θ) + κ₀ (J − J(F))] cof F + F ℂ₀ : (E − E(F)).

For the exact fields that is the law itself, and F misses none of the carried strains. In a stiff
phase the miss of tr E must equal that of J: a difference would pass for a stress of the phase.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rve_mechanics.laws.elastic import PhaseLaw
from rve_mechanics.mixed import cofactors
from rve_mechanics.tensors import MANDEL, Floats, determinant, green_strain

DILATATION, VOLUME, STRAIN, COUNT = 0, 1, slice(2, 8), 8
_STIFF = 4.0
"""A phase is stiff if its shear modulus is this many times the softest."""
_TIE = 20.0
"""A miss of a carried strain counts like the stress that so many shear moduli would give it."""


@dataclass(frozen=True, eq=False)
class CarryingPhase:
    """A phase's `law`, whether it is `stiff`, and the least shear `modulus` of all the phases."""

    law: PhaseLaw
    stiff: bool
    modulus: float

    @property
    def count(self) -> int:
        """The number of strains that it carries."""
        return COUNT if self.stiff else STRAIN.start

    @cached_property
    def stiffness(self) -> tuple[float, Floats]:
        """κ₀, and ℂ₀ (6, 6) in Mandel components."""
        bulk, trace = self.law.pointwise.bulk_modulus, np.array([1.0, 1, 1, 0, 0, 0])
        return bulk, self.law.pointwise.stiffness - bulk * np.outer(trace, trace)

    @cached_property
    def moduli(self) -> Floats:
        """(8,): the stress that a unit of each carried strain causes; zero if it is not carried."""
        U, shear = self.law.volumetric, self.law.pointwise.shear_modulus
        return np.array([U.bulk if U else 0, self.stiffness[0], *[2 * shear * self.stiff] * 6])

    @property
    def ties(self) -> Floats:
        """(8,): the moduli that weigh the misses. In the place of θ is that of tr E less J."""
        own = self.law.pointwise.shear_modulus * self.stiff
        return np.append(own, _TIE * self.modulus * (self.moduli[1:] > 0))

    def stress_and_misses(self, F: Floats, carried: Floats) -> tuple[Floats, Floats]:
        """P (n, 3, 3) of F and the `carried` strains (n, 8), and `ties` times F's less those."""
        (bulk, stiffness), misses = self.stiffness, np.zeros_like(carried)
        misses[:, VOLUME] = determinant(F.reshape(-1, 9).T) - 1 - carried[:, VOLUME]
        pressure = -bulk * misses[:, VOLUME]
        if U := self.law.volumetric:
            pressure += U.pressure(1 + carried[:, DILATATION])
        P = self.law.pointwise.stress(F) + pressure[:, None, None] * cofactors(F)
        if self.stiff:
            misses[:, STRAIN] = green_strain(F) - carried[:, STRAIN]
            misses[:, DILATATION] = misses[:, STRAIN][:, :3].sum(axis=1) - misses[:, VOLUME]
            P -= F @ np.tensordot(misses[:, STRAIN] @ stiffness, MANDEL, axes=1)
        return P, misses * self.ties


def carrying_phases(laws: Sequence[PhaseLaw]) -> list[CarryingPhase]:
    shear = [law.pointwise.shear_modulus for law in laws]
    pairs = zip(laws, shear, strict=True)
    return [CarryingPhase(law, own >= _STIFF * min(shear), min(shear)) for law, own in pairs]


def mean_strains(U: Floats) -> Floats:
    """J̄ − 1 and Ē, (n, 3, 3) -> (n, 7). A combination of snapshots is pinned to the load's."""
    return np.column_stack([determinant(U.reshape(-1, 9).T) - 1, green_strain(U)])


def mean_strain_rates(U: Floats, dU: Floats) -> Floats:
    """The derivative of `mean_strains` in the directions dU."""
    of_volume = np.einsum("niJ,niJ->n", cofactors(U), dU)
    return np.column_stack([of_volume, np.einsum("niJ,kiJ->nk", U.mT @ dU, MANDEL)])
