"""The POD for a cell with mixed elements, whose modes of ũ come with assumed strains.

`equino_core.loss.mixed_points` explains those strains.
"""

from dataclasses import replace

import numpy as np

from equino_core.bases.points import Bases
from equino_core.bases.sampled import SampledSnapshots, combine
from equino_core.bases.snapshots import Snapshots
from rve_contracts.solved import Solved
from rve_mechanics.tensors import Floats
from rve_reduced import pressures
from rve_reduced.assumed_strains import DILATATION, assumed_phases, mean_strain_rates, mean_strains
from rve_reduced.files.basis import Modes
from rve_reduced.snapshot_fields import SnapshotFields

_FEWEST_MODES = 16  # the constraints on the mean strains use up seven


class MixedSnapshots(SampledSnapshots):
    """The snapshots at a sample of the points, with their assumed strains and their mean strains.

    A change of volume, or a stretch of stiff fibres, causes up to 10⁵ times the stress of a shear.
    At least three of the six sensitivities of a state contain such a change, which would drown the
    shears in the POD. So the six are first combined into six others whose stresses are orthonormal.
    """

    def _read(self, snapshots: Snapshots, fields: SnapshotFields) -> None:
        super()._read(snapshots, fields)
        layout, laws = self._layout, self._composite.laws
        self._assumed = fields.assumed_strains(self._all_points)
        directions, states = np.split(layout.loads, [len(layout.about)])
        rates = mean_strain_rates(np.vstack([states, np.eye(3)[None]])[layout.about], directions)
        self._mean_strains = np.vstack([rates, mean_strains(states)]).T
        self._moduli = np.array([phase.moduli for phase in assumed_phases(laws)])
        self._softness = np.ones(len(layout.state))
        if layout.values is not None:
            self._read_family(snapshots, layout.values)

    def _read_family(self, snapshots: Snapshots, values: Floats) -> None:
        """Allow for the member of each snapshot, whose constants are a row of `values`.

        Soft members have the least stress, so their strains would count most. `_softness` undoes
        that. If the ratio κ/μ of a phase varies, (θ − 1) κ/μ becomes a further assumed strain; see
        `rve_reduced.pressures`.
        """
        laws, members = self._composite.laws, [self._composite, *map(self._composite.at, values)]
        least = np.array([min(m.shear_modulus for m in one.materials.values()) for one in members])
        self._softness = least[1:] / least[0]
        ratios = np.transpose([pressures.bulk_ratios(member.laws) for member in members[1:]])
        varies = np.ptp(np.log(ratios), axis=1) > 1e-6
        if varies.any():
            s = ratios[self._composite.point_phase[self._all_points]] * self._assumed[:, DILATATION]
            self._assumed = np.concatenate([self._assumed, s[:, None]], axis=1)
            means = snapshots.volume_changes() * varies[:, None]
            self._mean_strains = np.vstack([self._mean_strains, means, ratios * means])
            self._moduli[:, DILATATION] = pressures.tie_moduli(laws)
            shear = [law.pointwise.shear_modulus for law in laws]
            self._moduli = np.column_stack([self._moduli, shear])

    def _whitening(self) -> Floats:
        """Return T (k, k) that scales each state's stress, and decorrelates its sensitivities."""
        T = np.diag(self._stress_squares() ** -0.5)
        roots = np.sqrt(self._volumes / self._volumes.sum())
        for six in (slice(start, start + 6) for start in range(0, len(self._layout.about), 6)):
            X = (roots[:, None, None] * self._stress[: len(roots), :, six]).reshape(-1, 6)
            squares, axes = np.linalg.eigh(X.T @ X)
            T[six, six] = axes / np.sqrt(np.maximum(squares, 1e-15 * squares[-1]))
        return T

    def _modes(self, weights: Floats, most: int, tolerance: float | None) -> tuple[Modes, Modes]:
        """Return the modes of ũ and of P. Each strain counts like the stress that it causes."""
        count, T = len(self.points), self._whitening()

        def pod(X: Floats, T: Floats) -> Modes:
            whitened = (X.reshape(-1, len(T)) @ T).reshape(X.shape)
            found = self._pod(whitened, weights, max(most, _FEWEST_MODES), tolerance)
            return Modes(T @ found.modes, found.scales)

        shear = assumed_phases(self._composite.laws)[0].modulus
        moduli = self._moduli[self._composite.point_phase[self.points], :, None]
        strains = np.hstack([2 * shear * self._gradient[:count], moduli * self._assumed[:count]])
        return pod(strains, self._softness[:, None] * T), pod(self._stress[:count], T)

    def bases(self, most: int, tolerance: float | None = None, paths: float = np.inf) -> Bases:
        """Return the modes, with their assumed strains and their mean strains."""
        found = super().bases(most, tolerance, paths)
        return replace(
            found,
            assumed_at=lambda places: combine(self._assumed[places], found.fluctuation),
            mean_strains=self._mean_strains @ found.fluctuation.modes,
        )


def sampled_snapshots(
    solved: Solved, count: int, seed: int, paths: int | None = None
) -> SampledSnapshots:
    """Return `MixedSnapshots` if the cell has mixed elements, and else `SampledSnapshots`."""
    kind = MixedSnapshots if any(solved.composite.mixed) else SampledSnapshots
    return kind(solved, count, seed, paths)
