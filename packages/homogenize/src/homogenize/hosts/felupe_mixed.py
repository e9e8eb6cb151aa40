"""FElupe's nearly incompressible body, for the measure of volume that stiff fibres keep.

That measure is j = J + β (λ − 1), with the stretch λ = ‖F a‖ of the fibres a. Arrays are in
FElupe's layout, with the components first.
"""

from typing import Any

import felupe
import numpy as np

from homogenize.hosts.part import is_at_rest
from rve_mechanics.tensors import Floats


class _Volume:
    """The first and second derivatives of j, for `fibres` (3, points, elements)."""

    def __init__(self, beta: float, fibres: Floats) -> None:
        self.beta, self._fibres, self._of_J = beta, fibres, felupe.AreaChange()

    def stretched(self, F: Floats) -> tuple[Floats, Floats]:
        """Return the stretch λ of the fibres, and their deformed direction."""
        image = np.einsum("iJ...,J...->i...", F, self._fibres)
        length = np.linalg.norm(image, axis=0)
        return length, image / length

    def function(self, extract: list[Floats]) -> list[Floats]:
        """Return ∂j/∂F, as `felupe.AreaChange` returns ∂J/∂F."""
        _, along = self.stretched(extract[0])
        return [self._of_J.function(extract)[0] + self.beta * along[:, None] * self._fibres]

    def gradient(self, extract: list[Floats]) -> list[Floats]:
        """Return ∂²j/∂F²."""
        length, along = self.stretched(extract[0])
        across = (np.eye(3)[..., None, None] - along[:, None] * along) / length
        curvature = np.einsum("ik...,J...,L...->iJkL...", across, self._fibres, self._fibres)
        return [self._of_J.gradient(extract)[0] + self.beta * curvature]


class VolumeState(felupe.StateNearlyIncompressible):
    """The pressures and volumes of a body's elements, which at rest are exactly the initial ones.

    The volume is the integral of j if `coupled` is given, and otherwise of J.
    """

    def __init__(self, field: Any, coupled: _Volume | None = None) -> None:
        super().__init__(field)
        self._coupled, self._weights = coupled, field.region.dV
        if coupled:
            self.dJdF = coupled.function
        if isinstance(field[0], felupe.FieldAxisymmetric):
            self._weights = 2 * np.pi * field[0].radius * self._weights

    def volume(self) -> Floats:
        """Return the volume of each element."""
        if is_at_rest(self.F[0].T):
            return self._weights.sum(axis=0)
        if not self._coupled:
            return super().volume()
        length, _ = self._coupled.stretched(self.F[0])
        return super().volume() + self._coupled.beta * ((length - 1) * self._weights).sum(axis=0)


class CoupledBody(felupe.SolidBodyNearlyIncompressible):
    """A body of the material `rest` and the energy `modulus`/2 (mean j − 1)² in each element.

    `fibres` are one unit vector (1, 3), or one for each element.
    """

    def __init__(self, rest: Any, field: Any, modulus: float, beta: float, fibres: Floats) -> None:
        volume = _Volume(beta, fibres.T[:, None])
        super().__init__(rest, field, bulk=modulus, state=VolumeState(field, volume))
        self._area_change = volume

    def revolve(self, *_: Any, **__: Any) -> None:
        """Refuse to revolve the body, since the directions of its fibres would be lost."""
        raise NotImplementedError("Revolve the field, and make a new body on it.")
