"""Fields inside the cell, from the modes."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from rve_contracts.limits import memory, stress_precision
from rve_mechanics.quadrature import Quadrature
from rve_mechanics.tensors import Floats, Reals, polar
from rve_reduced.local_modes import HeldModes, LocalModes
from rve_reduced.nets import Nets


@dataclass(frozen=True)
class Fields:
    """`F` and the modal stress `P`, (..., m, 3, 3), and the `fluctuation` ũ, (..., nodes, 3).

    `internal` has the named internal variables of a cell with history, each (..., m).
    """

    F: Floats
    P: Floats
    fluctuation: Floats
    internal: Mapping[str, Floats] = field(default_factory=dict)

    @property
    def plastic_strain(self) -> Floats:
        """The equivalent plastic strain (..., m), which is zero where no phase yields."""
        return self.internal.get("plastic_strain", np.zeros(self.F.shape[:-2]))


def modes_fit(quadrature: Quadrature, r: int, p: int) -> bool:
    """Whether r modes of ũ and p of P take less than a quarter of the memory."""
    entries = 9 * len(quadrature.weights) * p
    of_P = entries * np.dtype(stress_precision(entries)).itemsize
    return 8 * 3 * quadrature.node_count * r + of_P < memory() / 4


def fields_of(
    F: Floats, nets: Nets, quadrature: Quadrature, modes: LocalModes, means: Floats | None = None
) -> Fields:
    """`fields_with` the coefficients that the nets give."""
    strain = nets.strain(F.reshape(-1, 3, 3))
    return fields_with(F, nets.fluctuation(strain), nets.stress(strain), quadrature, modes, means)


def fields_with(
    F: Floats, a: Floats, b: Floats, quadrature: Quadrature, modes: LocalModes, means: Floats | None
) -> Fields:
    """The fields of the states (..., 3, 3), of a (n, r) and b (n, p): those of U, turned by R.

    `means` (3, 3, p) are the exact means of the stress modes over the solid. The rounding of the
    stored snapshots is taken out of the fields' own, so that it is the modal stress to the digit.
    """
    of_u, of_P = modes.combined(a.T, b.T).whole()
    if means is not None:
        of_P += means @ b.T - np.tensordot(quadrature.weights, of_P, 1) / quadrature.weights.sum()
    return turned_fields(F, quadrature, of_u, of_P)


def turned_fields(F: Floats, quadrature: Quadrature, of_u: Reals, of_P: Reals) -> Fields:
    """Those of the s states F = RU, from ũ (nodes, 3, s) and P (m, 3, 3, s) under U."""
    shape, states = F.shape[:-2], F.reshape(-1, 3, 3)
    u = np.empty((len(states), len(of_u), 3))
    local, P = np.empty((2, len(states), len(of_P), 3, 3))
    for k, (load, R) in enumerate(zip(states, polar(states)[0], strict=True)):
        u[k] = of_u[..., k] @ R.T
        np.matmul(of_P[..., k].reshape(-1, 9), np.kron(R.T, np.eye(3)), out=P[k].reshape(-1, 9))
        np.add(quadrature.gradient(u[k]), load, out=local[k])
    return Fields(
        local.reshape(shape + local.shape[1:]),
        P.reshape(shape + P.shape[1:]),
        u.reshape(shape + u.shape[1:]),
    )


def rebuild(
    F: Floats, nets: Nets, quadrature: Quadrature, u_modes: Floats, P_modes: Floats
) -> Fields:
    """`fields_of` for modes that are given whole."""
    return fields_of(F, nets, quadrature, HeldModes(quadrature, u_modes, P_modes))
