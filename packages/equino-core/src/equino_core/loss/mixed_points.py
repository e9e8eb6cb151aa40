"""The residual at the chosen points of a cell with mixed elements.

    r = w (P(F, carried strains) − Φ_P b),   and the misses of F against those strains.

See `rve_reduced.carried`. The carried strains, and their misses, are stacked phase by
phase as (strains × points, states).
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from equino_core.loss.carried_kernels import add_residual, add_transpose
from equino_core.loss.points import PointLoss
from rve_mechanics.laws.elastic import PhaseLaw
from rve_mechanics.tensors import Floats, Reals
from rve_reduced.carried import DILATATION, STRAIN, VOLUME, carrying_phases
from rve_reduced.sample import Sample


class MixedPointLoss(PointLoss):
    """A `PointLoss` with the modes' `carried` strains (rows, r) and `mean_strains` (7, r).

    Attributes:
        phases: each one that has points, with the slices of those and of its rows in `carried`.
        linear: L of a further residual L a, from the `ties` of a family's carried pressures. Those
            add rows to `mean_strains` too, which are pinned to zero.
    """

    def __init__(
        self,
        sample: Sample,
        laws: Sequence[PhaseLaw],
        mean_strains: Floats,
        ties: Floats | None = None,
    ) -> None:
        super().__init__(sample, [law.pointwise for law in laws])
        assert sample.carried is not None
        self.mean_strains, self.phases = mean_strains, []
        self.linear = np.zeros((0, self.gradient.shape[1]))
        if ties is not None:
            self.linear = np.linalg.qr(self.weights[:, None] * ties, "r")
        limits = np.searchsorted(sample.phase, np.arange(len(laws) + 1)).tolist()
        blocks: list[Floats] = []
        for k, phase in enumerate(carrying_phases(laws)):
            if limits[k] < limits[k + 1]:
                points, start = slice(*limits[k : k + 2]), sum(map(len, blocks))
                blocks.append(np.vstack([sample.carried[points, c] for c in range(phase.count)]))
                self.phases.append((phase, points, slice(start, start + len(blocks[-1]))))
        self.carried = np.vstack(blocks)
        self.bulk_ratio = max(x.moduli[DILATATION] / x.modulus for x, _, _ in self.phases)

    def _arguments(
        self, U: Floats, H: Reals, Y: Reals, weights: Floats
    ) -> Iterator[tuple[Any, slice, Any]]:
        """For each phase its U(J), its rows, and the arguments that both kernels begin with."""
        load, H = np.ascontiguousarray(U.reshape(-1, 9).T), H.reshape(9, self.points, len(U))
        for phase, points, rows in self.phases:
            carried, volumetric = Y[rows].reshape(phase.count, -1, len(U)), phase.law.volumetric
            theta = 1 + carried[0].astype(float)
            pressure = volumetric.pressure(theta) if volumetric else 0 * theta
            ties = weights[points, None] * phase.ties[[VOLUME, STRAIN.start, DILATATION]]
            fields = points.start, H, load, carried, pressure
            yield volumetric, rows, (*fields, *phase.stiffness, weights[points], ties)

    def residual(self, U: Floats, H: Reals, Y: Reals, weights: Floats) -> tuple[Reals, Reals]:
        """w P (9 q, n) and the weighted misses, for ∇ũ = H and the carried strains Y."""
        stress, misses = self._law("stress", U, H, weights), np.empty_like(Y)
        for _, rows, arguments in self._arguments(U, H, Y, weights):
            whole, carried = arguments[1].shape, arguments[3].shape
            results = [stress.reshape(whole), misses[rows].reshape(carried)]
            add_residual(*arguments, *results)
        return stress, misses

    def transpose(
        self, U: Floats, H: Reals, Y: Reals, stress: Reals, misses: Reals
    ) -> tuple[Reals, Reals]:
        """The derivatives by H and by Y of the `residual`, dotted with these multipliers."""
        by_H, by_Y = self.weighted_increment(U, H, stress), np.empty_like(Y)
        for volumetric, rows, arguments in self._arguments(U, H, Y, self.weights):
            whole, carried = arguments[1].shape, arguments[3]
            multipliers = [stress.reshape(whole), misses[rows].reshape(carried.shape)]
            own = by_Y[rows].reshape(carried.shape)
            add_transpose(*arguments, *multipliers, *[by_H.reshape(whole), own])
            own[0] *= volumetric.stiffness(1 + carried[0].astype(float)) if volumetric else 0
        return by_H, by_Y

    def jacobian(self, U: Floats, H: Reals, Y: Reals, dH: Reals, dY: Reals) -> tuple[Reals, Reals]:
        """The derivative of the `residual` of one state (3, 3) along the k columns of dH and dY."""
        count, k = 9 + max(phase.count for phase, _, _ in self.phases), dH.shape[1]
        units = np.eye(count, dtype=H.dtype)  # one multiplier for each row of a point's residual
        of_misses = np.vstack(
            [units[9 : 9 + x.count].repeat(p.stop - p.start, axis=0) for x, p, _ in self.phases]
        )
        by_H, by_Y = self.transpose(
            np.tile(U, (count, 1, 1)),
            H.repeat(count, axis=1),
            Y.repeat(count, axis=1),
            units[:9].repeat(self.points, axis=0),
            of_misses,
        )
        stress, misses = np.empty((9, self.points, k), H.dtype), np.empty_like(dY)
        for phase, points, rows in self.phases:
            local, modes = (
                np.vstack(
                    [A.reshape(9, self.points, n)[:, points], B[rows].reshape(phase.count, -1, n)]
                )
                for A, B, n in ((by_H, by_Y, count), (dH, dY, k))
            )
            both = (local.transpose(1, 2, 0).copy() @ modes.swapaxes(0, 1)).swapaxes(0, 1)
            stress[:, points], misses[rows] = both[:9], both[9 : 9 + phase.count].reshape(-1, k)
        return stress.reshape(-1, k), misses

    def _direct_stress(self, U: Floats, a: Floats) -> Reals:
        return self.residual(U, self.gradient @ a.T, self.carried @ a.T, np.ones(self.points))[0]
