"""The fields of snapshots that were solved for several materials."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rve_mechanics.laws.elastic import PhaseLaw
from rve_mechanics.tensors import Floats, Integers
from rve_reduced.snapshot_fields import SnapshotFields

_CHUNK = 1024  # points


@dataclass(frozen=True, eq=False)
class FamilyFields(SnapshotFields):
    """`SnapshotFields` whose stresses each follow from the laws that they were solved with.

    Attributes:
        members: those laws, each with the places of its snapshots.
    """

    members: Sequence[tuple[Sequence[PhaseLaw], Integers]]

    def _stress(self, points: Integers) -> Floats:
        nodes = np.unique(self.quadrature.nodes_round(points))
        nodal, row = self.nodal[self.row[nodes]], np.zeros(len(self.row), np.int64)
        row[nodes] = np.arange(len(nodes))
        result, j = np.empty((len(points), 9, len(self.unit))), len(self.columns.about)
        for laws, own in self.members:
            places = own if own[-1] >= j else np.append(own, j)  # the kernels want a state
            fields = SnapshotFields(
                self.quadrature, self.phase, laws, self.columns.subset(places),
                nodal.take(places, axis=2), self.unit[places], row,
            )  # fmt: skip
            result[..., own] = fields.stress(points)[..., : len(own)]
        return result

    def stress(self, points: Integers) -> Floats:
        if len(points) <= _CHUNK:
            return self._stress(points)
        parts = np.split(points, range(_CHUNK, len(points), _CHUNK))
        return np.concatenate(list(map(self._stress, parts)))
