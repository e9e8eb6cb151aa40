"""Bases from the snapshots at a sample of the points, at a cost that does not grow with the mesh.

A mode is a combination of snapshots, and so is periodic or in equilibrium however its coefficients
were found. A few thousand points give the snapshots' inner products well enough to find them.
"""

import numpy as np

from equino_core.bases.pod import NOISE, mode_coefficients
from equino_core.bases.points import CHECK_POINTS, CandidatePoints, draw
from equino_core.bases.snapshots import PIN, PINNED, Patch, Snapshots
from rve_contracts.solved import Solved
from rve_mechanics.tensors import Floats, Integers
from rve_reduced.columns import AT_REST
from rve_reduced.files.basis import Modes
from rve_reduced.sample import Sample

_FULL_WEIGHT_STRAIN = 0.2
"""The POD weight of a snapshot is w = min(1, (0.2 e_max / e)²), with e = ‖U − I‖. Adaptive sampling
favours extreme loads, which would otherwise dominate the basis."""


def _modes_at(X: Floats, modes: Modes) -> Floats:
    """(points, 9, k) -> (points, 3, 3, rank)"""
    return (X.reshape(-1, X.shape[2]) @ modes.modes).reshape(len(X), 3, 3, len(modes.scales))


class SampledSnapshots:
    """The snapshots and their sensitivities at about `count` of the points, evenly drawn.

    The error estimate gets further points, on which the modes do not depend. A mesh with few more
    points than that is taken whole.

    Attributes:
        layout: what each snapshot is.
        points: those of the sample.
    """

    def __init__(self, solved: Solved, count: int, seed: int, paths: int | None = None) -> None:
        snapshots, self._composite = Snapshots(solved, True, paths), solved.composite
        phase, rng = self._composite.point_phase, np.random.default_rng([seed, 1])
        probability = np.ones(len(phase))
        self.points, multiplicity = np.arange(len(phase)), probability
        self._check, self._check_weights = np.zeros(0, dtype=np.int64), np.zeros(0)
        if len(phase) > count + 2 * CHECK_POINTS:
            self.points, multiplicity = draw(phase, probability, count, rng)
            probability[self.points] = 0
            # A phase of a few points may have none left, and shares them.
            probability[np.bincount(phase, probability)[phase] == 0] = 1
            self._check, self._check_weights = draw(phase, probability, CHECK_POINTS, rng)
        fractions = self._composite.volume_fractions
        self._volumes = multiplicity * fractions[self.points]
        self._volumes *= fractions.sum() / self._volumes.sum()
        self.layout = snapshots.layout
        self._read(Patch(snapshots, np.append(self.points, self._check)))
        self._path = np.where(self.layout.state == AT_REST, -1, solved.path[self.layout.state])

    def _read(self, patch: Patch) -> None:
        self._gradient, self._stress = patch.gradient(), patch.stress()

    def _weights(self, paths: float) -> Floats:
        """Those of the snapshots in the POD; zero beyond the first `paths`."""
        used, strain = self._path < paths, self.layout.strain
        relative = np.maximum(strain / max(strain[used].max(), 1e-9), _FULL_WEIGHT_STRAIN)
        weights = used * (_FULL_WEIGHT_STRAIN / relative) ** 2
        weights[:PINNED] *= PIN
        return weights

    def _pod(self, X: Floats, scales: Floats, most: int, tolerance: float | None) -> Modes:
        """The POD of the snapshots times their `scales`, of which zeros leave one out."""
        X, used = X[: len(self.points)].reshape(-1, len(scales)), np.flatnonzero(scales)
        weighted = X.take(used, axis=1)
        weighted *= scales[used]
        found = mode_coefficients(weighted, self._volumes, most, tolerance)
        # In a symmetric cell the sensitivities at the identity are not independent, and their
        # weight lifts the round-off between them into modes. Those would magnify any rounding.
        sound = PIN * np.abs(found.modes[:PINNED]).max(axis=0) < 1 / NOISE
        coefficients = np.zeros((len(scales), sound.sum()))
        coefficients[used] = scales[used, None] * found.modes[:, sound]
        return Modes(coefficients, found.scales[sound])

    def modes(
        self, most: int, tolerance: float | None = None, paths: float = np.inf
    ) -> tuple[Modes, Modes]:
        """The modes of ũ and of P, from the first `paths`.

        Each stress is scaled to unit norm, and each ũ by its strain: by its own norm, the round-off
        of a uniform cell would become a mode. It is the gradient of ũ that makes the stress, so
        that is its norm in the POD.
        """
        weights, strain, j = self._weights(paths), self.layout.strain, len(self.layout.about)
        P = self._stress[: len(self.points)]
        squares = self._volumes @ np.einsum("mck,mck->mk", P, P) / self._volumes.sum()
        return (
            self._pod(self._gradient, weights / np.append(np.ones(j), strain[j:]), most, tolerance),
            self._pod(self._stress, weights / np.sqrt(squares), most, tolerance),
        )

    def candidates(self, fluctuation: Modes, stress: Modes) -> CandidatePoints:
        """The points of the sample with these modes, for the loss to choose from."""
        count, phase, check = len(self.points), self._composite.point_phase, None
        if len(self._check):
            check = Sample(
                points=self._check,
                rank=np.full(len(self._check), -1),
                phase=phase[self._check],
                weights=np.sqrt(self._check_weights),
                gradient=_modes_at(self._gradient[count:], fluctuation),
                stress=_modes_at(self._stress[count:], stress),
            )

        def gradient(places: Integers) -> Floats:
            return _modes_at(self._gradient[places], fluctuation)

        return CandidatePoints(
            volumes=self._volumes,
            phase=phase[self.points],
            materials=list(self._composite.materials.values()),
            stress=_modes_at(self._stress[:count], stress),
            gradient=gradient,
            points=self.points,
            check=check,
        )
