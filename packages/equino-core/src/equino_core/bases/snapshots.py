"""The snapshot matrices of ũ and P, at some of the points or streamed from the file over all."""

from itertools import pairwise

import numpy as np

from equino_core.bases.streaming import Reader, Streamed
from rve_contracts.limits import WINDOW
from rve_contracts.solved import Solved
from rve_mechanics.tensors import Floats, Integers, polar
from rve_reduced.files.snapshots import by_node, columns_of, nodal_fields, snapshot_fields
from rve_reduced.local_modes import blocks


class Snapshots:
    """The converged states of a solved file as k columns, each rotated back to its stretch U.

    Args:
        solved: the solved paths.
        enriched: whether the sensitivities ∂ũ/∂F̄ and ∂P/∂F̄ are columns too. They come before the
            states, and the six at the identity come first.
        paths: if given, only so many of the first paths are taken.

    Attributes:
        layout: what each column is.
        columns: the number k.
    """

    def __init__(self, solved: Solved, enriched: bool, paths: int | None = None) -> None:
        self.solved, self.composite = solved, solved.composite
        usable = solved.converged & (solved.path < (np.inf if paths is None else paths))
        strain = np.linalg.norm(polar(solved.load)[1] - np.eye(3), axis=(1, 2))
        self.layout = columns_of(solved, np.flatnonzero(usable & (strain > 1e-9)), enriched)
        self.columns = len(self.layout.state)

    def _point_windows(self) -> Integers:
        """Return the limits of ranges of points whose nodal snapshots fit in `WINDOW` bytes."""
        elements, count = self.composite.cell.mesh.elements, 1
        while True:
            parts = np.array_split(elements, min(count, len(elements)))
            nodes = max(np.count_nonzero(np.bincount(part.ravel())) for part in parts)
            if 24 * nodes * self.columns <= WINDOW or count >= len(elements):
                return self.composite.quadrature.first_point[np.cumsum([0, *map(len, parts)])]
            count += 1 + count // 2

    def volume_changes(self) -> Floats:
        """Return the integral of J − 1, or of its sensitivity, over each phase: (phases, k)."""
        phase, volumes = self.composite.point_phase, self.composite.volume_fractions
        of_phase = np.eye(len(self.composite.materials))
        totals = np.zeros((len(of_phase), self.columns))
        for first, last in pairwise(self._point_windows()):
            fields = snapshot_fields(self.solved, self.layout, np.arange(first, last))
            for points in (first + some for some in blocks(last - first)):
                weights = of_phase[:, phase[points]] * volumes[points]
                totals += weights @ fields.volume_changes(points)
        return totals

    def fluctuation(self) -> Streamed:
        """Return the snapshot matrix of ũ, of the shape (3 × nodes, k)."""
        count, step = len(self.composite.cell.mesh.nodes), max(1, WINDOW // (24 * self.columns))

        def window(nodes: Integers) -> Reader:
            fields = nodal_fields(self.solved, self.layout, nodes)
            values = by_node(fields, (len(nodes), 3, self.columns), np.float64)
            return lambda some: values[some - nodes[0]]

        return Streamed(np.append(np.arange(0, count, step), count), 3, self.columns, window)

    def stress(self) -> Streamed:
        """Return the snapshot matrix of P, of the shape (9 × points, k)."""

        def window(points: Integers) -> Reader:
            return snapshot_fields(self.solved, self.layout, points).stress

        return Streamed(self._point_windows(), 9, self.columns, window)
