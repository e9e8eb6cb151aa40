"""The POD of the snapshots at a sample of the points, whose cost does not grow with the mesh.

A mode is a combination of snapshots. So it is periodic, or in equilibrium, however its coefficients
were found. A few thousand points give the snapshots' inner products well enough to find those
coefficients.
"""

import numpy as np

import romkit
from equino_core.bases.points import CHECK_POINTS, Bases, draw
from equino_core.bases.snapshots import Snapshots
from rve_contracts.solved import Solved
from rve_mechanics.tensors import Floats
from rve_reduced.columns import AT_REST
from rve_reduced.files.basis import Modes
from rve_reduced.files.snapshots import snapshot_fields
from rve_reduced.snapshot_fields import SnapshotFields

_REST_COLUMNS = 6  # the sensitivities at the identity, which are the first snapshots
_REST_WEIGHT = 2e4  # their weight in the POD: the first six modes then span them
_NOISE = 1e-7  # what the solver's tolerance leaves in a unit snapshot, with a margin
_FULL_WEIGHT_STRAIN = 0.2  # up to this fraction of the largest strain, a snapshot has full weight


def combine(X: Floats, modes: Modes) -> Floats:
    """Return the modes (points, components, rank) of the snapshots X (points, components, k)."""
    return (X.reshape(-1, X.shape[2]) @ modes.modes).reshape(*X.shape[:2], len(modes.scales))


class SampledSnapshots:
    """The snapshots and their sensitivities at about `count` evenly drawn points.

    The error estimate gets further points, on which the modes do not depend. A mesh with only a few
    more points than that is taken whole. If `paths` is given, only so many of the first paths are
    read.

    Attributes:
        points: the indices of the drawn points in the mesh, without those of the estimate.
    """

    def __init__(self, solved: Solved, count: int, seed: int, paths: int | None = None) -> None:
        snapshots, self._composite = Snapshots(solved, True, paths), solved.composite
        phase, rng = self._composite.point_phase, np.random.default_rng([seed, 1])
        probability = np.ones(len(phase))
        self.points, multiplicity = np.arange(len(phase)), probability
        check, self._check_weights = np.zeros(0, dtype=np.int64), np.zeros(0)
        if len(phase) > count + 2 * CHECK_POINTS:
            self.points, multiplicity = draw(phase, probability, count, rng)
            probability[self.points] = 0
            # A phase of very few points may have none left, and then shares them with the check.
            probability[np.bincount(phase, probability)[phase] == 0] = 1
            check, self._check_weights = draw(phase, probability, CHECK_POINTS, rng)
        fractions = self._composite.volume_fractions
        self._volumes = multiplicity * fractions[self.points]
        self._volumes *= fractions.sum() / self._volumes.sum()
        self._layout, self._all_points = snapshots.layout, np.append(self.points, check)
        self._path = np.where(self._layout.state == AT_REST, -1, solved.path[self._layout.state])
        self._read(snapshots, snapshot_fields(solved, self._layout, self._all_points))

    def _read(self, snapshots: Snapshots, fields: SnapshotFields) -> None:
        """Keep the values (points, components, k) of the snapshots' fields."""
        self._gradient = fields.gradient(self._all_points)
        self._stress = fields.stress(self._all_points)

    def _pod(self, X: Floats, weights: Floats, most: int, tolerance: float | None) -> Modes:
        """Return the POD of the snapshots X (points, components, k), weighted by volume.

        Each snapshot is multiplied by its entry of `weights`, and a zero leaves it out. `tolerance`
        is the fraction of the sum of singular values that may be dropped, where the first six
        values do not count.
        """
        volumes, used = self._volumes.repeat(X.shape[1]), np.flatnonzero(weights)
        weighted = X[: len(self.points)].reshape(-1, len(weights)).take(used, axis=1)
        weighted *= weights[used]
        found = romkit.spectrum(weighted, weights=volumes)
        values = found.singular_values[found.singular_values > _NOISE]
        if tolerance:
            tails = np.cumsum(values[: _REST_COLUMNS - 1 : -1])
            most = min(most, _REST_COLUMNS + int(np.sum(tails >= tolerance * tails.max(initial=0))))
        values = values[: max(most, _REST_COLUMNS)]
        modes = found.right_vectors[:, : len(values)] / values
        # In a symmetric cell the sensitivities at the identity are linearly dependent. Their large
        # weight turns the round-off between them into modes, which would magnify any rounding.
        genuine = _REST_WEIGHT * np.abs(modes[:_REST_COLUMNS]).max(axis=0) < 1 / _NOISE
        coefficients = np.zeros((len(weights), genuine.sum()))
        coefficients[used] = weights[used, None] * modes[:, genuine]
        return Modes(coefficients, values[genuine] / np.sqrt(len(used)))

    def _stress_squares(self) -> Floats:
        """Return the mean square of each snapshot's stress, (k,)."""
        P = self._stress[: len(self.points)]
        return self._volumes @ np.einsum("mck,mck->mk", P, P) / self._volumes.sum()

    def _modes(self, weights: Floats, most: int, tolerance: float | None) -> tuple[Modes, Modes]:
        """Return the modes of ũ and of P.

        Each stress is scaled to unit norm. Each ũ is scaled by its strain, because scaling by its
        own norm would turn the round-off of a uniform cell into a mode. The POD of ũ is in the norm
        of its gradient, which is what causes stress.
        """
        rates = len(self._layout.about)
        strain = np.append(np.ones(rates), self._layout.strain[rates:])
        return (
            self._pod(self._gradient, weights / strain, most, tolerance),
            self._pod(self._stress, weights / np.sqrt(self._stress_squares()), most, tolerance),
        )

    def bases(self, most: int, tolerance: float | None = None, paths: float = np.inf) -> Bases:
        """Return up to `most` modes of ũ and of P, from the snapshots of the first `paths`.

        A snapshot of the strain s = ‖U − I‖ has the weight min(1, (0.2 s_max / s)²). Adaptive
        sampling favours extreme loads, which would otherwise dominate the bases. `tolerance` is
        `model.pod_tolerance`.
        """
        used, strain = self._path < paths, self._layout.strain
        relative = np.maximum(strain / max(strain[used].max(), 1e-9), _FULL_WEIGHT_STRAIN)
        weights = used * (_FULL_WEIGHT_STRAIN / relative) ** 2
        weights[:_REST_COLUMNS] *= _REST_WEIGHT
        fluctuation, stress = self._modes(weights, most, tolerance)

        def tensors(X: Floats, modes: Modes) -> Floats:
            return combine(X, modes).reshape(len(X), 3, 3, len(modes.scales))

        return Bases(
            composite=self._composite,
            columns=self._layout,
            fluctuation=fluctuation,
            stress=stress,
            points=self._all_points,
            volumes=self._volumes,
            check_weights=self._check_weights,
            stress_values=tensors(self._stress, stress),
            gradient_at=lambda places: tensors(self._gradient[places], fluctuation),
        )
