"""Fields inside the cell, from the modes."""

from dataclasses import dataclass

import numpy as np

from rve_mechanics.quadrature import Quadrature
from rve_mechanics.reduced.nets import Nets
from rve_mechanics.tensors import Floats, polar


@dataclass(frozen=True)
class Fields:
    """`F` and the modal stress `P`, (..., m, 3, 3), and the `fluctuation` ũ, (..., nodes, 3)."""

    F: Floats
    P: Floats
    fluctuation: Floats


def rebuild(
    F: Floats, nets: Nets, quadrature: Quadrature, u_modes: Floats, P_modes: Floats
) -> Fields:
    """The fields of the states (..., 3, 3): those of U, turned by R."""
    shape, states = F.shape[:-2], F.reshape(-1, 3, 3)
    strain = nets.strain(states)
    u = np.tensordot(nets.fluctuation(strain), u_modes, axes=(1, -1))
    b = nets.stress(strain).astype(P_modes.dtype)  # those of a large cell are in single precision
    P = (
        (b @ P_modes.reshape(-1, b.shape[1]).T)
        .reshape(len(b), *P_modes.shape[:3])
        .astype(float, copy=False)
    )
    local = np.empty_like(P)
    for k, (load, R) in enumerate(zip(states, polar(states)[0], strict=True)):
        u[k] = u[k] @ R.T
        P[k] = (P[k].reshape(-1, 9) @ np.kron(R.T, np.eye(3))).reshape(-1, 3, 3)
        local[k] = quadrature.gradient(u[k]) + load
    return Fields(*(field.reshape(shape + field.shape[1:]) for field in (local, P, u)))
