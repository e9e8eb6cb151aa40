"""Mixed elements: one pressure for each element of a nearly incompressible phase.

With its law split as Ψ₀(F) + U(J), and θ the mean of J over the element,

    P = ∂Ψ₀/∂F + p cof F,    p = U′(θ).

The volume is then constrained once for each element, and not at every point, so the mesh does not
lock.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from rve_mechanics import tensors
from rve_mechanics.quadrature import Quadrature
from rve_mechanics.tensors import Floats, Integers

if TYPE_CHECKING:  # SymPy loads slowly
    from rve_mechanics.laws.volumetric import Volumetric

_CHUNK = 4096  # points whose tangents stay in the cache


def cofactors(F: Floats) -> Floats:
    """Return cof F: (m, 3, 3) -> (m, 3, 3)."""
    return np.stack(tensors.cofactor(F.reshape(-1, 9).T.copy()), axis=1).reshape(F.shape)


def add_pressure(F: Floats, pressure: Floats, P: Floats, A: Floats) -> None:
    """Add p cof F to P (m, 3, 3), and its derivative at a fixed p (m,) to A, unless A is empty."""
    for rows in (slice(start, start + _CHUNK) for start in range(0, len(F), _CHUNK)):
        p = pressure[rows, None, None]
        P[rows] += p * cofactors(F[rows])
        if len(A):
            A[rows] += tensors.volume_curvature((p * F[rows]).reshape(-1, 9)).reshape(
                -1, 3, 3, 3, 3
            )


class MixedElements:
    """The n mixed elements of a mesh, whose `phase` (e,) has an energy U in `volumetric`.

    Attributes:
        elements: (n,), the rows of the mixed elements in the mesh.
        bulk: (n,), the bulk modulus U″(1) of each mixed element.
    """

    def __init__(
        self, quadrature: Quadrature, phase: Integers, volumetric: Sequence["Volumetric | None"]
    ) -> None:
        self.quadrature = quadrature
        self.elements = np.flatnonzero(np.array([U is not None for U in volumetric])[phase])
        own = phase[self.elements]
        self._phases = [(U, np.flatnonzero(own == k)) for k, U in enumerate(volumetric) if U]
        self.bulk = self.evaluate("stiffness", np.ones(len(own)))

    def means(self, field: Floats) -> Floats:
        """Return the mean of a field over each mixed element: (m, ...) -> (n, ...)."""
        return self.quadrature.element_means(field)[self.elements]

    def at_points(self, values: Floats) -> Floats:
        """Return each mixed element's value at its points, and zero elsewhere: (n,) -> (m,)."""
        by_element = np.zeros(len(self.quadrature.mesh.elements))
        by_element[self.elements] = values
        return self.quadrature.at_points(by_element)

    def dilatation(self, F: Floats) -> Floats:
        """Return θ, the mean of J over each mixed element: (m, 3, 3) -> (n,)."""
        return self.means(tensors.determinant(F.reshape(-1, 9).T))

    def evaluate(self, what: str, dilatation: Floats) -> Floats:
        """Return the `energy` U, the `pressure` U′ or the `stiffness` U″ of θ: (n,) -> (n,)."""
        values = np.empty_like(dilatation)
        for U, members in self._phases:
            values[members] = getattr(U, what)(dilatation[members])
        return values

    def volumetric_part(self, what: str, F: Floats, *increment: Floats) -> Floats:
        """Return what U adds to the field `energy`, `stress` or, along dF, `stress_increment`."""
        theta = self.dilatation(F)
        if what == "energy":
            return self.at_points(self.evaluate("energy", theta))
        p, cof = self.at_points(self.evaluate("pressure", theta))[:, None, None], cofactors(F)
        if what == "stress":
            return p * cof
        (dF,) = increment
        dp = self.evaluate("stiffness", theta) * self.means(np.einsum("miJ,miJ->m", cof, dF))
        turn = np.stack(tensors.cofactor_increment(F.reshape(-1, 9).T, dF.reshape(-1, 9).T), axis=1)
        return self.at_points(dp)[:, None, None] * cof + p * turn.reshape(F.shape)
