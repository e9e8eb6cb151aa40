"""The snapshot matrices of each recipe, streamed from the solved file.

The file holds the nodal fields. Gradients and stresses, six times as large, are computed for the
points that are asked for.
"""

import numpy as np
from scipy import sparse

from equino_core.bases.streaming import Reader, Streamed
from equino_core.loss.compiled import kernel
from rve_contracts.files.solved import Solved
from rve_contracts.limits import WINDOW
from rve_mechanics.tensors import MANDEL, Floats, Integers, polar

PINNED = 6
PIN = 2e4
"""The weight of the six sensitivities at the identity. The first six modes then span them."""
_FULL_WEIGHT_STRAIN = 0.2
"""The POD weight of a snapshot is w = min(1, (0.2 e_max / e)²), with e = ‖U − I‖. Adaptive sampling
favours extreme loads, which would otherwise dominate the basis."""


class Snapshots:
    """The states that were reached, turned back to their stretch U, as k columns.

    If `enriched`, as the default recipe has them, the sensitivities come too, those at the
    identity first; each stress is scaled to about unit norm, and each ũ by its strain. (By its own
    norm, the round-off of a uniform cell would become a mode.) `paths` limits them to the first.
    """

    def __init__(self, solved: Solved, enriched: bool, paths: int | None = None) -> None:
        self._solved, self.composite = solved, solved.composite
        usable = solved.converged & (solved.path < (np.inf if paths is None else paths))
        self._rotations, U = polar(solved.load)
        strain = np.linalg.norm(U - np.eye(3), axis=(1, 2))
        self._states = states = np.flatnonzero(usable & (strain > 1e-9)).tolist()
        loaded = [s for s in solved.sensitive.tolist() if enriched and s in states]
        self._sensitive = [None, *loaded] if enriched else []
        self.sensitivities = 6 * len(self._sensitive)
        """The sensitivities are the first columns, and so many."""
        self.about = np.repeat([states.index(s) for s in loaded], 6).astype(int)
        """For each sensitivity but those at the identity, its state among the other columns."""
        self.columns = self.sensitivities + len(states)
        directions = np.tile(MANDEL, (len(self._sensitive), 1, 1))
        self.loads = np.vstack([directions, U[states]]).reshape(-1, 9)

        self.u_scales, self.P_scales = np.ones(self.columns), np.ones(self.columns)
        if enriched:
            volumes = self.composite.volume_fractions
            some = np.arange(0, len(volumes), len(volumes) // 2000 | 1)
            squares = (Patch(self, some).stress() ** 2).sum(axis=1)
            self.P_scales /= np.sqrt(volumes[some] @ squares / volumes[some].sum())
            self.u_scales[self.sensitivities :] /= strain[states]
            sizes = np.concatenate([np.zeros(PINNED), strain[states][self.about], strain[states]])
            weights = (
                np.maximum(sizes / max(sizes.max(), 1e-9), _FULL_WEIGHT_STRAIN) ** -2
                * _FULL_WEIGHT_STRAIN**2
            )
            weights[:PINNED] *= PIN
            self.u_scales *= weights
            self.P_scales *= weights

    def read(self, nodes: Integers) -> Floats:
        """ũ of each column at these nodes, unscaled: (nodes, 3, k). One pass over the file."""
        nodal, R = np.empty((len(nodes), 3, self.columns)), self._rotations
        for k, state in enumerate(self._sensitive):
            sensitivities = self._solved.sensitivities(state)[:, nodes]
            sensitivities = sensitivities if state is None else sensitivities @ R[state]
            nodal[..., 6 * k : 6 * k + 6] = sensitivities.transpose(1, 2, 0)
        for k, u in enumerate(self._solved.fluctuations(self._states)):
            nodal[..., self.sensitivities + k] = u[nodes] @ R[self._states[k]]
        return nodal

    def _point_windows(self) -> Integers:
        """Runs of elements, each with no more nodes than a window can hold."""
        elements, count = self.composite.cell.mesh.elements, 1
        while True:
            parts = np.array_split(elements, min(count, len(elements)))
            nodes = max(np.count_nonzero(np.bincount(part.ravel())) for part in parts)
            if 24 * nodes * self.columns <= WINDOW or count >= len(elements):
                return self.composite.quadrature.first_point[np.cumsum([0, *map(len, parts)])]
            count += 1 + count // 2

    def fluctuation(self) -> Streamed:
        """(3 n, k)"""
        count, step = len(self.composite.cell.mesh.nodes), max(1, WINDOW // (24 * self.columns))

        def window(nodes: Integers) -> Reader:
            values = self.read(nodes)
            return lambda places: values[places] * self.u_scales

        return Streamed(np.append(np.arange(0, count, step), count), 3, self.columns, window)

    def gradient(self) -> Streamed:
        """(9 m, k)"""
        return Streamed(self._point_windows(), 9, self.columns, lambda p: Patch(self, p).gradient)

    def stress(self) -> Streamed:
        """(9 m, k)"""
        return Streamed(self._point_windows(), 9, self.columns, lambda p: Patch(self, p).stress)


class Patch:
    """The snapshots at some integration points. Methods take places among those, or give all."""

    def __init__(self, snapshots: Snapshots, points: Integers) -> None:
        self._snapshots, composite = snapshots, snapshots.composite
        self._phase = composite.point_phase[points]
        element = composite.quadrature.element_of(points)
        nodes, corners = np.unique(composite.cell.mesh.elements[element], return_inverse=True)
        self._shape_gradients, self._corners = composite.quadrature.shape_gradients[points], corners
        self._nodal = snapshots.read(nodes).reshape(len(nodes), -1)

    def _unscaled(self, places: Integers) -> Floats:
        dN, corners = self._shape_gradients[places], self._corners[places].repeat(3, axis=0)
        starts = np.arange(0, dN.size + 1, dN.shape[-1])
        shape = 3 * len(places), len(self._nodal)
        operator = sparse.csr_array((dN.ravel(), corners.ravel(), starts), shape)
        transposed = (operator @ self._nodal).reshape(len(places), 3, 3, -1)
        return transposed.transpose(0, 2, 1, 3).reshape(len(places), 9, -1)

    def gradient(self, places: Integers | None = None) -> Floats:
        """∇ũ of each column, (points, 9, k)."""
        places = np.arange(len(self._phase)) if places is None else places
        return self._unscaled(places) * self._snapshots.u_scales

    def stress(self, places: Integers | None = None) -> Floats:
        """P or its sensitivity, of each column, (points, 9, k)."""
        places = np.arange(len(self._phase)) if places is None else places
        snapshots = self._snapshots
        result = np.empty((len(places), 9, snapshots.columns))
        for number, material in enumerate(snapshots.composite.materials.values()):
            members = np.flatnonzero(self._phase[places] == number)
            for rows in (members[k : k + 64] for k in range(0, len(members), 64)):
                X = (self._unscaled(places[rows]) + snapshots.loads.T).transpose(1, 0, 2)
                dF, F = (part.copy() for part in np.split(X, [snapshots.sensitivities], axis=2))
                P, dP, about = np.empty_like(F), np.empty_like(dF), np.empty_like(dF)
                about[..., :PINNED] = np.eye(3).reshape(9, 1, 1)
                about[..., PINNED:] = F[..., snapshots.about]
                kernel(material, "stress")(0, len(rows), P, F)
                kernel(material, "stress_increment")(0, len(rows), dP, about, dF)
                both = np.concatenate([dP, P], axis=2).transpose(1, 0, 2)
                result[rows] = both * snapshots.P_scales
        return result
