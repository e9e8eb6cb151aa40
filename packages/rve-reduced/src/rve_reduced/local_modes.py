"""The modes over the whole mesh: held whole, or formed from the snapshots point by point."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Protocol

import numpy as np

from rve_mechanics.quadrature import Quadrature
from rve_mechanics.tensors import Floats, Integers, Reals
from rve_mechanics.threads import side_by_side

if TYPE_CHECKING:  # Numba loads slowly
    from rve_reduced.snapshot_fields import SnapshotFields

_BLOCK = 256  # points or nodes
_PIECE = 2**17  # elements whose snapshots are read at a time


def blocks(count: int) -> list[Integers]:
    """The points, or the nodes, in runs whose modes are small enough for the cache."""
    return [np.arange(start, min(start + _BLOCK, count)) for start in range(0, count, _BLOCK)]


def _times(X: Reals, M: Floats) -> Floats:
    """X M along the last axis of X, as one product of matrices."""
    rows = int(np.prod(X.shape[:-1]))
    return (X.reshape(rows, len(M)) @ M).reshape(*X.shape[:-1], M.shape[1])


class PointFields(Protocol):
    """r fields of ∇ũ and p of P."""

    def gradient(self, points: Integers) -> Floats:
        """At some points, (points, 9, r)."""

    def stress(self, points: Integers) -> Floats:
        """At some points, (points, 9, p)."""


class LocalModes(PointFields, Protocol):
    """r modes of ũ and p modes of P."""

    def near(self, points: Integers) -> "LocalModes":
        """The same modes, at hand for many questions about these points."""

    def factors(self) -> tuple[PointFields, Floats, Floats]:
        """The fields X that are stored, and the matrices C of ũ and of P for which Φ = X C."""

    def combined(self, a: Floats, b: Floats) -> "LocalModes":
        """The fields Φᵤ a and Φ_P b, for a (r, s) and b (p, s), as modes in their turn."""

    def whole(self, dtype: type = np.float64) -> tuple[Floats, Reals]:
        """Those of ũ (nodes, 3, r), and those of P (m, 3, 3, p) in at least this precision."""


@dataclass(frozen=True, eq=False)
class HeldModes:
    """`LocalModes` from the arrays `u` (nodes, 3, r) and `P` (m, 3, 3, p)."""

    quadrature: Quadrature
    u: Floats
    P: Reals

    def gradient(self, points: Integers) -> Floats:
        return self.quadrature.gradients_at(points, self.u).reshape(len(points), 9, self.u.shape[2])

    def stress(self, points: Integers) -> Floats:
        return self.P[points].reshape(len(points), 9, -1).astype(np.float64, copy=False)

    def near(self, points: Integers) -> "HeldModes":
        return self

    def factors(self) -> tuple[PointFields, Floats, Floats]:
        return self, np.eye(self.u.shape[-1]), np.eye(self.P.shape[-1])

    def combined(self, a: Floats, b: Floats) -> "HeldModes":
        P = _times(self.P, b.astype(self.P.dtype)).astype(np.float64, copy=False)
        return replace(self, u=_times(self.u, a), P=P)

    def whole(self, dtype: type = np.float64) -> tuple[Floats, Reals]:
        return self.u, self.P


@dataclass(frozen=True, eq=False)
class SnapshotModes:
    """`LocalModes` Φᵤ = Xᵤ `of_u` and Φ_P = X_P `of_P`, for k snapshots X: (k, r) and (k, p)."""

    snapshots: "SnapshotFields"
    of_u: Floats
    of_P: Floats

    def gradient(self, points: Integers) -> Floats:
        return _times(self.snapshots.gradient(points), self.of_u)

    def stress(self, points: Integers) -> Floats:
        return _times(self.snapshots.stress(points), self.of_P)

    def near(self, points: Integers) -> "SnapshotModes":
        return self

    def factors(self) -> tuple[PointFields, Floats, Floats]:
        return self.snapshots, self.of_u, self.of_P

    def combined(self, a: Floats, b: Floats) -> "SnapshotModes":
        return replace(self, of_u=self.of_u @ a, of_P=self.of_P @ b)

    def whole(self, dtype: type = np.float64) -> tuple[Floats, Reals]:
        u, P = _room_for(self, self.snapshots.quadrature, dtype)
        self.fill(u, P, np.arange(len(u)), np.arange(len(P)))
        return u, P

    def fill(self, u: Floats, P: Reals, nodes: Integers, points: Integers) -> None:
        """Write the modes at these nodes and points into whole arrays."""
        snapshots, coefficients = self.snapshots, self.snapshots.unit[:, None] * self.of_u

        def at_nodes(some: Integers) -> None:
            u[nodes[some]] = _times(snapshots.nodal[snapshots.row[nodes[some]]], coefficients)

        def at_points(some: Integers) -> None:
            P[points[some]] = self.stress(points[some]).reshape(len(some), *P.shape[1:])

        at_points(np.arange(1))  # what is made on first use is then made once
        with side_by_side() as threads:
            list(threads.map(at_nodes, blocks(len(nodes))))
            list(threads.map(at_points, blocks(len(points))))


@dataclass(frozen=True, eq=False)
class PiecewiseModes:
    """`SnapshotModes` too large to hold: `read(points)` gives them round those points.

    Each question is a pass over a file.
    """

    quadrature: Quadrature
    read: Callable[[Integers], SnapshotModes]
    of_u: Floats
    of_P: Floats

    def near(self, points: Integers) -> SnapshotModes:
        return replace(self.read(points), of_u=self.of_u, of_P=self.of_P)

    def gradient(self, points: Integers) -> Floats:
        return self.near(points).gradient(points)

    def stress(self, points: Integers) -> Floats:
        return self.near(points).stress(points)

    def factors(self) -> tuple[PointFields, Floats, Floats]:
        each = np.eye(len(self.of_u))
        return replace(self, of_u=each, of_P=each), self.of_u, self.of_P

    def combined(self, a: Floats, b: Floats) -> "PiecewiseModes":
        return replace(self, of_u=self.of_u @ a, of_P=self.of_P @ b)

    def whole(self, dtype: type = np.float64) -> tuple[Floats, Reals]:
        quadrature, count = self.quadrature, len(self.quadrature.first_point) - 1
        u, P = _room_for(self, quadrature, dtype)
        for start in range(0, count, _PIECE):
            elements = np.arange(start, min(start + _PIECE, count))
            nodes = np.unique(quadrature.nodes_round(quadrature.first_point[elements]))
            points = quadrature.points_in(elements)
            self.near(points).fill(u, P, nodes, points)
        return u, P


def _room_for(
    modes: SnapshotModes | PiecewiseModes, quadrature: Quadrature, dtype: type
) -> tuple[Floats, Reals]:
    u = np.empty((quadrature.node_count, 3, modes.of_u.shape[1]))
    return u, np.empty((len(quadrature.weights), 3, 3, modes.of_P.shape[1]), dtype)
