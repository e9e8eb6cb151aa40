"""The snapshot matrices: at some of the points, or streamed from the solved file over all."""

from itertools import pairwise

import numpy as np

from equino_core.bases.streaming import Reader, Streamed
from rve_contracts.limits import WINDOW
from rve_contracts.solved import Solved
from rve_mechanics.tensors import Floats, Integers, polar
from rve_reduced.files.snapshots import by_node, columns_of, nodal_fields, snapshot_fields
from rve_reduced.local_modes import blocks

PINNED = 6
PIN = 2e4
"""The weight of the six sensitivities at the identity. The first six modes then span them."""


class Snapshots:
    """The states that were reached, turned back to their stretch U, as k `columns`.

    If `enriched`, as the default recipe has them, the sensitivities come too, those at the
    identity first. `paths` limits them to the first. `layout` says what each column is.
    """

    def __init__(self, solved: Solved, enriched: bool, paths: int | None = None) -> None:
        self.solved, self.composite = solved, solved.composite
        usable = solved.converged & (solved.path < (np.inf if paths is None else paths))
        strain = np.linalg.norm(polar(solved.load)[1] - np.eye(3), axis=(1, 2))
        self.layout = columns_of(solved, np.flatnonzero(usable & (strain > 1e-9)), enriched)
        self.columns = len(self.layout.state)

    def _point_windows(self) -> Integers:
        """Runs of elements, each with no more nodes than a window can hold."""
        elements, count = self.composite.cell.mesh.elements, 1
        while True:
            parts = np.array_split(elements, min(count, len(elements)))
            nodes = max(np.count_nonzero(np.bincount(part.ravel())) for part in parts)
            if 24 * nodes * self.columns <= WINDOW or count >= len(elements):
                return self.composite.quadrature.first_point[np.cumsum([0, *map(len, parts)])]
            count += 1 + count // 2

    def volume_changes(self) -> Floats:
        """The integral of J − 1, or of its sensitivity, over each phase: (phases, k)."""
        composite = self.composite
        of_phase = np.eye(len(composite.materials))
        totals = np.zeros((len(of_phase), self.columns))
        for first, last in pairwise(self._point_windows()):
            fields = snapshot_fields(self.solved, self.layout, np.arange(first, last))
            for points in (first + some for some in blocks(last - first)):
                weights = (
                    of_phase[:, composite.point_phase[points]] * composite.volume_fractions[points]
                )
                totals += weights @ fields.volume_changes(points)
        return totals

    def fluctuation(self) -> Streamed:
        """(3 n, k)"""
        count, step = len(self.composite.cell.mesh.nodes), max(1, WINDOW // (24 * self.columns))

        def window(nodes: Integers) -> Reader:
            fields = nodal_fields(self.solved, self.layout, nodes)
            return by_node(fields, (len(nodes), 3, self.columns), np.float64).__getitem__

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
        self.snapshots, self._points = snapshots, points
        self._fields = snapshot_fields(snapshots.solved, snapshots.layout, points)

    def gradient(self, places: Integers | None = None) -> Floats:
        """∇ũ of each column, (points, 9, k)."""
        return self._fields.gradient(self._points if places is None else self._points[places])

    def carried(self) -> Floats:
        """The carried strains of each column, (points, 8, k)."""
        return self._fields.carried(self._points)

    def stress(self, places: Integers | None = None) -> Floats:
        """P or its sensitivity, of each column, (points, 9, k)."""
        return self._fields.stress(self._points if places is None else self._points[places])
