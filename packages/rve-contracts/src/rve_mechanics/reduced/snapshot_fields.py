"""The fields of snapshots at any integration points, from their nodal ũ and the laws.

∇ũ and P are six times as large as ũ, so they are computed where they are needed, and not kept.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rve_mechanics.compiling import compiler
from rve_mechanics.laws.compiled import kernel
from rve_mechanics.laws.elastic import ElasticLaw
from rve_mechanics.quadrature import Quadrature
from rve_mechanics.reduced.columns import AT_REST, Columns
from rve_mechanics.tensors import Floats, Integers

_CHUNK = 12_000  # points times snapshots, whose fields stay in the cache


@compiler({"contract"}, "the fields")
def _deformation(dN: Floats, rows: Integers, u: Any, unit: Floats, load: Floats, first: int) -> Any:
    """`load` (9, s) + `unit` ∇u of the s snapshots from `first` on: (9, points, s)."""
    count = len(unit)
    F = np.zeros((9, len(dN), count))
    for p in range(len(dN)):
        for c in range(9):
            out = F[c, p]
            for a in range(rows.shape[1]):
                factor, nodal = dN[p, c % 3, a], u[rows[p, a], c // 3, first : first + count]
                if factor != 0:
                    for s in range(count):
                        out[s] += factor * nodal[s]
            for s in range(count):
                out[s] = out[s] * unit[s] + load[c, s]
    return F


@dataclass(frozen=True, eq=False)
class SnapshotFields:
    """k snapshots on a mesh of n nodes and m points.

    Attributes:
        phase: (m,), each point's place in `laws`.
        nodal: (rows, 3, k), ũ or its sensitivity, in multiples of `unit` (k,).
        row: (n,), that of each node. Only the nodes round the points asked for need one.
    """

    quadrature: Quadrature
    phase: Integers
    laws: Sequence[ElasticLaw]
    columns: Columns
    nodal: NDArray[Any]
    unit: Floats
    row: Integers

    def _at(self, points: Integers, which: slice, loads: Floats) -> Floats:
        quadrature = self.quadrature
        rows = self.row[quadrature.mesh.elements[quadrature.element_of(points)]]
        dN, load = quadrature.shape_gradients[points], loads[which].reshape(-1, 9).T.copy()
        return _deformation(dN, rows, self.nodal, self.unit[which], load, which.start)

    def _chunks(self, places: Integers) -> list[Integers]:
        step = max(1, _CHUNK // len(self.unit))
        return [places[start : start + step] for start in range(0, len(places), step)]

    def gradient(self, points: Integers) -> Floats:
        """∇ũ of each snapshot, (points, 9, k)."""
        result = np.empty((len(points), 9, len(self.unit)))
        for places in self._chunks(np.arange(len(points))):
            H = self._at(points[places], slice(0, None), 0 * self.columns.loads)
            result[places] = H.transpose(1, 0, 2)
        return result

    def stress(self, points: Integers) -> Floats:
        """P(F) of each state, and A(F) : dF of each sensitivity: (points, 9, k)."""
        loads, about = self.columns.loads, self.columns.about
        result, j = np.empty((len(points), 9, len(self.unit))), len(about)
        for number, law in enumerate(self.laws):
            stress, increment = kernel(law, "stress"), kernel(law, "stress_increment")
            for places in self._chunks(np.flatnonzero(self.phase[points] == number)):
                F = self._at(points[places], slice(j, None), loads)
                stress(0, len(places), P := np.empty_like(F), F)
                result[places, :, j:] = P.transpose(1, 0, 2)
                if j:
                    dF, F = self._at(points[places], slice(0, j), loads), F.take(about, axis=2)
                    F[..., about == AT_REST] = np.eye(3).reshape(9, 1, 1)
                    increment(0, len(places), dP := np.empty_like(dF), F, dF)
                    result[places, :, :j] = dP.transpose(1, 0, 2)
        return result
