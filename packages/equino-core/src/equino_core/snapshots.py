"""The snapshot matrices of each recipe.

Only the nodal fields are held. The stresses, six times as large, are computed for the points that
are asked for, so that their matrix never has to fit in memory.
"""

import numpy as np

from equino_core.compiled import kernel
from rve_contracts.solved import Solved
from rve_contracts.tensors import MANDEL, Floats, Integers, polar

PINNED = 6
PIN = 2e4
"""The weight of the six sensitivities at the identity. The first six modes then span them."""
_MILD = 0.2
"""Beyond this share of the largest strain, a snapshot's weight falls with the square of its
strain. Steering solves the rim of the range, but most states that a part meets lie well inside."""


class Snapshots:
    """The states that were reached, turned back to their stretch U, as k columns.

    If `enriched`, as the default recipe has them, the sensitivities come too, those at the
    identity first; each stress is scaled to about unit norm, and each ũ by its strain. (By its own
    norm, the round-off of a uniform cell would become a mode.) `paths` limits them to the first.
    """

    def __init__(self, solved: Solved, enriched: bool, paths: int | None = None) -> None:
        self.composite = composite = solved.composite
        usable = solved.converged & (solved.path < (np.inf if paths is None else paths))
        R, U = polar(solved.load)
        strain = np.linalg.norm(U - np.eye(3), axis=(1, 2))
        states = np.flatnonzero(usable & (strain > 1e-9)).tolist()
        sensitive = [None, *(s for s in solved.sensitive.tolist() if s in states)] * enriched
        self._changes = 6 * len(sensitive)
        count = self._changes + len(states)

        nodal = np.empty((count, len(composite.cell.mesh.nodes), 3))
        for k, state in enumerate(sensitive):
            changes = solved.sensitivities(state)
            nodal[6 * k : 6 * k + 6] = changes if state is None else changes @ R[state]
        for k, state in enumerate(states):
            nodal[self._changes + k] = solved.fluctuation(state) @ R[state]
        self._nodal = np.ascontiguousarray(nodal.transpose(1, 2, 0))
        self._loads = np.vstack([np.tile(MANDEL, (len(sensitive), 1, 1)), U[states]]).reshape(-1, 9)
        self._bases = np.repeat([states.index(s) for s in sensitive if s is not None], 6).astype(
            int
        )

        self.shape, self.dtype = (9 * len(composite.shares), count), np.float64
        self._u_scales, self._P_scales = np.ones(count), np.ones(count)
        if enriched:
            some = np.arange(0, len(composite.shares), len(composite.shares) // 2000 | 1)
            weights = composite.shares[some] / composite.shares[some].sum()
            self._P_scales /= np.sqrt(weights @ (self.stress(some) ** 2).sum(axis=1))
            self._u_scales[self._changes :] /= strain[states]
            sizes = np.concatenate([np.zeros(PINNED), strain[states][self._bases], strain[states]])
            weights = np.maximum(sizes / max(sizes.max(), 1e-9), _MILD) ** -2 * _MILD**2
            self._u_scales *= weights
            self._P_scales *= weights
            self._u_scales[:PINNED] *= PIN
            self._P_scales[:PINNED] *= PIN
            self._nodal *= self._u_scales

    @property
    def fluctuation(self) -> Floats:
        """(3 n, k)"""
        return self._nodal.reshape(-1, self.shape[1])

    def gradient(self, points: Integers) -> Floats:
        """∇ũ of each column, (points, 9, k)."""
        gradients = self.composite.quadrature.gradients_at(points, self._nodal)
        return gradients.reshape(len(points), 9, -1)

    def stress(self, points: Integers) -> Floats:
        """P or its sensitivity, of each column, (points, 9, k)."""
        result, phase = (
            np.empty((len(points), 9, self.shape[1])),
            self.composite.point_phase[points],
        )
        for number, material in enumerate(self.composite.materials.values()):
            members = np.flatnonzero(phase == number)
            for rows in np.array_split(members, len(members) // 64 + 1) if len(members) else ():
                X = (self.gradient(points[rows]) / self._u_scales + self._loads.T).transpose(
                    1, 0, 2
                )
                dF, F = X[..., : self._changes].copy(), X[..., self._changes :].copy()
                P, dP, about = np.empty_like(F), np.empty_like(dF), np.empty_like(dF)
                about[..., :PINNED], about[..., PINNED:] = (
                    np.eye(3).reshape(9, 1, 1),
                    F[..., self._bases],
                )
                kernel(material, "stress")(0, len(rows), P, F)
                kernel(material, "change")(0, len(rows), dP, about, dF)
                result[rows] = np.concatenate([dP, P], axis=2).transpose(1, 0, 2) * self._P_scales
        return result

    def __getitem__(self, rows: slice) -> Floats:
        """Rows of the stress matrix (9 m, k), as `romkit.pod` reads them."""
        first, last, _ = rows.indices(self.shape[0])
        block = self.stress(np.arange(first // 9, -(-last // 9))).reshape(-1, self.shape[1])
        return block[first % 9 : first % 9 + last - first]
