"""Coordinates of a stretch, in which the thin range of a rubber is a box of ordinary proportions.

Rubber keeps its volume, and stiff fibres keep their length, to a few parts in ten thousand. The
stress depends on J − 1 and λ₃ − 1 through huge moduli. No polynomial of log U gives those two
accurately enough, so they must be coordinates themselves.
"""

from dataclasses import dataclass

import numpy as np

from rve_mechanics.straight_strain import ACROSS, AXIAL, straight_of_green, straight_strain
from rve_mechanics.tensors import MANDEL, TRACE, Floats, green_strain, principal
from rve_reduced.polynomial import Polynomial

_THIN_EXTENT = 0.25
"""The extent of a thin coordinate relative to the others. It damps the high powers of a fit."""


@dataclass(frozen=True, eq=False)
class Chart:
    """The coordinates z = `straight_strain` · `matrix`.

    Attributes:
        matrix: (6, 6), which magnifies the thin directions of the range.
        axial: whether λ₃ − 1 is one of the coordinates, as it is for stiff fibres along X₃.
    """

    matrix: Floats
    axial: bool

    @classmethod
    def around(cls, states: Floats, axial: bool | None = None) -> "Chart":
        """Return the chart for states (n, 3, 3). By default it is `axial` if λ₃ varies little."""
        if axial is None:
            strain = straight_strain(states, True)
            axial = bool(np.abs(strain[:, 2]).max() < _THIN_EXTENT * np.abs(strain).max())
        strain, matrix = straight_strain(states, axial), np.eye(6)
        matrix[:3, :3] = np.array([[1, -1, 0], [1, 1, 1], [-1, -1, 2]]).T / np.sqrt([2, 3, 6])
        if axial:
            matrix[:, 2] = np.eye(6)[2]
        extents = np.abs(strain @ matrix).max(axis=0)
        for thin in (1, 2) if axial else (1,):
            factor = _THIN_EXTENT * extents.max() / (extents[thin] + 1e-30)
            matrix[:, thin] *= np.clip(factor, 1, 1e7)
        return cls(matrix, axial)

    @property
    def thin(self) -> int:
        """The number of coordinates that are magnified."""
        return int(np.sum(np.linalg.norm(self.matrix, axis=0) > 2))

    def __call__(self, F: Floats) -> Floats:
        """Return the coordinates z of the states F: (..., 3, 3) -> (..., 6)."""
        return self.of_green(green_strain(F))

    def of_green(self, E: Floats) -> Floats:
        """Return the coordinates z from Green's strain: (..., 6) -> (..., 6)."""
        return straight_of_green(E, self.axial) @ self.matrix

    def jacobian(self, E: Floats) -> Floats:
        """Return ∂z/∂E: (n, 6) -> (n, 6, 6)."""
        excess, axes = principal(2 * E)
        ratio = (excess[:, :, None] - excess[:, None]) / (1 + excess[:, None]) + 1e-100
        gain = np.log1p(ratio) / ratio / (1 + excess[:, None])  # of log U, in the principal axes
        turned = (axes.mT[:, None] @ MANDEL @ axes[:, None]).reshape(-1, 6, 9)
        rates = turned * gain.reshape(-1, 1, 9) @ turned.mT
        change = np.expm1(np.log1p(excess).sum(axis=1, keepdims=True) / 2)
        rates += (change * (rates @ TRACE))[..., None] * (ACROSS if self.axial else TRACE / 3)
        if self.axial:
            of_axial = np.eye(6)[2] / np.sqrt(1 + 2 * E[:, 2:3])
            rates += (of_axial - rates[..., 2])[..., None] * AXIAL
        return (rates @ self.matrix).mT

    def sensitivity(self, by_strain: Floats) -> Floats:
        """Convert a derivative (6, outputs) by the strain at the identity into one by z."""
        return np.linalg.solve(self.matrix, by_strain)


@dataclass(frozen=True, eq=False)
class ChartPolynomial:
    """A branch net that is a `polynomial` of the coordinates of a `chart`."""

    chart: Chart
    polynomial: Polynomial

    strain = staticmethod(green_strain)
    """The function that gives the net's input, Green's strain E, from F."""

    def __call__(self, E: Floats) -> Floats:
        """Return the outputs (n, outputs) for the strains E (n, 6)."""
        return self.polynomial(self.chart.of_green(E))

    def with_jacobian(self, E: Floats) -> tuple[Floats, Floats]:
        """Return the outputs (n, outputs), and their derivatives (n, outputs, 6) by E."""
        z = self.chart.of_green(E)
        by_z = self.polynomial.derivative()(z).reshape(len(E), -1, 6)
        return self.polynomial(z), by_z @ self.chart.jacobian(E)

    def followed_by(self, matrix: Floats) -> "ChartPolynomial":
        """Return the net whose outputs are this net's outputs times a `matrix`."""
        return ChartPolynomial(self.chart, self.polynomial.followed_by(matrix))
