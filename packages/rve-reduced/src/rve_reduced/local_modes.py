"""The modes over the whole mesh: held as arrays, or formed from the snapshots when needed.

Both forms have r modes of ũ and p modes of P, and the same methods.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Self

import numpy as np

from rve_mechanics.quadrature import Quadrature
from rve_mechanics.tensors import Floats, Integers, Reals
from rve_mechanics.threads import side_by_side

if TYPE_CHECKING:  # Numba loads slowly
    from rve_reduced.snapshot_fields import SnapshotFields

_BLOCK = 256  # points or nodes
_PIECE = 2**17  # elements whose snapshots are read at a time


def blocks(count: int) -> list[Integers]:
    """Split the indices of `count` points or nodes into runs whose modes fit in the cache."""
    return [np.arange(start, min(start + _BLOCK, count)) for start in range(0, count, _BLOCK)]


_times = partial(np.tensordot, axes=1)
"""The product X M along the last axis of X, computed as one product of matrices."""


@dataclass(frozen=True, eq=False)
class HeldModes:
    """Modes that are held in memory, as the arrays `u` (nodes, 3, r) and `P` (m, 3, 3, p)."""

    quadrature: Quadrature
    u: Floats
    P: Reals

    def gradient(self, points: Integers) -> Floats:
        """Return the gradients of the modes of ũ at some points, (points, 9, r)."""
        return self.quadrature.gradients_at(points, self.u).reshape(len(points), 9, self.u.shape[2])

    def stress(self, points: Integers) -> Floats:
        """Return the modes of P at some points, (points, 9, p)."""
        return self.P[points].reshape(len(points), 9, -1).astype(np.float64, copy=False)

    def near(self, points: Integers) -> Self:
        """Return these modes unchanged, because they are in memory at all points."""
        return self

    def factors(self) -> tuple[Self, Floats, Floats]:
        """Return these modes and two identity matrices; see `SnapshotModes.factors`."""
        return self, np.eye(self.u.shape[-1]), np.eye(self.P.shape[-1])

    def combined(self, a: Floats, b: Floats) -> Self:
        """Return the s fields Φᵤ a and Φ_P b as new modes, for a (r, s) and b (p, s)."""
        P = _times(self.P, b.astype(self.P.dtype)).astype(np.float64, copy=False)
        return replace(self, u=_times(self.u, a), P=P)

    def whole(self, dtype: type = np.float64) -> tuple[Floats, Reals]:
        """Return `u` and `P`, in the precision in which they are held."""
        return self.u, self.P


@dataclass(frozen=True, eq=False)
class SnapshotModes:
    """Modes that are combinations of k snapshots X: Φᵤ = Xᵤ `of_u` and Φ_P = X_P `of_P`.

    Attributes:
        snapshots_near: gives snapshots that can be evaluated at the given points, or at all points
            for None. Each call may be a pass over a file, unless these modes come from `near`.
        of_u: (k, r), the coefficients of the modes of ũ.
        of_P: (k, p), the coefficients of the modes of P.
    """

    quadrature: Quadrature
    snapshots_near: Callable[[Integers | None], "SnapshotFields"]
    of_u: Floats
    of_P: Floats

    def gradient(self, points: Integers) -> Floats:
        """Return the gradients of the modes of ũ at some points, (points, 9, r)."""
        return _times(self.snapshots_near(points).gradient(points), self.of_u)

    def stress(self, points: Integers) -> Floats:
        """Return the modes of P at some points, (points, 9, p)."""
        return _times(self.snapshots_near(points).stress(points), self.of_P)

    def near(self, points: Integers | None) -> Self:
        """Read the snapshots once, and return modes for repeated use at these points only."""
        snapshots = self.snapshots_near(points)
        return replace(self, snapshots_near=lambda _: snapshots)

    def factors(self) -> tuple["SnapshotFields", Floats, Floats]:
        """Return the stored fields X, and the matrices C of ũ and of P for which Φ = X C.

        For a large image, call `near` first, or the snapshots of the whole cell are read.
        """
        return self.snapshots_near(None), self.of_u, self.of_P

    def combined(self, a: Floats, b: Floats) -> Self:
        """Return the s fields Φᵤ a and Φ_P b as new modes, for a (r, s) and b (p, s)."""
        return replace(self, of_u=self.of_u @ a, of_P=self.of_P @ b)

    def whole(self, dtype: type = np.float64) -> tuple[Floats, Reals]:
        """Return the modes of ũ (nodes, 3, r), and those of P (m, 3, 3, p) as this `dtype`."""
        quadrature, count = self.quadrature, len(self.quadrature.first_point) - 1
        u = np.zeros((quadrature.node_count, 3, self.of_u.shape[1]))
        P: Reals = np.empty((len(quadrature.weights), 3, 3, self.of_P.shape[1]), dtype)
        for start in range(0, count, _PIECE):
            self._fill(u, P, np.arange(start, min(start + _PIECE, count)))
        return u, P

    def _fill(self, u: Floats, P: Reals, elements: Integers) -> None:
        """Write the modes at the nodes and points of some elements into the whole arrays."""
        nodes = np.unique(self.quadrature.nodes_round(self.quadrature.first_point[elements]))
        points = self.quadrature.points_in(elements)
        snapshots = self.snapshots_near(points)
        coefficients = snapshots.unit[:, None] * self.of_u

        def at_nodes(some: Integers) -> None:
            u[nodes[some]] = _times(snapshots.nodal[snapshots.row[nodes[some]]], coefficients)

        def at_points(some: Integers) -> None:
            modes = _times(snapshots.stress(points[some]), self.of_P)
            P[points[some]] = modes.reshape(len(some), *P.shape[1:])

        at_points(np.arange(1))  # so that the laws are compiled once, and not by every thread
        with side_by_side() as threads:
            list(threads.map(at_nodes, blocks(len(nodes))))
            list(threads.map(at_points, blocks(len(points))))


LocalModes = HeldModes | SnapshotModes
"""The modes of a cell, in either form."""
