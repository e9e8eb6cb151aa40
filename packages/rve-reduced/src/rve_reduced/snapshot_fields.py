"""The fields of snapshots at any integration points, computed from their nodal ũ and the laws.

∇ũ and P are six times as large as ũ, so they are computed where they are needed, and not stored.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rve_mechanics import tensors
from rve_mechanics.compiling import compiler
from rve_mechanics.laws.compiled import loaded_kernel
from rve_mechanics.laws.elastic import PhaseLaw
from rve_mechanics.quadrature import Quadrature
from rve_mechanics.tensors import MANDEL, Floats, Integers
from rve_reduced.assumed_strains import COUNT, DILATATION, STRAIN, VOLUME, assumed_phases
from rve_reduced.columns import AT_REST, Columns

_CHUNK = 12_000  # points times snapshots, whose fields stay in the cache
_FAMILY_CHUNK = 1024  # points whose nodal values are copied for each member


@compiler({"contract"}, "the fields")
def _deformation(dN: Floats, rows: Integers, u: Any, unit: Floats, load: Floats, first: int) -> Any:
    """Return `load` (9, s) + `unit` ∇u for s snapshots from `first` on, as (9, points, s)."""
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
    """k snapshots on a mesh of n nodes and m points. The first j of them are sensitivities.

    Attributes:
        phase: (m,), the index in `laws` of each point's phase.
        columns: the load of each snapshot.
        nodal: (rows, 3, k), ũ or its sensitivity, in multiples of `unit` (k,).
        row: (n,), each node's row in `nodal`. Only the nodes around the points at which the fields
            are evaluated need a row.
        members: in a family, the laws of each member with the indices of its snapshots.
    """

    quadrature: Quadrature
    phase: Integers
    laws: Sequence[PhaseLaw]
    columns: Columns
    nodal: Any
    unit: Floats
    row: Integers
    members: Sequence[tuple[Sequence[PhaseLaw], Integers]]

    def _at(self, points: Integers, which: slice, loads: Floats) -> Floats:
        quadrature = self.quadrature
        rows = self.row[quadrature.nodes_round(points)]
        dN, load = quadrature.shape_gradients_at(points), loads[which].reshape(-1, 9).T.copy()
        return _deformation(dN, rows, self.nodal, self.unit[which], load, which.start)

    def _chunks(self, places: Integers) -> list[Integers]:
        step = max(1, _CHUNK // len(self.unit))
        return [places[start : start + step] for start in range(0, len(places), step)]

    def gradient(self, points: Integers) -> Floats:
        """Return ∇ũ of each snapshot, (points, 9, k)."""
        result = np.empty((len(points), 9, len(self.unit)))
        for places in self._chunks(np.arange(len(points))):
            H = self._at(points[places], slice(0, None), 0 * self.columns.loads)
            result[places] = H.transpose(1, 0, 2)
        return result

    def _about(self, of_states: Floats, at_rest: Floats | float) -> Floats:
        """Pick for each sensitivity the value at its state, from `of_states` (..., states)."""
        about = self.columns.about
        return np.where(about == AT_REST, at_rest, of_states.take(about, axis=-1))

    def _deformations(self, points: Integers) -> tuple[Floats, Floats, Floats]:
        """Return F (9, points, states) of the states, and F and dF (9, points, j) of the rest."""
        loads, j = self.columns.loads, len(self.columns.about)
        F, dF = (self._at(points, which, loads) for which in (slice(j, None), slice(0, j)))
        return F, self._about(F, np.eye(3).reshape(9, 1, 1)), dF

    def volume_changes(self, points: Integers) -> Floats:
        """Return dJ of each sensitivity, and J − 1 of each state, (points, k)."""
        F, about, dF = self._deformations(points)
        dJ = sum(c * d for c, d in zip(tensors.cofactor(about), dF, strict=True))
        return np.hstack([dJ, tensors.determinant(F) - 1])

    def _dilatations(self, points: Integers) -> Floats:
        """Return the mean of `volume_changes` over the element of each point."""
        first = self.quadrature.first_point
        elements, place = np.unique(self.quadrature.element_of(points), return_inverse=True)
        inside = self.quadrature.points_in(elements)
        starts = np.searchsorted(inside, first[elements])
        weights = self.quadrature.weights[inside, None]
        sums = np.add.reduceat(weights * self.volume_changes(inside), starts)
        return (sums / np.add.reduceat(weights, starts))[place]

    def stress(self, points: Integers) -> Floats:
        """Return P(F) of each state, and A(F) : dF of each sensitivity, (points, 9, k)."""
        if not self.members:
            return self._stress_by_laws(points)
        parts = np.split(points, range(_FAMILY_CHUNK, len(points), _FAMILY_CHUNK))
        return np.concatenate([self._stress_by_members(part) for part in parts])

    def _stress_by_members(self, points: Integers) -> Floats:
        """Return `stress`, with each snapshot taken by the laws that it was solved with."""
        nodes = np.unique(self.quadrature.nodes_round(points))
        nodal, row = self.nodal[self.row[nodes]], np.zeros(len(self.row), np.int64)
        row[nodes] = np.arange(len(nodes))
        result, j = np.empty((len(points), 9, len(self.unit))), len(self.columns.about)
        for laws, own in self.members:
            places = own if own[-1] >= j else np.append(own, j)  # the kernels need a state
            member = replace(self, laws=laws, columns=self.columns.subset(places), row=row)
            member = replace(member, nodal=nodal.take(places, axis=2), unit=self.unit[places])
            result[..., own] = member._stress_by_laws(points)[..., : len(own)]
        return result

    def _stress_by_laws(self, points: Integers) -> Floats:
        """Return `stress`, with all the snapshots taken by `laws`."""
        result, j = np.empty((len(points), 9, len(self.unit))), len(self.columns.about)
        for number, law in enumerate(self.laws):
            stress = loaded_kernel(law.pointwise, "stress")
            increment = loaded_kernel(law.pointwise, "stress_increment")
            for places in self._chunks(np.flatnonzero(self.phase[points] == number)):
                F, about, dF = self._deformations(points[places])
                P, dP, weights = np.empty_like(F), np.empty_like(dF), np.ones(len(places))
                stress(0, len(places), P, F, np.zeros((9, F.shape[2])), weights)  # F has its load
                if j:
                    increment(0, len(places), dP, about, np.zeros((9, j)), weights, dF)
                if U := law.volumetric:
                    d_theta, change = np.split(self._dilatations(points[places]), [j], axis=1)
                    pressure, stiffness = U.pressure(1 + change), U.stiffness(1 + change)
                    P += pressure * np.array(tensors.cofactor(F))
                    dP += (
                        self._about(stiffness, U.bulk) * d_theta * np.array(tensors.cofactor(about))
                    )
                    dP += self._about(pressure, 0.0) * np.array(
                        tensors.cofactor_increment(about, dF)
                    )
                result[places, :, :j] = dP.transpose(1, 0, 2)
                result[places, :, j:] = P.transpose(1, 0, 2)
        return result

    def assumed_strains(self, points: Integers) -> Floats:
        """Return the assumed strains, or their sensitivities, (points, 8, k)."""
        result, units = np.zeros((len(points), COUNT, len(self.unit))), MANDEL.reshape(6, 9)

        def products(left: Floats, right: Floats) -> Floats:
            """Return sym(leftᵀ right) in Mandel components, (points, 6, s)."""
            left, right = (X.reshape(3, 3, *X.shape[1:]) for X in (left, right))
            full = np.einsum("iIps,iJps->pIJs", left, right)
            return units @ full.reshape(len(full), 9, full.shape[3])

        for number, phase in enumerate(assumed_phases(self.laws)):
            for places in self._chunks(np.flatnonzero(self.phase[points] == number)):
                result[places, VOLUME] = self.volume_changes(points[places])
                if phase.law.volumetric:
                    result[places, DILATATION] = self._dilatations(points[places])
                if phase.stiff or self.columns.values is not None:  # stiff in some member
                    F, about, dF = self._deformations(points[places])
                    E = (products(F, F) - units @ np.eye(3).reshape(9, 1)) / 2
                    result[places, STRAIN] = np.concatenate([products(about, dF), E], axis=2)
        return result
