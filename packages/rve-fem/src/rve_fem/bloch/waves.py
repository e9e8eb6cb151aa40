"""The wave vectors at which a cell is tested.

Along an edge L of the box, kL takes multiples of π/2. Along a thin edge, and along X₃ in a plane
cell, that would leave out the wavelengths at which fibres buckle. So there k follows a geometric
series, whose terms are called rungs.
"""

from itertools import product
from typing import Any

import numpy as np

from rve_contracts.composite import Composite
from rve_mechanics.tensors import Floats

_RUNG = 1.4
"""The ratio of neighbouring rungs. Half-way between two, the onset is about 3 % earlier."""
_THIN = 0.4  # an edge is thin if it is shorter than this share of the longest


def _finest_width(composite: Composite) -> float:
    """Return the median width of a plane cell's elements, in the phase where it is smallest."""
    mesh = composite.cell.mesh
    extent = np.linalg.norm(np.ptp(mesh.nodes[mesh.elements], axis=1), axis=1)
    widths = 2 * composite.quadrature.element_volumes / extent
    return float(min(np.median(widths[composite.phase == k]) for k in np.unique(composite.phase)))


def _half_grid(values: tuple[float, ...], count: int) -> list[tuple[float, ...]]:
    """Return one of each pair ±k of the points of a grid, without the origin.

    The grid has these `values` along each of its `count` axes. The values 1 and −1 are the same.
    """
    points = (point for point in product(values, repeat=count) if any(point))
    return [p for p in points if p >= tuple(x if x == 1 else -x for x in p)]


class Waves:
    """The wave vectors of a cell. Each is an array (3,), in radians per unit of length."""

    def __init__(self, composite: Composite) -> None:
        self._composite, self._edges = composite, np.array(composite.cell.edges)
        self._thin = self._edges < _THIN * self._edges.max()
        # The mesh of a plane cell cannot follow shorter waves along X₃, and would let them grow.
        self._zone = np.pi / np.where(self._edges > 0, self._edges, 2 * _finest_width(composite))

    def _wave(self, wide: Any, thin: Any = 0.0) -> Floats:
        wave = np.zeros(3)
        wave[~self._thin], wave[self._thin] = self._zone[~self._thin] * wide, thin
        return wave

    def coarse(self) -> list[Floats]:
        """Return waves across the whole Brillouin zone, with the likeliest to grow first."""
        count, lowest = int((~self._thin).sum()), 1.5 / self._edges.max()
        corners = [self._wave(point) for point in _half_grid((1, 0), count)]
        between = [self._wave(p) for p in _half_grid((1, 0.5, 0, -0.5), count) if 0.5 in np.abs(p)]
        rungs: list[list[Floats]] = [[], [], []]
        for way in map(np.array, _half_grid((0.5, 0, -0.5), 3 - count)):
            way = way / np.linalg.norm(way)
            top = 1 / np.abs(way / self._zone[self._thin]).max()
            for k in range(int(np.log(top / lowest) / np.log(_RUNG)) + 1):
                rungs[k % 2].append(self._wave(0, way * lowest * _RUNG**k))
                if k % 2:  # neighbouring cells move against each other
                    rungs[2].append(self._wave(1, way * lowest * _RUNG**k))
        return [*corners, *rungs[0], *between, *rungs[1], *rungs[2]]

    def near(self, wave: Floats, share: float) -> list[Floats]:
        """Return the neighbours of a wave, at this `share` of the spacing of the coarse waves."""
        climb = np.log(_RUNG) * np.linalg.norm(wave[self._thin])
        steps = share * np.diag(np.where(self._thin, climb, self._zone / 2))
        found = [wave + sign * step for step in steps if step.any() for sign in (1, -1)]
        inside = (k for k in found if (abs(k) <= self._zone)[self._thin].all())
        return [k for k in inside if not self._is_long(k)]

    def _is_long(self, wave: Floats) -> bool:
        """Return whether a wave is nearly a translation. The mean tangent decides on such waves."""
        folded = (wave + self._zone) % (2 * self._zone) - self._zone
        return bool(np.linalg.norm(np.where(self._edges, folded, wave)) * self._edges.max() <= 0.3)

    def dominant(self, wave: Floats, mode: Floats) -> Floats:
        """Return the wave vector that is visible in the `mode` (n, 3).

        All vectors k + 2πn/L describe the same Bloch wave. This is the one whose plane wave has
        the largest part in the mode.
        """
        X, volumes = self._composite.cell.mesh.nodes, self._composite.quadrature.node_volumes
        for axis in np.flatnonzero(~self._thin):
            shifts = np.outer(sorted(range(-8, 9), key=abs), 2 * self._zone * np.eye(3)[axis])
            parts = [(volumes * np.exp(-1j * X @ k)) @ mode for k in wave + shifts]
            sizes = np.linalg.norm(parts, axis=1)
            if sizes.max() > 0.5 * np.sqrt(volumes.sum() * abs(volumes @ (abs(mode) ** 2).sum(1))):
                wave = wave + shifts[sizes.argmax()]
        return wave
