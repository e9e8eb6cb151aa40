"""The local fields inside the cell."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from rve_mechanics.quadrature import Quadrature
from rve_mechanics.tensors import Floats, Reals, polar


@dataclass(frozen=True)
class Fields:
    """The local fields of some states, at the m integration points and at the nodes of a cell.

    Attributes:
        F: the deformation gradient, (..., m, 3, 3).
        P: the first Piola–Kirchhoff stress that the modes give, (..., m, 3, 3).
        fluctuation: the periodic part ũ of the displacement, (..., nodes, 3).
        internal: the named internal variables of a cell with history, each (..., m).
    """

    F: Floats
    P: Floats
    fluctuation: Floats
    internal: Mapping[str, Floats] = field(default_factory=dict)

    @property
    def plastic_strain(self) -> Floats:
        """The equivalent plastic strain (..., m), which is zero where no phase yields."""
        return self.internal.get("plastic_strain", np.zeros(self.F.shape[:-2]))


def rotated_fields(F: Floats, quadrature: Quadrature, fluctuation: Reals, stress: Reals) -> Fields:
    """Return the fields of s states F = RU, by rotating the fields of their stretches U.

    Args:
        F: the mean deformation gradients, (..., 3, 3).
        quadrature: the integration rule of the cell.
        fluctuation: ũ under each U, (nodes, 3, s).
        stress: P under each U, (m, 3, 3, s).
    """
    shape, states = F.shape[:-2], F.reshape(-1, 3, 3)
    u = np.empty((len(states), len(fluctuation), 3))
    local, P = np.empty((2, len(states), len(stress), 3, 3))
    for k, (load, R) in enumerate(zip(states, polar(states)[0], strict=True)):
        u[k] = fluctuation[..., k] @ R.T
        np.matmul(stress[..., k].reshape(-1, 9), np.kron(R.T, np.eye(3)), out=P[k].reshape(-1, 9))
        np.add(quadrature.gradient(u[k]), load, out=local[k])
    return Fields(
        local.reshape(shape + local.shape[1:]),
        P.reshape(shape + P.shape[1:]),
        u.reshape(shape + u.shape[1:]),
    )
