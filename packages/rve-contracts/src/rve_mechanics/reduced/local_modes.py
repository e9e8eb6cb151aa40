"""The modes over the whole mesh: held whole, or formed from the snapshots point by point."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Protocol

import numpy as np

from rve_mechanics.quadrature import Quadrature
from rve_mechanics.tensors import Floats, Integers, Reals
from rve_mechanics.threads import side_by_side

if TYPE_CHECKING:  # Numba loads slowly
    from rve_mechanics.reduced.snapshot_fields import SnapshotFields

_BLOCK = 256  # points or nodes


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

    def factors(self) -> tuple[PointFields, Floats, Floats]:
        return self.snapshots, self.of_u, self.of_P

    def combined(self, a: Floats, b: Floats) -> "SnapshotModes":
        return replace(self, of_u=self.of_u @ a, of_P=self.of_P @ b)

    def whole(self, dtype: type = np.float64) -> tuple[Floats, Reals]:
        snapshots, coefficients = self.snapshots, self.snapshots.unit[:, None] * self.of_u
        u = np.empty((len(snapshots.row), 3, self.of_u.shape[1]))
        P: Reals = np.empty((len(snapshots.phase), 3, 3, self.of_P.shape[1]), dtype)

        def at_nodes(nodes: Integers) -> None:
            u[nodes] = _times(snapshots.nodal[snapshots.row[nodes]], coefficients)

        def at_points(points: Integers) -> None:
            P[points] = self.stress(points).reshape(len(points), *P.shape[1:])

        at_points(np.arange(1))  # what is made on first use is then made once
        with side_by_side() as threads:
            list(threads.map(at_nodes, blocks(len(u))))
            list(threads.map(at_points, blocks(len(P))))
        return u, P
